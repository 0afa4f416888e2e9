/*
 * A pool, as the daemon, the offline tools and the simulator see it.
 *
 * Every call is made on the owner thread. Calls that take a `struct error` wait, and so need a
 * task; they may overlap each other and volumes' requests. The others answer at once.
 */
#pragma once

#include "device/device.h"
#include "format/limits.h"
#include "format/qos.h"
#include "util/error.h"
#include "util/keep.h"
#include "util/machine.h"
#include "volume/request.h"

#define POOL_DEFAULT_MEMORY_BYTES GIB
#define POOL_DEFAULT_SPARE_PERCENT 10

struct pool;
struct wrapped_key;

/* What a device's label says. */
struct pool_identity {
	char name[NAME_BYTES];
	struct uuid pool;
	struct uuid device;
	/* The pool's working members, as this device last knew them. */
	uint64_t generation;
	uint32_t member_count;
	struct uuid members[MAX_MEMBERS];
	struct machine host; /* that has started the pool and not stopped it; else zeroed */
};

/* Returns -ENODATA if the device is no pool's member. */
int pool_identify(struct device *device, struct pool_identity *identity, struct error *error);

struct pool_event {
	const char *kind;	   /* such as "device-failed" */
	const struct uuid *device; /* or NULL */
	const char *text;
};

/* It shows other hosts that this one lives, and notices if one of them takes the pool over. */
enum pool_heartbeat {
	HEARTBEAT_OFF,
	HEARTBEAT_AUTO, /* unless every member is a local file, which its lock protects */
	HEARTBEAT_ON,
};

/* How to run. Zeroes ask for the defaults. */
struct pool_settings {
	bool read_only;
	bool accept_loss;   /* start although writes since the last checkpoint may be on missing
			       devices */
	bool zone_append;   /* for small writes, wherever the drives allow it */
	bool small_catalog; /* for tests: it is paged from a few volumes on, and a few fill a page
			     */
	bool small_patches; /* for tests: maps make them at once, and a few fill a page */
	uint64_t memory_bytes;
	uint64_t checkpoint_bytes; /* written between checkpoints; bounds the work of recovery */
	void (*event)(void *context, const struct pool_event *event); /* must not wait */
	void *event_context;

	const struct machine *host; /* this one; with NULL, other hosts are not looked out for */
	enum pool_heartbeat heartbeat;
	bool ignores_silent_host; /* take over from one that has no heartbeat */
	void (*announce)(void *context, const char *text); /* a wait for another host; may wait */
	void *announce_context;
};

/* What to create. The pool takes a device as cache if its geometry's kind says so. */
struct pool_design {
	const char *name;
	struct parity parity; /* 0+0 lets the pool choose */
	uint32_t spare_percent;
	uint32_t cache_copies;	   /* 0 for as many as each volume's parity asks */
	uint32_t write_unit_bytes; /* of qlc devices; 0 for what they report */
	bool pads_cache;	   /* for tests: as version 0.1 did, until the pool next starts */
};

/* Where the room has gone that is neither used nor free. */
struct pool_overhead {
	uint64_t reserved_bytes; /* for volumes that have yet to write it */
	uint64_t affinity_bytes; /* for the partly filled segments of volumes that share no zones */
	uint64_t metadata_bytes; /* for maps and the records of trims */
};

struct pool_group_status {
	char name[NAME_BYTES];
	struct parity parity; /* of its stripes, which may be narrower than designed */
	struct parity designed_parity;
	uint32_t device_count;
	bool full;
	uint64_t size_bytes, used_bytes, free_bytes; /* users' bytes, at the group's parity */
	struct pool_overhead overhead;
};

struct pool_plan {
	uint64_t size_bytes;
	uint32_t caches_lacking; /* as in the status */
	uint32_t group_count;
	struct pool_group_status groups[MAX_GROUPS];
};

/* Whether a pool could take a device of this shape, as a cache or otherwise. */
int pool_check_device(const struct device *device, struct error *error);

/* Gives -EBUSY if another host's heartbeat shows on any of the devices. Writes nothing. */
int pool_check_unused(struct device *const *devices, uint32_t count,
		      const struct pool_settings *settings, struct error *error);

/* Says that another host runs the pool, and gives -EBUSY. Does not wait. */
int pool_explain_owner(const char *pool, const struct machine *owner, struct error *error);

