#include "jobs/jobs.h"

#include "jobs/duties.h"
#include "jobs/move/sources.h"
#include "jobs/reclaim/clean.h"
#include "jobs/reclaim/destage.h"
#include "jobs/reclaim/gather.h"
#include "jobs/reclaim/home.h"
#include "jobs/reclaim/layers.h"
#include "jobs/runner.h"
#include "segment/write/stream.h"
#include "volume/account.h"
#include "volume/merge.h"

/* How full a segment may be and still be cleaned. */
#define ON_DEMAND_PERCENT 90

struct scheduler *jobs_new(struct volume_set *set)
{
	return scheduler_new(set, duties, duty_count);
}

void jobs_start(struct scheduler *scheduler)
{
	runners_start(scheduler);
}

void jobs_cancel(struct scheduler *scheduler)
{
	scheduler->cancelled = true;
}

void jobs_stop(struct scheduler *scheduler)
{
	runners_stop(scheduler);
}

void jobs_free(struct scheduler *scheduler)
{
	scheduler_free(scheduler);
}

const struct job_totals *jobs_totals(const struct scheduler *scheduler)
{
	return &scheduler->totals;
}

/* What an operator has asked for: some jobs, until none has anything left to do. */
struct errand {
	const struct job *jobs[2];
	struct selection selection;
	const uint64_t *counter; /* that measures the progress, or NULL */
	struct job_progress *progress;
};

/* A round of the first job that has work, in the first group where it has any. */
static int run_once(struct scheduler *scheduler, const struct errand *errand)
{
	int result = ROUND_IDLE;

	for (size_t i = 0; i < ARRAY_COUNT(errand->jobs) && errand->jobs[i]; i++) {
		const uint8_t groups = job_is_by_group(errand->jobs[i]) ? MAX_GROUPS : 1;

		for (uint8_t group = 0; group < groups && !result; group++)
			if (store_has_group(scheduler->store, group))
				result = scheduler_interruption(scheduler)
						 ?: scheduler_call(
							    scheduler, errand->jobs[i],
							    (struct round){
								    .group = group,
								    .selection =
									    errand->selection });
	}
	return result;
}

static int run_errand(struct scheduler *scheduler, const struct errand *errand)
{
	const uint64_t start = errand->counter ? *errand->counter : 0;
	int result;

	do {
		result = run_once(scheduler, errand);
		if (errand->counter)
			errand->progress->done_blocks =
				min_u64(*errand->counter - start, errand->progress->total_blocks);
	} while (result == ROUND_WORKED);
	return result ?: store_checkpoint(scheduler->store);
}

int jobs_erase(struct scheduler *scheduler)
{
	return run_errand(scheduler, &(struct errand){ .jobs = { &layers_erase_job } });
}

static struct segment *journal_segment(const struct store *store, uint32_t id,
				       uint64_t before_serial)
{
	struct segment *const segment = table_segment(store, id);

	return segment && segment_role(segment) == SEGMENT_JOURNAL &&
			       segment_serial(segment) < before_serial
		       ? segment
		       : NULL;
}

static bool any_in_journal(const struct store *store, uint64_t before_serial,
			   bool (*wanted)(const struct segment *segment))
{
	for (uint32_t id = 0; id < table_id_limit(store); id++)
		if (journal_segment(store, id, before_serial) && wanted(table_segment(store, id)))
			return true;
	return false;
}

static bool holds_anything(const struct segment *segment)
{
	return !segment_is_open(segment) && segment_holds_anything(segment);
}

/* It goes by the table, because a segment that is still being opened is in no list of streams. */
static void ready_journal(struct scheduler *scheduler, uint64_t before_serial)
{
	struct store *const store = scheduler->store;

	for (uint32_t id = 0; id < table_id_limit(store); id++) {
		struct segment *const segment = journal_segment(store, id, before_serial);

		if (!segment)
			continue;
		if (segment_is_open(segment))
			stream_close_segment(store, segment);
		segment_await_applied(store, segment);
		sources_retry(scheduler, segment);
	}
	while (any_in_journal(store, before_serial, segment_is_suspect) && !store_halted(store))
		store_await_progress(store);
}

/*
 * Classes that outnumber the active zones go one by one. Taken in the journal's order, each would
 * get a nearly empty segment in every round. The count keeps writers from making this endless.
 */
static void gather_waiting(struct scheduler *scheduler, struct selection selection)
{
	const struct errand errand = { .jobs = { &gather_job }, .selection = selection };

	for (size_t left = 2 * layer_count(scheduler->set);
	     left && run_once(scheduler, &errand) == ROUND_WORKED; left--)
		continue;
}

int jobs_drain(struct scheduler *scheduler, struct job_progress *progress)
{
	struct store *const store = scheduler->store;
	const struct errand errand = { { &destage_job, &home_job },
				       { .before_serial = table_next_serial(store) },
				       &scheduler->totals.destaged_blocks,
				       progress };

	ready_journal(scheduler, errand.selection.before_serial);
	gather_waiting(scheduler, errand.selection);
	progress->total_blocks = destage_backlog_blocks(store);
	return run_errand(scheduler, &errand)
		       ?: (any_in_journal(store, errand.selection.before_serial, holds_anything)
				   ? -EIO
				   : 0);
}

static bool mostly_garbage(const struct segment *segment, const void *context)
{
	(void)context;
	return segment_role(segment) == SEGMENT_DATA &&
	       segment_weight(segment) < segment_length(segment) / 2 &&
	       segment_length(segment) > shape_blocks(segment_shape(segment)) / 8;
}

int jobs_clean(struct scheduler *scheduler, struct job_progress *progress)
{
	const struct errand merging = { .jobs = { &layers_erase_job, &layers_merge_job } };
	const struct errand cleaning = { { &clean_job },
					 { ON_DEMAND_PERCENT,
					   .before_serial = table_next_serial(scheduler->store) },
					 &scheduler->totals.moved_blocks[MOVE_TO_FREE_SPACE],
					 progress };

	account_prune_again(scheduler->set);

	const int result = merge_choose(scheduler->set) ? run_errand(scheduler, &merging) : 0;

	if (result)
		return result;
	stream_close_all(scheduler->store, mostly_garbage, NULL);
	progress->total_blocks = clean_backlog(scheduler, &cleaning.selection);
	return run_errand(scheduler, &cleaning);
}
