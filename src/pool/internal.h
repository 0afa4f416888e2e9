/* What the files of pool/ share. */
#pragma once

#include "format/label.h"
#include "format/manifest.h"
#include "jobs/jobs.h"
#include "pool/checkpoint/findings.h"
#include "pool/hosts/heartbeat.h"
#include "pool/logbook/state.h"
#include "pool/pool.h"
#include "runtime/side_table.h"
#include "runtime/strand.h"

struct pool {
	struct store store;
	struct segment_set segments;
	struct volume_set set;
	struct scheduler *scheduler;
	struct strand *strand; /* that it was opened on */
	struct pool_settings settings;
	bool owns_devices;
	const char *read_only_cause;

	struct feature_list features; /* all that any label has, or is to have */
	struct side_table layer_extensions, segment_extensions;
	struct root root;	 /* the newest */
	struct root issued_root; /* as it was last given to the members */
	struct root_log {
		uint32_t zone;		/* which of the label zones has the newest root */
		uint32_t offset_blocks; /* where the next one goes; 0 to change zones first */
		uint32_t features[LABEL_ZONES]; /* how many of the pool's each label is known to
						   have */
		struct label_stamp inherited[LABEL_ZONES]; /* when the member was found */
		bool enrolled; /* it has been given a root since, and so takes beats */
	} root_logs[MAX_MEMBERS];
	struct turn root_log_turns[MAX_MEMBERS]; /* between roots and beats */
	struct owner owner;			 /* as this run's labels have it */
	struct heartbeat heartbeat;
	uint64_t metadata_misplaced_before; /* a serial: there are better members for it since */
	uint64_t granted_slots; /* a bit for each that the checkpoint which was loaded has grants on
				 */
	/* The checkpoint that was loaded, or the next to be written, ends a clean stop. */
	bool clean;

	struct countdown checkpointer;
	struct turn checkpoint_turn;   /* keeps checkpoints out while members come and go */
	struct side_table compactions; /* of metadata segments */
	uint8_t *frozen_buffer;
	uint32_t frozen_capacity_blocks;
	bool checkpointer_stopping;
	bool salvaging; /* checkpoints only make room in memory, and no root names them */
	uint64_t checkpoints, replayed_blocks;

	struct turn administration; /* changes to the volumes and the members, one at a time */
	struct countdown calls;	    /* that wait, and are in progress */
	bool stopping;
	struct turn job_turns[POOL_JOBS];
	struct job_progress progress[POOL_JOBS];
	struct logbook logbook;
};

/* A pool with no members. Waits. */
struct pool *pool_new(const struct pool_settings *settings);

/* Stops its tasks, writes nothing, and frees it. Waits. */
void pool_free(struct pool *pool);

/*
 * Once the maps are whole: takes a checkpoint, starts the jobs, and waits until nothing is suspect.
 */
int pool_start_serving(struct pool *pool, struct error *error);

/*
 * Around every call that waits on a running pool, in one task, which visits the pool's strand
 * meanwhile. `changes` refuses a pool that cannot be written.
 */
int pool_enter(struct pool *pool, bool changes, struct error *error);
int pool_leave(struct pool *pool, int result);

/* As the two above, with the turn at administration too. */
int pool_begin_change(struct pool *pool, struct error *error);
int pool_end_change(struct pool *pool, int result);

/* Gives a failure of the engine its sentence. `doing` reads like "create the volume". */
int pool_explain(const struct pool *pool, int result, const char *doing, struct error *error);

/* pool_open(), except that the devices stay the caller's. */
int pool_open_borrowed(struct device *const *devices, uint32_t count,
		       const struct pool_settings *settings, struct pool **pool,
		       struct error *error);

/* The volumes and snapshots that a manifest holds itself. */
static inline uint32_t pool_count_unpaged_volumes(const struct pool *pool)
{
	return catalog_is_paged(&pool->set) ? 0 : volume_count(&pool->set);
}

/* Returns the group's index, or -ENOENT. */
int pool_find_group(const struct pool *pool, const char *name);

/* In whatever state. */
uint32_t pool_group_members(const struct pool *pool, uint8_t group);
int pool_find_member(struct pool *pool, const struct uuid *device, struct member **member,
		     struct error *error);

/* The rest wait. */

/* Makes a change durable, with as many copies of the metadata as the pool now needs. */
int pool_commit(struct pool *pool);

/* These need the turn at administration. The first does not wait, and so is not yet durable. */
int pool_begin_evacuation(struct pool *pool, struct member *member, bool must_fit,
			  struct error *error);
int pool_abandon_absent(struct pool *pool, struct error *error);

/* Returns when the jobs have repaired all that they can. `progress` may be NULL. */
int pool_await_repair(struct pool *pool, struct job_progress *progress);
/* The same for a group that is leaving, which does not wait for the repair of others. */
int pool_await_departure(struct pool *pool, uint8_t group);
/* Gives -EIO if one has had to be put off. */
int pool_await_conversions(struct pool *pool, struct job_progress *progress);