/* Checks a design and says what it would give. Writes nothing. */
int pool_plan(const struct pool_design *design, struct device *const *devices, uint32_t count,
	      struct pool_plan *plan, struct error *error);

/*
 * Both give a running pool, which owns the devices from then on; after a failure they are still the
 * caller's. pool_create() overwrites whatever they hold. pool_open() takes the members that could
 * be found, in any order, and recovers from a crash.
 */
int pool_create(const struct pool_design *design, struct device *const *devices, uint32_t count,
		const struct pool_settings *settings, struct pool **pool, struct error *error);
int pool_open(struct device *const *devices, uint32_t count, const struct pool_settings *settings,
	      struct pool **pool, struct error *error);

/*
 * Both answer the requests in flight, make other calls in progress return -ESHUTDOWN, close the
 * devices and free the pool, even when they report an error. No request may be submitted once they
 * are called, and holds on volumes end with them. pool_destroy() also erases the labels.
 */
int pool_stop(struct pool *pool, struct error *error);
int pool_destroy(struct pool *pool, struct error *error);

/*
 * Turns on a feature of the format, for good, and returns when it is safe to use. Call it before
 * each new use: if the feature is on, that costs no I/O. One that keeps older builds from writing
 * gives -ENXIO while a member is out of service. After an error the labels may list it all the
 * same.
 */
int pool_enable_feature(struct pool *pool, const char *name, struct error *error);

/* Changes the bound on a running pool's caches. */
void pool_set_memory(struct pool *pool, uint64_t memory_bytes);

/* Tells the pool that a member's drive has been unplugged, before any I/O finds that out. */
void pool_notice_removal(struct pool *pool, const struct uuid *device);

/* Acts on what has changed in its devices' `defect`. */
void pool_notice_defects(struct pool *pool);

enum pool_state {
	POOL_HEALTHY,
	POOL_DAMAGED, /* it has all its devices, and has lost data */
	POOL_DEGRADED,
	POOL_REBUILDING,
	POOL_READ_ONLY,
	POOL_FAILED,
};

struct pool_device_status {
	struct uuid uuid;
	const char *path; /* NULL if the device is missing; good until the caller next waits */
	enum device_kind kind;
	char group[NAME_BYTES];
	const char *
		state; /* "online", "leaving", "missing", "failed", or "abandoned": being rebuilt */
	uint64_t size_bytes;
	enum device_defect defect;
	uint32_t zones, free_zones, retired_zones;
	uint64_t read_errors, write_errors, checksum_errors;
	uint64_t zones_finished, finish_bytes; /* the capacity that those zones had left */
	struct device_counters counters;
};

struct pool_status {
	char name[NAME_BYTES];
	struct uuid uuid;
	enum pool_state state;
	const char *cause;   /* why the pool is read-only or failed, or NULL */
	struct machine host; /* this one, unless it has been displaced by another */
	bool displaced;
	uint64_t size_bytes, used_bytes, free_bytes;
	struct pool_overhead overhead;
	char default_affinity[NAME_BYTES];
	uint64_t journal_bytes; /* live data that waits to be destaged */
	uint64_t rebuild_bytes; /* left to write on the devices, to restore all redundancy */
	uint32_t spare_percent;
	uint32_t cache_copies;	  /* as in the design */
	bool cache_copies_unsafe; /* fewer than some group's or volume's M+1 */
	uint32_t caches_lacking;  /* so many more, and no flush would wait for a slower device */
	uint32_t volume_count, snapshot_count;
	uint32_t group_count;
	struct pool_group_status groups[MAX_GROUPS];
	uint32_t device_count;
	struct pool_device_status devices[MAX_MEMBERS];
};

/* Since the pool started. */
struct pool_stats {
	uint64_t user_bytes_written, user_bytes_read;
	uint64_t journal_bytes, destaged_bytes, cleaned_bytes;
	uint64_t rebuilt_bytes, converted_bytes;
	uint64_t merged_bytes; /* of home ranges that were written anew */
	uint64_t demoted_bytes, promoted_bytes;
	uint64_t cached_read_bytes;	  /* users' reads that the read cache served */
	uint64_t journal_read_back_bytes; /* by the jobs, from the devices */
	uint64_t checkpoints;
	uint64_t replayed_bytes;
};

