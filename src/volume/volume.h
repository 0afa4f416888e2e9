/* Volumes and their layers, as the engine sees them. Exports see only request.h. */
#pragma once

#include "runtime/timer.h"
#include "volume/layer.h"
#include "volume/lifetime.h"
#include "volume/objects.h"
#include "volume/request.h"
#include "volume/runs.h"
#include "volume/warmth.h"

/* A volume's requests of one kind. It is in the set's queue of that kind while any of them wait. */
struct volume_queue {
	struct list waiting, link;
	uint32_t running;
};

struct volume {
	struct volume_description description;
	struct volume_set *set;
	struct layer *layer;
	uint32_t holds, requests;
	struct traffic reads, writes;
	bool paused;
	uint32_t changing; /* changes that are past waiting for their turn */
	bool doubtful;	   /* recovery could not see all of its writes, so it gives errors */

	struct lane *journal;	     /* NULL where a journal would gain nothing */
	uint32_t routed_at;	     /* the store's `membership_changes` when that was decided */
	uint64_t sequential_address; /* where the last write ended */
	uint64_t read_end_bytes;     /* and the last read */
	struct runs runs;
	struct write_counts write_counts;
	struct list changes; /* in flight, in order of submission */
	struct condition change_ended;
	uint32_t failed_protections; /* the store's count, as of the last flush */
	struct volume_queue queues[2];
};

/* A group's account. Space is counted in shares: 1/65536 of a block on a device. */
struct account {
	uint64_t limit, charged, reserved;
	uint64_t segment_shares, zone_shares;
	const struct group *group;
	uint32_t metadata_allowance;	/* zones; metadata beyond it is charged like data */
	uint32_t tenants, free_tenants; /* families with data; each may waste a segment */
	uint32_t margin_zones;		/* above the floor, within which the jobs make room */
	uint32_t spare_segments;
	uint32_t useful_margin_zones, most_margin_zones;
	bool small_members;
	uint32_t cleaned_percent;	 /* how full the segments were that it cleaned lately */
	uint32_t cleaned_sum, cleanings; /* towards the next such average */
	uint64_t zeroing_allowance;	 /* zeroings that take more are charged like data */
	uint32_t lasting_members;	 /* those that are not departing */
	uint32_t present_members;	 /* those of them that are in service */
	uint32_t own_width;  /* of a stripe at the group's parity, on the lasting members */
	uint32_t alarm;	     /* how many thresholds of fullness have been reported */
	bool being_relieved; /* they are doing so, and writers should let them */
};

/* Requests of one kind wait here for a task, so that a flood of writes cannot hold up reads. */
struct request_queue {
	struct list waiting; /* the volumes' queues, which take turns */
	uint32_t running;
};

struct volume_set {
	struct store *store;
	struct map_set maps;

	struct layer **layers; /* by id; the first holds the notes */
	struct layer **spans;  /* the same, by branch and then by sequence number */
	size_t layer_count, layer_capacity, span_capacity;
	uint64_t restackings; /* counts the moments at which extents left a layer for another */
	struct hint **hints;
	uint32_t missed_hints[4096]; /* a hint is made only for a region that is asked for twice */
	uint64_t prune_again_at_ns;
	uint32_t next_id;
	uint32_t erasing_layers;
	bool conversions_wanted, merges_wanted;
	struct volume *volumes[MAX_VOLUMES + MAX_SNAPSHOTS];
	uint32_t volume_count, snapshot_count; /* the first includes the second */

	struct objects objects;
	struct warmth warmth;
	uint64_t write_count_bytes;
	uint32_t tier_changes; /* counts the times that a layer was given a cold group */

	struct list lanes;
	struct account accounts[MAX_GROUPS];
	uint32_t accounted_at; /* the store's `membership_changes` */

	struct request_queue queues[2];
	struct timer retry;
	struct condition idle;
	uint8_t *zeroes;

	uint64_t requests, bytes_written, bytes_read, journal_blocks;
};

void volume_set_init(struct volume_set *set, struct store *store);
void volume_set_free(struct volume_set *set);

/* Waits until every request has been answered. */
void volume_set_drain(struct volume_set *set);

/* NULL if there is none. */
struct volume *volume_find_id(const struct volume_set *set, uint32_t id);

/* A volume or snapshot that reads through a layer, or NULL. */
struct volume *volume_reading(const struct volume_set *set, const struct layer *layer);

struct placement volume_placement(const struct volume_description *description);

/* Makes a volume with no layer. Nobody can find it until it is listed. Waits. */
struct volume *volume_make(struct volume_set *set, const struct volume_description *description);
void volume_set_layer(struct volume *volume, struct layer *layer);
void volume_list(struct volume *volume);

/* Unlists and frees a volume with no requests in flight, and leaves its layer to the jobs. */
void volume_discard(struct volume *volume);

/* Holds back new changes, and waits for those in flight; and lets them go on. */
void volume_pause(struct volume *volume);
void volume_resume(struct volume *volume);

/* Gives a paused volume another size, placement, handling or reservation, or returns -ENOSPC, or
 * -EXDEV if it is a clone that asks for more redundancy than its origin has. Waits. */
int volume_redescribe(struct volume *volume, const struct volume_description *description);

/* How many copies of a volume's small writes the journal keeps. */
uint32_t volume_journal_copies(const struct store *store, struct parity parity);
