#include "jobs/reclaim/home.h"

#include "jobs/move/home_range.h"
#include "jobs/move/sources.h"
#include "jobs/move/survey.h"
#include "jobs/policy/policy.h"
#include "jobs/reclaim/destage.h"
#include "jobs/scheduler.h"
#include "runtime/platform.h"
#include "runtime/sort.h"
#include "space/admission.h"
#include "space/pressure.h"

#define ROUND_BLOCKS 16384
#define MOST_PLANNED 65536
#define MOST_COUNTED 16 /* segments, in one choice */
#define LONGEST_FORCED_NS (10 * SECOND_NS)

/* The home ranges to consolidate, so as to empty one segment of the E-region. */
struct home_plan {
	uint32_t id;
	uint64_t serial;
	struct layer_range *ranges;
	size_t count, capacity, next;
	uint64_t made_ns;
	uint32_t attempts;
};

/* What a segment's last plan found. */
struct home_count {
	uint32_t homes, live_blocks;
};

struct e_region {
	struct home_plan plan;
	struct side_table counts;
};

static void plan_item(struct round *round, struct home_plan *plan, const struct item *item)
{
	const struct layer *const layer = layer_find(round->set, item->layer);

	if (item->entry.kind == ENTRY_ZERO || layer_handling(layer)->mode != MODE_E_REGION)
		return;
	for (uint64_t address = item->entry.address;
	     address < item->entry.address + item->entry.blocks && plan->count < MOST_PLANNED;) {
		const struct layer_range range = home_range_of(round, layer, address);

		address = range.end;
		if (plan->count && plan->ranges[plan->count - 1].layer == range.layer &&
		    plan->ranges[plan->count - 1].address == range.address)
			continue;
		plan->ranges =
			wait_grow(plan->ranges, &plan->capacity, plan->count + 1, sizeof(range));
		plan->ranges[plan->count++] = range;
	}
}

static uint64_t start_key(const void *range)
{
	return ((const struct layer_range *)range)->address;
}

static uint64_t layer_key(const void *range)
{
	return ((const struct layer_range *)range)->layer;
}

/* The parts of a survey are each in order, but may name the same range. */
static void drop_repeats(struct home_plan *plan)
{
	size_t kept = 0;

	sort_by_key(plan->ranges, plan->count, sizeof(*plan->ranges), start_key);
	sort_by_key(plan->ranges, plan->count, sizeof(*plan->ranges), layer_key);
	for (size_t i = 0; i < plan->count; i++)
		if (!kept || plan->ranges[kept - 1].layer != plan->ranges[i].layer ||
		    plan->ranges[kept - 1].address != plan->ranges[i].address)
			plan->ranges[kept++] = plan->ranges[i];
	plan->count = kept;
}

/* The caller keeps the segment pinned. */
static void make_plan(struct round *round, struct segment *segment)
{
	struct e_region *const e_region = round->state;
	struct home_plan *const plan = &e_region->plan;
	const struct move move = { .sources = { segment }, .source_count = 1 };
	struct survey survey = { 0 };

	*plan = (struct home_plan){ segment_id(segment), segment_serial(segment), plan->ranges,
				    .capacity = plan->capacity, .made_ns = platform_now_ns() };
	while (!survey.source) {
		survey_make(&survey, round->set, &move);
		for (size_t i = 0; i < survey.count; i++)
			plan_item(round, plan, &survey.items[i]);
		layer_release_all(round->set, &survey.held_layers);
		drop_repeats(plan);
	}
	platform_free(survey.items);

	struct home_count *const count =
		side_table_get(&e_region->counts, sizeof(*count), plan->id, plan->serial);

	*count = (struct home_count){ (uint32_t)plan->count, segment_live_blocks(segment) };
}

static bool is_candidate(const struct round *round, const struct segment *segment)
{
	return segment_temperature(segment) == TEMPERATURE_E_REGION &&
	       selection_takes(&round->selection, segment_serial(segment)) &&
	       sources_may_move(round, segment);
}

static uint64_t cost_of(const struct round *round, const struct policy *policy,
			const struct segment *segment)
{
	const struct e_region *const e_region = round->state;
	const struct home_count *const count = side_table_find(
		&e_region->counts, sizeof(*count), segment_id(segment), segment_serial(segment));

	return policy->cost(&(struct candidate){ segment, count ? count->homes : 0,
						 count ? count->live_blocks : 0 });
}

/* Within the longest E-region that has any segment to give. */
static struct segment *find_cheapest(struct round *round, const struct policy **policy)
{
	struct segment *best = NULL;

	class_for_each(class, round->store) {
		if (!destage_is_own_journal(round, class) ||
		    class_closed_segments(class) <=
			    (best ? class_closed_segments(segment_class(best)) : 0))
			continue;
		class_for_each_segment(segment, class) {
			if (!is_candidate(round, segment))
				continue;
			if (!best || segment_class(best) != class) {
				*policy = policy_of_class(round->set, class, MODE_E_REGION);
				best = segment;
			} else if (cost_of(round, *policy, segment) <
				   cost_of(round, *policy, best)) {
				best = segment;
			}
		}
	}
	return best;
}

