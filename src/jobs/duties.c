#include "jobs/duties.h"

#include "jobs/housekeeping.h"
#include "jobs/migrate/convert.h"
#include "jobs/migrate/tier.h"
#include "jobs/reclaim/absorb.h"
#include "jobs/reclaim/balance.h"
#include "jobs/reclaim/clean.h"
#include "jobs/reclaim/destage.h"
#include "jobs/reclaim/gather.h"
#include "jobs/reclaim/home.h"
#include "jobs/reclaim/layers.h"
#include "jobs/repair/repair.h"
#include "jobs/repair/tail_relocation.h"
#include "space/pressure.h"
#include "volume/account.h"

/* How full a segment may be and still be cleaned. */
#define IDLE_PERCENT 50
#define SHORT_PERCENT 97
#define E_REGION_MARGINS 4

static bool journal_exceeds(const struct round *round, uint32_t margins)
{
	return round->group != CACHE_GROUP &&
	       destage_backlog_segments(round->store, round->group) >
		       margins * pressure_margin_zones(round->store, round->group);
}

/* A journal in a group's own zones is kept short, but an E-region is of use only if it is long. */
static bool journal_is_long(const struct round *round)
{
	return journal_exceeds(round, 1);
}

static bool e_region_is_long(const struct round *round)
{
	return journal_exceeds(round, E_REGION_MARGINS);
}

static bool is_cache(const struct round *round)
{
	return round->group == CACHE_GROUP;
}

/* For a job of the whole pool, which the cache's runner sees to. */
static bool nothing_is_repaired(const struct round *round)
{
	return is_cache(round) && !repair_is_under_way(round->scheduler);
}

static bool is_not_cache(const struct round *round)
{
	return round->group != CACHE_GROUP;
}

static bool is_crowded(const struct round *round)
{
	return is_not_cache(round) &&
	       admission_is_crowded(round->store, round->group,
				    account_borrowed_bytes(round->set, round->group));
}

/* Closing segments gives cleaning more to choose from, which is of no use if it cannot write. */
static bool cleaning_had_room(const struct round *round)
{
	return !round->follows_failure;
}

/* Within an urgency, the cheapest way to the goal comes first. */
const struct duty duties[] = {
	{ URGENCY_FLUSHES, .job = &tail_relocation_job },

	{ URGENCY_SHORT, .job = &clean_close_forgotten_job },
	{ URGENCY_SHORT, .job = &housekeeping_shrink_cache_job, .is_due = absorb_is_cramped },
	{ URGENCY_SHORT, .job = &gather_job },
	{ URGENCY_SHORT, .job = &destage_job, .selection.site = JOURNAL_IN_GROUP },
	{ URGENCY_SHORT, .job = &home_job, .selection.site = JOURNAL_IN_GROUP },
	{ URGENCY_SHORT, .job = &tier_evict_job, .is_due = is_crowded },
	{ URGENCY_SHORT, .job = &balance_job, .is_due = is_not_cache },
	{ URGENCY_SHORT, .job = &clean_job, .selection = { .most_percent = SHORT_PERCENT } },

	{ URGENCY_CACHE_SHORT, .job = &absorb_job },
	{ URGENCY_CACHE_SHORT, .job = &gather_job },
	{ URGENCY_CACHE_SHORT, .job = &destage_job, .is_due = absorb_is_exhausted,
	  .selection.site = JOURNAL_IN_CACHE },
	{ URGENCY_CACHE_SHORT, .job = &home_job, .selection.site = JOURNAL_IN_CACHE },

	{ URGENCY_FULL, .job = &clean_close_empty_job },
	{ URGENCY_FULL, .job = &tier_evict_job },
	{ URGENCY_FULL, .job = &balance_job },
	{ URGENCY_FULL, .job = &clean_job, .selection = { .most_percent = 100 } },
	{ URGENCY_FULL, .job = &housekeeping_free_dead_job },
	{ URGENCY_FULL, .job = &clean_close_open_job, .is_due = cleaning_had_room },
	{ URGENCY_FULL, .job = &housekeeping_shrink_cache_job, .is_due = is_cache },
	{ URGENCY_FULL, .job = &destage_into_reserve_job, .is_due = is_not_cache,
	  .selection.site = JOURNAL_IN_GROUP },

	{ URGENCY_LAST, .job = &layers_erase_job },
	{ URGENCY_LAST, .job = &layers_merge_job },
	{ URGENCY_LAST, .job = &convert_job },

	{ URGENCY_ROUTINE, .job = &layers_erase_job },
	{ URGENCY_ROUTINE, .job = &layers_merge_job },
	{ URGENCY_ROUTINE, .job = &gather_job },
	{ URGENCY_ROUTINE, .job = &destage_job, .is_due = journal_is_long,
	  .selection.site = JOURNAL_IN_GROUP },
	{ URGENCY_ROUTINE, .job = &home_job, .is_due = e_region_is_long,
	  .selection.site = JOURNAL_IN_GROUP },
	{ URGENCY_ROUTINE, .job = &destage_buffer_job },
	{ URGENCY_ROUTINE, .job = &housekeeping_fill_cache_job, .is_due = is_cache },
	{ URGENCY_ROUTINE, .job = &repair_job },
	{ URGENCY_ROUTINE, .job = &housekeeping_index_filling_job, .is_due = is_cache },
	{ URGENCY_ROUTINE, .job = &convert_job },
	{ URGENCY_ROUTINE, .job = &tier_promote_job },
	{ URGENCY_ROUTINE, .job = &tier_sweep_job },

	{ URGENCY_IDLE, .job = &destage_job },
	{ URGENCY_IDLE, .job = &home_job },
	{ URGENCY_IDLE, .job = &clean_job, .selection = { IDLE_PERCENT, .spares_objects = true } },
	{ URGENCY_IDLE, .job = &repair_footers_job },
	{ URGENCY_IDLE, .job = &housekeeping_index_job, .is_due = nothing_is_repaired },
	{ URGENCY_IDLE, .job = &housekeeping_rest_job },
};
const size_t duty_count = ARRAY_COUNT(duties);
