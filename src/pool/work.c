/* The long jobs that an operator starts, or waits for. */
#include <inttypes.h>

#include "jobs/round.h"
#include "pool/compact.h"
#include "pool/internal.h"
#include "pool/members.h"
#include "runtime/platform.h"
#include "segment/health.h"

#define PROGRESS_NS (200 * MILLISECOND_NS)

static int drain(struct pool *pool, struct job_progress *progress, struct error *error)
{
	return pool_explain(pool, jobs_drain(&pool->jobs, progress), "empty the journal", error);
}

static int clean(struct pool *pool, struct job_progress *progress, struct error *error)
{
	return pool_explain(pool, jobs_clean(&pool->jobs, progress), "clean", error);
}

static int interruption(const struct pool *pool)
{
	return pool->stopping ? -ESHUTDOWN : pool->store.halted ? -EIO : 0;
}

static void update_progress(struct job_progress *progress, uint64_t left_blocks)
{
	progress->total_blocks = max_u64(progress->total_blocks, left_blocks);
	progress->done_blocks = progress->total_blocks - left_blocks;
}

int pool_await_repair(struct pool *pool, struct job_progress *progress)
{
	struct store *const store = &pool->store;
	uint64_t measured_ns = 0;
	int result = 0;

	store_want_repair(store);
	/* One checkpoint frees what was moved off a member, and the next lets it go. */
	for (int quiet = 0; quiet < 2 && !(result = result ?: interruption(pool));) {
		if (progress && (!measured_ns || platform_now_ns() - measured_ns >= PROGRESS_NS)) {
			measured_ns = platform_now_ns();
			update_progress(progress, repair_backlog(store));
		}
		if (store->repair_wanted || pool->jobs.repair.running ||
		    !list_empty(&store->suspects)) {
			condition_wait_for(&store->progress, PROGRESS_NS);
			continue;
		}
		result = store_checkpoint(store);
		quiet += !compact_weak_metadata_remains(pool) && !members_emptied(pool) &&
			 !store->repair_wanted;
	}
	return result;
}

static int settle(struct pool *pool, struct job_progress *progress, struct error *error)
{
	const int result = pool_await_repair(pool, progress);

	if (result)
		return pool_explain(pool, result, "rebuild", error);
	if (store_has_departing(&pool->store))
		return error_set(
			error, -EIO,
			"some data of pool %s could not be moved, for lack of room or because it is unreadable; add a device or free some space, and run 'shale pool scrub %s'",
			pool->store.name, pool->store.name);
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
		for (uint32_t slot = 0; slot < pool->store.slots; slot++)
			pool->store.members[slot].root_offset_blocks = 0;
		turn_release(&pool->checkpoint_turn);
		result = store_checkpoint(&pool->store);
	}
	return result;
}

static bool damage_remains(struct store *store)
{
	for (uint32_t id = 0; id < store->table.capacity; id++) {
		const struct segment *const segment = store->table.segments[id];

		if (segment && !segment_is_dead(segment) &&
		    segment->state.damaged_columns & ~health_absent_columns(store, &segment->shape))
			return true;
	}
	return false;
}

static int scrub(struct pool *pool, struct job_progress *progress, struct error *error)
{
	struct scrub_result *const found = &pool->scrub;

	found->damaged_blocks = found->lost_blocks = found->loss_count = 0;

	const int result = scrub_run(&pool->jobs, progress, found) ?: pool_await_repair(pool, NULL) ?: renew_labels(pool);

	if (result)
		return pool_explain(pool, result, "scrub", error);
	if (damage_remains(&pool->store) && !found->lost_blocks)
		return error_set(
			error, -ENOSPC,
			"pool %s has damage that could not be repaired; free some space or add a device, and scrub again",
			pool->store.name);
	store_report(&pool->store, "scrub-finished", NULL,
		     "scrub repaired %" PRIu64 " blocks, and found %" PRIu64 " unrecoverable",
		     found->damaged_blocks, found->lost_blocks);
	return 0;
}

/* Returns whether a conversion is under way; `stuck` if one has had to be put off. */
static bool converting(const struct pool *pool, uint64_t *blocks, bool *stuck)
{
	bool any = false;

	*blocks = 0;
	*stuck = false;
	for (size_t i = 0; i < pool->set.layer_count; i++) {
		const struct layer *const layer = pool->set.layers[i];

		if (!layer->converting || layer->erasing)
			continue;
		any = true;
		*stuck |= layer->conversion_retry_at_ns != 0;
		*blocks += layer->map.data_blocks;
	}
	return any;
}

static int convert(struct pool *pool, struct job_progress *progress, struct error *error)
{
	const uint64_t start = pool->jobs.moved_blocks[MOVE_TO_CONVERT];
	uint64_t blocks;
	bool stuck = false;

	for (size_t i = 0; i < pool->set.layer_count; i++)
		pool->set.layers[i]->conversion_retry_at_ns = 0;
	condition_broadcast(&pool->store.attention);
	while (!interruption(pool) && converting(pool, &blocks, &stuck) && !stuck) {
		progress->total_blocks = max_u64(progress->total_blocks, blocks);
		progress->done_blocks = min_u64(pool->jobs.moved_blocks[MOVE_TO_CONVERT] - start,
						progress->total_blocks);
		condition_wait_for(&pool->store.progress, PROGRESS_NS);
	}
	return pool_explain(pool,
			    interruption(pool)
				    ?: stuck ? -EIO
					     : store_checkpoint(&pool->store),
			    "convert", error);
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
