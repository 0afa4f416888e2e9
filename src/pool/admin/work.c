/* The long jobs that an operator starts, or waits for. */
#include <inttypes.h>

#include "pool/checkpoint/roots.h"
#include "pool/internal.h"
#include "runtime/platform.h"
#include "store/health.h"

static int drain(struct pool *pool, struct job_progress *progress, struct error *error)
{
	return pool_explain(pool, jobs_drain(pool->scheduler, progress), "empty the journal",
			    error);
}

static int clean(struct pool *pool, struct job_progress *progress, struct error *error)
{
	return pool_explain(pool, jobs_clean(pool->scheduler, progress), "clean", error);
}

static int settle(struct pool *pool, struct job_progress *progress, struct error *error)
{
	const int result = pool_await_repair(pool, progress);

	if (result)
		return pool_explain(pool, result, "rebuild", error);
	if (store_is_evacuating(&pool->store))
		return error_set(
			error, -EIO,
			"some data of pool %s could not be moved, for lack of room or because it is unreadable; add a device or free some space, and run 'shale pool scrub %s'",
			store_name(&pool->store), store_name(&pool->store));
	progress->done_blocks = progress->total_blocks;
	return 0;
}

static int rebuild(struct pool *pool, struct job_progress *progress, struct error *error)
{
	return pool_abandon_absent(pool, error) ?: settle(pool, progress, error);
}

/* Each member changes its log of roots twice, which writes both labels. */
static int renew_labels(struct pool *pool)
{
	int result = 0;

	for (uint32_t zone = 0; zone < LABEL_ZONES && !result; zone++) {
		turn_take(&pool->checkpoint_turn);
		roots_change_zones(pool);
		turn_release(&pool->checkpoint_turn);
		result = store_checkpoint(&pool->store);
	}
	return result;
}

static bool damage_remains(struct store *store)
{
	for (uint32_t id = 0; id < table_id_limit(store); id++) {
		const struct segment *const segment = table_segment(store, id);

		if (segment && !segment_is_dead(segment) &&
		    segment_state(segment)->damaged_columns &
			    ~health_absent_columns(store, segment_shape(segment)))
			return true;
	}
	return false;
}

static int scrub(struct pool *pool, struct job_progress *progress, struct error *error)
{
	struct scrub_result *const found = &pool->scrub;

	const int result = scrub_run(pool->scheduler, progress, found) ?: pool_await_repair(pool, NULL) ?: renew_labels(pool);

	if (result)
		return pool_explain(pool, result, "scrub", error);
	if (damage_remains(&pool->store) && !found->lost_blocks)
		return error_set(
			error, -ENOSPC,
			"pool %s has damage that could not be repaired; free some space or add a device, and scrub again",
			store_name(&pool->store));
	store_report(&pool->store, "scrub-finished", NULL,
		     "scrub repaired %" PRIu64 " blocks, and found %" PRIu64 " unrecoverable",
		     found->damaged_blocks, found->lost_blocks);
	return 0;
}

static int convert(struct pool *pool, struct job_progress *progress, struct error *error)
{
	return pool_explain(pool, pool_await_conversions(pool, progress), "convert", error);
}

int pool_run_job(struct pool *pool, enum pool_job job, struct error *error)
{
	static int (*const table[POOL_JOBS])(struct pool *, struct job_progress *,
					     struct error *) = {
		[POOL_JOB_DRAIN] = drain,   [POOL_JOB_CLEAN] = clean, [POOL_JOB_REBUILD] = rebuild,
		[POOL_JOB_SETTLE] = settle, [POOL_JOB_SCRUB] = scrub, [POOL_JOB_CONVERT] = convert,
	};
	int result = pool_enter(pool, true, error);

	if (result)
		return result;
	turn_take(&pool->job_turns[job]);
	pool->progress[job] = (struct job_progress){ .running = true };
	result = table[job](pool, &pool->progress[job], error);
	pool->progress[job].running = false;
	turn_release(&pool->job_turns[job]);
	return pool_leave(pool, result);
}

void pool_get_scrub(const struct pool *pool, struct pool_scrub *scrub)
{
	*scrub = (struct pool_scrub){ pool->scrub.damaged_blocks, pool->scrub.lost_blocks,
				      pool->scrub.loss_count };
}

struct pool_loss pool_get_loss(const struct pool *pool, uint32_t index)
{
	const struct scrub_loss *const loss = &pool->scrub.losses[index];

	return (struct pool_loss){ loss->volume, loss->address * BLOCK_BYTES,
				   loss->blocks * BLOCK_BYTES };
}