/* Counts go stale, so the seeming best is counted again until it stays the best. */
static bool choose(struct round *round, const struct home_plan *plan)
{
	const struct policy *policy = NULL;
	uint32_t counted = 0;

	for (struct segment *best;
	     counted < MOST_COUNTED && (best = find_cheapest(round, &policy));) {
		if (counted && segment_serial(best) == plan->serial)
			break;
		segment_pin(best);
		make_plan(round, best);
		segment_unpin(round->store, best);
		counted += policy->counts_homes ? 1 : MOST_COUNTED;
	}
	return counted != 0;
}

/* One dense range, or as many thin ones as make a round. */
static int consolidate_next(struct round *round, struct home_plan *plan)
{
	const struct layer_range *const ranges = &plan->ranges[plan->next];
	uint64_t blocks = home_range_examine(round, ranges).blocks;
	const bool dense = home_range_is_dense(ranges, blocks);
	uint32_t count = 1;

	for (; !dense && count < min_u64(plan->count - plan->next, HOME_RANGES_AT_ONCE) &&
	       blocks < ROUND_BLOCKS;
	     count++) {
		const uint64_t more = home_range_examine(round, &ranges[count]).blocks;

		if (home_range_is_dense(&ranges[count], more))
			break;
		blocks += more;
	}

	const int result = home_range_consolidate(round, ranges, count, dense, MOVE_TO_CONSOLIDATE);

	if ((result == -EINTR || result == -EAGAIN) && ++plan->attempts < HOME_RANGE_ATTEMPTS)
		return ROUND_WORKED;
	/* With no room to consolidate, the updates alone are moved, as in a log. */
	plan->next = result && result != -EIO ? plan->count : plan->next + count;
	plan->attempts = 0;
	return result == -ESHUTDOWN || result == -ENOSPC ? result : ROUND_WORKED;
}

/* Consolidating makes garbage, for which a full group that has lost members has no room. */
static bool can_afford(struct round *round, const struct layer_range *range)
{
	const struct layer *const layer = layer_find(round->set, range->layer);
	const uint8_t group = layer ? layer_placement(layer)->group : CACHE_GROUP;

	return pressure_of(round->store, group) == PRESSURE_NONE ||
	       !(store_awaited_members(round->store, group) ||
		 admission_overcommit(round->store, group));
}

/* One segment may update terabytes of ranges, and the journal is not its volume's alone. */
static bool keeps_writers_waiting(const struct round *round, const struct home_plan *plan)
{
	return (pressure_has_waiters(round->store, round->group) ||
		pressure_has_waiters(round->store, CACHE_GROUP)) &&
	       platform_now_ns() - plan->made_ns > LONGEST_FORCED_NS;
}

/* NULL if the plan is out of date. */
static struct segment *victim_of(const struct round *round, const struct home_plan *plan)
{
	struct segment *const victim = table_segment(round->store, plan->id);

	return victim && segment_serial(victim) == plan->serial && sources_may_move(round, victim)
		       ? victim
		       : NULL;
}

/*
 * To make a plan, or to give part of it up, is not work. A round that stopped there could say that
 * it had worked every time, while other rounds found no room for its plans and writers waited.
 */
static int empty_e_region(struct round *round)
{
	struct e_region *const e_region = round->state;
	struct home_plan *const plan = &e_region->plan;

	if (!victim_of(round, plan) && !choose(round, plan))
		return ROUND_IDLE;
	if (plan->next < plan->count && !keeps_writers_waiting(round, plan) &&
	    can_afford(round, &plan->ranges[plan->next])) {
		const int consolidated = consolidate_next(round, plan);

		if (consolidated != -ENOSPC)
			return consolidated;
	}

	struct segment *const victim = victim_of(round, plan);

	/* Users have emptied it meanwhile. */
	if (!victim)
		return ROUND_WORKED;

	/*
	 * What is left: zeroings, blocks that were being overwritten, and those of `log` volumes.
	 */
	struct move move = { .sources = { victim },
			     .source_count = 1,
			     .purpose = PURPOSE_DESTAGE,
			     .temperature = TEMPERATURE_FRESH,
			     .waiting = round->selection.before_serial ? WAIT_NEVER
								       : WAIT_IN_JOURNAL };
	const int result = sources_move_as_round(round, &move);

	/* With no room for it, another E-region may still have some. */
	if (result < 0)
		plan->id = 0;
	return result;
}

static void free_e_region(void *state)
{
	struct e_region *const e_region = state;

	platform_free(e_region->plan.ranges);
	side_table_free(&e_region->counts);
}

const struct job home_job = { empty_e_region, sizeof(struct e_region), free_e_region,
			      .scope = SCOPE_SPACE };