const char *pool_name(const struct pool *pool);
const char *pool_state_name(enum pool_state state);
void pool_get_status(struct pool *pool, struct pool_status *status);
/* For tests: that whatever has been admitted can be written. Gives -EUCLEAN, and does not wait. */
int pool_check_invariants(const struct pool *pool, struct error *error);
void pool_get_stats(const struct pool *pool, struct pool_stats *stats);

enum pool_job {
	POOL_JOB_DRAIN,	  /* destages all that the journal holds now */
	POOL_JOB_CLEAN,	  /* reclaims the dead space that is worth reclaiming */
	POOL_JOB_REBUILD, /* gives up the absent members, and restores their data on the others */
	POOL_JOB_SETTLE,  /* only waits for the removals, replacements and repairs under way */
	POOL_JOB_SCRUB,	  /* joins one that is running, and succeeds even if it finds losses */
	POOL_JOB_CONVERT, /* only waits for the conversions under way */
	POOL_JOBS,
};

struct pool_progress {
	bool running;
	uint64_t done_bytes, total_bytes;
};

/* Returns when the job is done. A second call for any job but a scrub waits its turn. */
int pool_run_job(struct pool *pool, enum pool_job job, struct error *error);
void pool_get_progress(const struct pool *pool, enum pool_job job, struct pool_progress *progress);

/*
 * These take devices that are open for writing, overwrite them, and own them if they succeed. With
 * no group named, devices join the cache, or the group of their kind, which is made if need be.
 */
int pool_add_devices(struct pool *pool, const char *group, struct device *const *devices,
		     uint32_t count, struct error *error);
int pool_create_group(struct pool *pool, const char *name, struct parity parity,
		      struct device *const *devices, uint32_t count, struct error *error);

/*
 * These two return once the move has begun. It goes on across restarts, and at its end the pool
 * erases the old device's label and closes it.
 */
int pool_replace_device(struct pool *pool, const struct uuid *old, struct device *device,
			struct error *error);
int pool_remove_device(struct pool *pool, const struct uuid *device, struct error *error);

/* What pool_add_devices() would be given; or pool_create_group(), or pool_replace_device(). */
struct pool_offer {
	struct device *const *devices;
	uint32_t count;
	const char *group;
	bool new_group;
	struct parity parity;
	const struct uuid *old; /* the member to replace, or NULL */
};

/* Refuses as that call would, and writes nothing to the devices. */
int pool_check_offer(struct pool *pool, const struct pool_offer *offer, struct error *error);

/* Takes back a missing member, and owns the device if it succeeds. */
int pool_return_device(struct pool *pool, struct device *device, struct error *error);

/*
 * The same for a member that has failed, too. With a NULL `device` it takes the one that the pool
 * still has open, or gives -ENODEV.
 */
int pool_online_device(struct pool *pool, const struct uuid *member, struct device *device,
		       struct error *error);

/* What a working member's device has gained since it joined, as far as is known. */
uint64_t pool_device_growth_bytes(struct pool *pool, const struct uuid *device);

/* Measures the device again, and takes all of it into use, durably. -EALREADY if it has not grown.
 */
int pool_grow_device(struct pool *pool, const struct uuid *device, struct error *error);

/* Refused if the pool cannot do without it. */
int pool_fail_device(struct pool *pool, const struct uuid *device, struct error *error);

/* Needs a group with no volumes. Its devices have left the pool when this returns. */
int pool_remove_group(struct pool *pool, const char *name, struct error *error);

/* Zeroes and NULLs leave a setting as it is. */
struct pool_changes {
	uint32_t spare_percent;
	bool sets_cache_copies;
	uint32_t cache_copies;	   /* as in the design; only for what is written from now on */
	const char *default_group; /* or "auto" */
	const char *default_affinity;
};

/* Both are durable on return, and neither is ever made in part. */
int pool_set(struct pool *pool, const struct pool_changes *changes, struct error *error);
int pool_rename(struct pool *pool, const char *name, struct error *error);

/* Gives a read-only pool another name until it stops. */
void pool_use_name(struct pool *pool, const char *name);

/* Where a volume goes that is given neither group nor parity; "" if nowhere. */
const char *pool_default_group(const struct pool *pool);

/* The M that the pool was created with, or else the least of its groups that have any. */
uint32_t pool_usual_redundancy(const struct pool *pool);

/* Each is KEY=VALUE, or KEY= to take a tag away. */
struct tag_changes {
	const char *const *tags;
	uint32_t count;
};

