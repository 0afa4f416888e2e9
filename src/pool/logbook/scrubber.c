#include "pool/logbook/scrubber.h"

#include <inttypes.h>

#include "jobs/repair/scrub.h"
#include "pool/checkpoint/roots.h"
#include "pool/logbook.h"
#include "pool/logbook/keeper.h"
#include "runtime/platform.h"
#include "store/health.h"
#include "volume/loss/probe.h"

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

static int read_segments(struct pool *pool)
{
	struct scrubber *const scrubber = &pool->logbook.scrubber;

	return scrub_run(pool->scheduler, &scrubber->record.pass, &scrubber->interrupted);
}

static int read_maps(struct pool *pool)
{
	probe_maps(&pool->set, &pool->logbook.scrubber.interrupted);
	return 0;
}

static int repair(struct pool *pool)
{
	return pool_await_repair(pool, NULL);
}

/* What was listed before may be readable now. */
static int review_losses(struct pool *pool)
{
	losses_recheck(&pool->set);
	keeper_await_probes(pool, UINT64_MAX);
	keeper_await_review(pool, UINT64_MAX);
	return store_halted(&pool->store) ? -EIO : 0;
}

static void end_scrub(struct pool *pool, enum scrub_activity activity)
{
	struct scrubber *const scrubber = &pool->logbook.scrubber;

	scrubber->record.activity = activity;
	scrubber->interrupted = true;
	scrubber->ends++;
	condition_broadcast(&pool->logbook.changed);
}

static void finish(struct pool *pool)
{
	struct scrubber *const scrubber = &pool->logbook.scrubber;
	struct scrub_figures *const figures = &scrubber->record.last;
	const struct loss_report *const report = &pool->logbook.keeper.report;

	if (losses_unlisted(&pool->set) &&
	    losses_unlisted(&pool->set) == scrubber->record.pass.unlisted)
		losses_set_unlisted(&pool->set, 0);
	*figures = scrubber->record.pass.figures;
	figures->finished_at = platform_wall_seconds();
	figures->done_blocks = figures->total_blocks;
	figures->lost_blocks =
		max_u64(report->lost_blocks, report->partial ? figures->lost_blocks : 0);
	scrubber->outcome = (struct error){ 0 };
	if (damage_remains(&pool->store) && !figures->lost_blocks &&
	    !scrubber->record.pass.figures.lost_blocks) {
		error_set(
			&scrubber->outcome, -ENOSPC,
			"pool %s has damage that could not be repaired; free some space or add a device, and scrub again",
			store_name(&pool->store));
		store_report(&pool->store, "job-failed", NULL, "%s", scrubber->outcome.text);
	} else {
		store_report(&pool->store, "scrub-finished", NULL,
			     "scrub repaired %" PRIu64 " blocks, and found %" PRIu64
			     " unrecoverable",
			     figures->repaired_blocks, figures->lost_blocks);
	}
	end_scrub(pool, SCRUB_IDLE);
}

/* After an error the record stays as it is, for the next start. */
static void keep_scrubbing(void *argument)
{
	static int (*const steps[])(struct pool *) = { read_segments, read_maps, repair,
						       renew_labels, review_losses };
	struct pool *const pool = argument;
	struct scrubber *const scrubber = &pool->logbook.scrubber;
	int result = 0;

	while (!result && scrubber->record.activity == SCRUB_RUNNING && !pool->stopping) {
		scrubber->interrupted = false;
		for (size_t i = 0; i < ARRAY_COUNT(steps) && !result && !scrubber->interrupted; i++)
			result = steps[i](pool);
		if (!result && !scrubber->interrupted)
			finish(pool);
	}
	scrubber->working = false;
	if (scrubber->record.activity == SCRUB_RUNNING) {
		pool_explain(pool, pool->stopping ? -ESHUTDOWN : result, "scrub",
			     &scrubber->outcome);
		if (!pool->stopping)
			store_report(&pool->store, "job-failed", NULL, "%s",
				     scrubber->outcome.text);
		end_scrub(pool, SCRUB_RUNNING);
	}
	countdown_done(&pool->calls);
}

