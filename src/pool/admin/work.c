/* The long jobs that an operator starts, or waits for. */
#include "pool/internal.h"
#include "pool/logbook.h"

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

static int convert(struct pool *pool, struct job_progress *progress, struct error *error)
{
	return pool_explain(pool, pool_await_conversions(pool, progress), "convert", error);
}

int pool_run_job(struct pool *pool, enum pool_job job, struct error *error)
{
	static int (*const table[POOL_JOBS])(struct pool *, struct job_progress *,
					     struct error *) = {
		[POOL_JOB_DRAIN] = drain,     [POOL_JOB_CLEAN] = clean,
		[POOL_JOB_REBUILD] = rebuild, [POOL_JOB_SETTLE] = settle,
		[POOL_JOB_CONVERT] = convert,
	};

	if (job == POOL_JOB_SCRUB)
		return pool_start_scrub(pool, error) ?: pool_await_scrub(pool, error);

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