/* Since 0 lifts a limit, those that are given are marked. A weight of 0 is not given. */
struct qos_changes {
	struct qos to;
	bool has_iops, has_rate;
};

/* Zeroes and NULLs ask for the defaults. */
struct volume_design {
	const char *name;
	uint64_t size_bytes;
	uint32_t sector_bytes;
	struct parity parity;
	const char *group;
	const char *affinity;	/* "auto", "exclusive", "shared" or a label */
	const char *mode;	/* "log" or "e-region" */
	const char *cleaning;	/* a policy of that mode */
	const char *compress;	/* "off", "lz4", "zstd" or "zstd:LEVEL" */
	const char *cold_group; /* or "none" */
	uint32_t cold_after_seconds;
	struct qos_changes qos;
	struct tag_changes tags;
	const struct wrapped_key *wrapped_key; /* makes a new volume encrypted, and locked */
	const char *keep;		       /* a policy for automatic snapshots, or "none" */
	enum {
		RESERVE_DEFAULT,
		RESERVE_YES,
		RESERVE_NO
	} reserve; /* the whole size; the default is not to */
};

struct volume_status {
	char name[FULL_NAME_BYTES];   /* VOLUME, or VOLUME@SNAPSHOT */
	char origin[FULL_NAME_BYTES]; /* of a clone; else empty */
	bool snapshot, reserved;
	uint64_t created; /* wall-clock seconds */
	struct uuid uuid;
	uint64_t size_bytes;
	char compress[NAME_BYTES];
	struct qos qos;
	uint64_t used_bytes; /* like the map's figures, of what was written since the snapshot
				before */
	uint32_t sector_bytes;
	const char *mode, *cleaning;
	struct parity parity;
	char group[NAME_BYTES];
	char affinity[NAME_BYTES];
	char cold_group[NAME_BYTES]; /* empty if there is none */
	struct parity cold_parity;
	uint32_t cold_after_seconds;
	uint64_t segment_bytes; /* an object of this size gets segments of its own; also a home
				   range */
	uint32_t hints;		/* ranges */
	uint64_t extents, map_bytes;
	uint32_t holds;
	struct traffic reads, writes; /* since the pool started */
	bool converting;
	uint32_t group_count; /* the groups that hold some of it, the cache included */
	struct {
		char name[NAME_BYTES];
		uint64_t bytes;
	} by_group[MAX_GROUPS];
};

/* Both are durable when they return. Removal gives -EBUSY while the volume is in use or held. */
int pool_create_volume(struct pool *pool, const struct volume_design *design, struct error *error);
int pool_remove_volume(struct pool *pool, const char *name, struct error *error);
/* With one checkpoint. It stops at the first that it cannot remove, and those before that go. */
int pool_remove_volumes(struct pool *pool, const char *const *names, uint32_t count,
			struct error *error);

/*
 * The jobs free the space that a removal or a rollback leaves. This waits for them, and holds up no
 * other change.
 */
void pool_await_erasure(struct pool *pool);

/* Changes whatever `design` gives, other than the sizes. The data follows in the background. */
int pool_set_volume(struct pool *pool, const struct volume_design *design, struct error *error);
/*
 * Writes the blocks of the volume and its snapshots anew, with its present compression. What it
 * reads from an origin stays as it is.
 */
int pool_recompress_volume(struct pool *pool, const char *name, struct error *error);

/*
 * All are durable when they return. A snapshot goes by VOLUME@SNAPSHOT, and outlives its volume.
 * Resizing works on a held volume; renaming and rollback give -EBUSY. Rollback keeps every
 * snapshot.
 */
int pool_resize_volume(struct pool *pool, const char *name, uint64_t size_bytes,
		       struct error *error);
/* A snapshot's new name is only the part after the @. */
int pool_rename_volume(struct pool *pool, const char *name, const char *new_name,
		       struct error *error);
int pool_snapshot_volume(struct pool *pool, const char *name, const char *snapshot,
			 struct error *error);
/*
 * Of the design it takes the name, the affinity, the tags and the policy. Under the name of the
 * snapshot's own volume, which has been removed, it restores that.
 */
int pool_clone_snapshot(struct pool *pool, const char *snapshot, const struct volume_design *design,
			struct error *error);
int pool_rollback_volume(struct pool *pool, const char *snapshot, struct error *error);

/* 0 for an original, and for a clone more than for the volume that it came from. Does not wait. */
uint32_t pool_clone_depth(const struct volume *volume);

