/* What the files of pool/ share. */
#pragma once

#include "format/label.h"
#include "format/manifest.h"
#include "jobs/scrub.h"
#include "pool/pool.h"

struct pool {
	struct store store;
	struct volume_set set;
	struct jobs jobs;
	struct pool_settings settings;
	bool owns_devices;
	const char *read_only_cause;

	uint32_t feature_count; /* kept as they were found, for the labels */
	struct feature features[MAX_FEATURES];
	struct root root; /* the newest */
	bool clean; /* the checkpoint that was loaded, or the next to be written, ends a clean stop
		     */

	struct countdown checkpointer;
	struct turn checkpoint_turn; /* keeps checkpoints out while members come and go */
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
	struct scrub_result scrub;
};

/* A pool with no members. Waits. */
struct pool *pool_new(const struct pool_settings *settings);

/* Stops its tasks, writes nothing, and frees it. Waits. */
void pool_free(struct pool *pool);

/* Once the maps are whole: takes a checkpoint, starts the jobs, and waits until nothing is suspect.
 */
int pool_start_serving(struct pool *pool, struct error *error);

/* Around every call that waits on a running pool. `changes` refuses a pool that cannot be written.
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

/* Returns the group's index, or -ENOENT. */
int pool_find_group(const struct pool *pool, const char *name);

/* In whatever state. */
uint32_t pool_group_members(const struct pool *pool, uint8_t group);
int pool_find_member(struct pool *pool, const struct uuid *device, struct member **member,
		     struct error *error);

/* The rest wait. */

/* Makes a change durable, with as many copies of the metadata as the pool now needs. */
int pool_commit(struct pool *pool);

/* Needs the turn at administration. */
int pool_begin_departure(struct pool *pool, const struct uuid *device, bool must_fit,
			 struct error *error);
int pool_abandon_absent(struct pool *pool, struct error *error);

/* Returns when the jobs have repaired all that they can. `progress` may be NULL. */
int pool_await_repair(struct pool *pool, struct job_progress *progress);