void scrubber_resume(struct pool *pool)
{
	struct scrubber *const scrubber = &pool->logbook.scrubber;
	struct error refusal;

	if (scrubber->record.activity != SCRUB_RUNNING || scrubber->working ||
	    pool_enter(pool, true, &refusal))
		return;
	scrubber->working = true;
	countdown_add(&pool->calls);
	wait_spawn(keep_scrubbing, pool);
	pool_leave(pool, 0);
}

void scrubber_request(struct pool *pool)
{
	struct scrub_record *const record = &pool->logbook.scrubber.record;

	if (record->activity == SCRUB_IDLE)
		record->pass = (struct scrub_pass){ .figures.started_at = platform_wall_seconds() };
	record->activity = SCRUB_RUNNING;
}

int pool_start_scrub(struct pool *pool, struct error *error)
{
	const enum scrub_activity before = pool->logbook.scrubber.record.activity;
	const int result = pool_enter(pool, true, error);

	if (result)
		return result;
	scrubber_request(pool);
	if (before != SCRUB_RUNNING)
		store_report(&pool->store, "scrub-started", NULL, "a scrub has %s",
			     before == SCRUB_PAUSED ? "been resumed" : "begun");
	scrubber_resume(pool);
	return pool_leave(pool, pool_explain(pool, store_checkpoint(&pool->store), "scrub", error));
}

static int interrupt(struct pool *pool, enum scrub_activity activity, struct error *error)
{
	struct scrubber *const scrubber = &pool->logbook.scrubber;
	const char *const name = store_name(&pool->store);
	const int result = pool_enter(pool, true, error);

	if (result)
		return result;
	if (scrubber->record.activity == SCRUB_IDLE)
		return pool_leave(
			pool, error_set(error, -ESRCH, "no scrub of pool %s is under way", name));
	error_set(&scrubber->outcome, -ECANCELED, "the scrub of pool %s was %s", name,
		  activity == SCRUB_PAUSED ? "paused" : "stopped");
	end_scrub(pool, activity);
	return pool_leave(pool, pool_explain(pool, store_checkpoint(&pool->store),
					     "record the scrub's end", error));
}

int pool_pause_scrub(struct pool *pool, struct error *error)
{
	return interrupt(pool, SCRUB_PAUSED, error);
}

int pool_stop_scrub(struct pool *pool, struct error *error)
{
	return interrupt(pool, SCRUB_IDLE, error);
}

static bool is_running(const struct scrubber *scrubber)
{
	return scrubber->working && scrubber->record.activity == SCRUB_RUNNING;
}

int pool_await_scrub(struct pool *pool, struct error *error)
{
	const struct scrubber *const scrubber = &pool->logbook.scrubber;
	const uint64_t ends = scrubber->ends;
	const int result = pool_enter(pool, false, error);

	if (result)
		return result;
	while (is_running(scrubber) && scrubber->ends == ends)
		condition_wait(&pool->logbook.changed);
	if (scrubber->outcome.code)
		return pool_leave(pool, error_set(error, scrubber->outcome.code, "%s",
						  scrubber->outcome.text));
	return pool_leave(pool, pool_explain(pool, store_checkpoint(&pool->store), "scrub", error));
}

void pool_get_scrub(const struct pool *pool, struct pool_scrub *scrub)
{
	const struct scrubber *const scrubber = &pool->logbook.scrubber;
	const struct scrub_record *const record = &scrubber->record;
	const bool idle = record->activity == SCRUB_IDLE;
	const struct scrub_figures *const figures = idle ? &record->last : &record->pass.figures;

	*scrub = (struct pool_scrub){ .done_bytes = figures->done_blocks * BLOCK_BYTES,
				      .total_bytes = figures->total_blocks * BLOCK_BYTES,
				      .repaired = figures->repaired_blocks,
				      .unrecoverable = figures->lost_blocks,
				      .started_at = figures->started_at,
				      .finished_at = record->last.finished_at };
	if (idle)
		scrub->state = record->last.finished_at ? POOL_SCRUB_FINISHED : POOL_SCRUB_NONE;
	else
		scrub->state = is_running(scrubber) ? POOL_SCRUB_RUNNING : POOL_SCRUB_PAUSED;
}

const char *pool_scrub_state_name(enum pool_scrub_state state)
{
	static const char *const names[] = { "none", "running", "paused", "finished" };

	return names[state];
}