struct snapshot_design {
	const char *volume;
	const char *name;      /* the part after the @ */
	uint64_t automatic_at; /* the time that an automatic one is named for; else 0 */
};

/* Snapshots several volumes at one instant. Neither an error nor a crash leaves only some. */
int pool_snapshot_volumes(struct pool *pool, const struct snapshot_design *designs, uint32_t count,
			  struct error *error);

/*
 * A snapshot cannot be removed until each of its holds is released. Both are durable on return.
 * They give -EEXIST for a tag that it has already, and -ENOENT for one that it lacks.
 */
int pool_hold_snapshot(struct pool *pool, const char *name, const char *tag, struct error *error);
int pool_release_snapshot(struct pool *pool, const char *name, const char *tag,
			  struct error *error);

/* The oldest first. NULL gives the first, and follows the last. Good until the caller waits. */
const char *pool_next_hold(const struct volume *volume, const char *tag);
/* Refuses with -EBUSY, as removal would. Does not wait. */
int pool_check_unheld(const struct pool *pool, const struct volume *volume, struct error *error);

/* All times are wall-clock seconds. */
struct volume_retention {
	struct keep_policy policy;
	uint64_t newest; /* of its automatic snapshots; 0 if it has none */
	uint64_t due; /* when the next is to be taken; for a replica, when it is next to be thinned
		       */
	uint64_t lag_seconds;
};

/* Returns whether the volume has a policy. */
bool pool_get_retention(const struct volume *volume, uint64_t now, struct volume_retention *status);

void pool_name_automatic(uint64_t seconds, char name[NAME_BYTES]);
/* The time that an automatic snapshot is named for; 0 for anything else. */
uint64_t pool_automatic_time(const struct volume *volume);

/* Visits the automatic snapshots that a volume's policy no longer keeps, unless held. Both wait. */
void pool_each_expired(struct pool *pool, const char *name, uint64_t now,
		       void (*visit)(void *context, struct volume *snapshot), void *context);

/* For a snapshot too. New snapshots and clones start with a copy of their source's tags. */
int pool_tag_volume(struct pool *pool, const char *name, struct tag_changes changes,
		    struct error *error);

/* KEY=VALUE, by rising key. NULL gives the first, and follows the last. Good until the caller
 * waits. */
const char *pool_next_tag(const struct volume *volume, const char *tag);

struct pool_range {
	uint64_t offset_bytes, bytes;
};

/* Declares ranges, best in the order of writing, to be one object. The next checkpoint keeps it. */
int pool_hint_volume(struct pool *pool, const char *name, const struct pool_range *ranges,
		     uint32_t count, enum lifetime lifetime, struct error *error);

struct volume_usage {
	uint64_t referenced_bytes; /* all that reads as data */
	uint64_t exclusive_bytes;  /* the part that removing it would free */
	bool counting;		   /* so these are only the last figures that are known */
	uint64_t stored_bytes;	   /* what the first take after compression, and before parity */
};

/*
 * Brings the usage of a volume, or with NULL of all, up to date. That waits for no job, but may
 * read the maps that have changed. At the deadline it returns, and the count goes on. It holds no
 * volume.
 */
int pool_count_usage(struct pool *pool, const struct volume *volume, uint64_t deadline_ns,
		     struct error *error);
/* Gives -EIO if the last count could not read a map. */
int pool_get_usage(const struct volume *volume, struct volume_usage *usage);

/* Snapshots too, in order of creation. NULL if there is none. Hold the result before waiting. */
struct volume *pool_find_volume(const struct pool *pool, const char *name);
struct volume *pool_volume_at(const struct pool *pool, uint32_t index);
/* The same for a volume and the snapshots that bear its name. After NULL comes the first. */
struct volume *pool_next_named(const struct pool *pool, const char *name,
			       const struct volume *volume);
/* And for those that are no snapshots. */
struct volume *pool_next_writable(const struct pool *pool, const struct volume *volume);
bool pool_volume_is_unread_snapshot(const struct volume *volume);
void pool_get_volume_name(const struct volume *volume, char name[FULL_NAME_BYTES]);
void pool_get_volume_status(const struct volume *volume, struct volume_status *status);

/* Checks the name of a pool, group, volume, snapshot or label; `what` says which. */
int pool_check_name(const char *what, const char *name, struct error *error);
