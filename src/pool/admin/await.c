/* Waiting, for an operator, until the jobs have done what they do anyway. */
#include "jobs/migrate/convert.h"
#include "jobs/repair/repair.h"
#include "pool/checkpoint/compact.h"
#include "pool/checkpoint/dismiss.h"
#include "pool/internal.h"
#include "runtime/platform.h"
#include "segment/suspect.h"

#define PROGRESS_NS (200 * MILLISECOND_NS)

static int interruption(const struct pool *pool)
{
	return pool->stopping ? -ESHUTDOWN : store_halted(&pool->store) ? -EIO : 0;
}

static void update_progress(struct job_progress *progress, uint64_t left_blocks)
{
	progress->total_blocks = max_u64(progress->total_blocks, left_blocks);
	progress->done_blocks = progress->total_blocks - left_blocks;
}

/* With a group, only until that has no members. */
static int await_repair(struct pool *pool, struct job_progress *progress, const uint8_t *group)
{
	struct store *const store = &pool->store;
	uint64_t measured_ns = 0;
	int result = 0;

	store_want_repair(store);
	/* One checkpoint frees what was moved off a member, and the next lets it go. */
	for (int quiet = 0; quiet < 2 && !(result = result ?: interruption(pool));) {
		if (group && !pool_group_members(pool, *group))
			break;
		if (progress && (!measured_ns || platform_now_ns() - measured_ns >= PROGRESS_NS)) {
			measured_ns = platform_now_ns();
			update_progress(progress, repair_backlog(store));
		}
		if (repair_is_under_way(pool->scheduler) || suspect_first(store)) {
			store_await_progress_for(store, PROGRESS_NS);
			continue;
		}
		result = store_checkpoint(store);
		quiet += !compact_weak_metadata_remains(pool) && !dismiss_find_emptied(pool) &&
			 !store_repair_is_wanted(store);
	}
	return result;
}

int pool_await_repair(struct pool *pool, struct job_progress *progress)
{
	return await_repair(pool, progress, NULL);
}

int pool_await_departure(struct pool *pool, uint8_t group)
{
	store_want_checkpoint(&pool->store);
	return await_repair(pool, NULL, &group);
}

int pool_await_conversions(struct pool *pool, struct job_progress *progress)
{
	const uint64_t start = jobs_totals(pool->scheduler)->moved_blocks[MOVE_TO_CONVERT];
	uint64_t blocks;
	bool stuck = false;

	convert_retry(pool->scheduler);
	while (!interruption(pool) && convert_is_under_way(pool->scheduler, &blocks, &stuck) &&
	       !stuck) {
		progress->total_blocks = max_u64(progress->total_blocks, blocks);
		progress->done_blocks =
			min_u64(jobs_totals(pool->scheduler)->moved_blocks[MOVE_TO_CONVERT] - start,
				progress->total_blocks);
		store_await_progress_for(&pool->store, PROGRESS_NS);
	}
	return interruption(pool) ?: (stuck ? -EIO : store_checkpoint(&pool->store));
}
