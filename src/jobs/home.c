/*
 * Merging the E-region. To empty one of its segments, each home range that the segment updates is
 * written anew, whole and in address order, with all of its updates wherever they wait.
 *
 * A range that is nearly full gets a segment to itself, which replaces its old one. Thinner ranges
 * are packed one after another, so that they take only the space that they are charged for.
 */
#include "jobs/policy.h"
#include "jobs/round.h"
#include "jobs/survey.h"
#include "runtime/platform.h"
#include "runtime/sort.h"
#include "segment/stream.h"
#include "volume/lane.h"
#include "volume/space.h"

#define ROUND_BLOCKS 16384
#define ROUND_RANGES 256
#define MOST_PLANNED 65536
#define MOST_COUNTED 16 /* segments, in one choice */
#define MOST_ATTEMPTS 16
#define LONGEST_FORCED_NS (10 * SECOND_NS)
#define LOOKUPS_BETWEEN_PAUSES 2048

/* Blocks an extent, below which a range is not in order. */
#define ORDERLY_EXTENT_BLOCKS 128

struct census {
	uint64_t blocks, extents;
	bool orderly;
};

static struct census take_census(struct jobs *jobs, const struct layer_range *range)
{
	struct layer *const layer = layer_find(jobs->set, range->layer);
	struct census census = { .orderly = true };
	struct extent extent;
	location_t last = 0;

	for (uint64_t address = range->address;
	     layer && address < range->end &&
	     !map_lookup(&layer->map, address, range->end - address, &extent);
	     address += extent.blocks) {
		const struct segment *const segment =
			store_segment(jobs->store, location_segment(extent.location));

		if (!segment || !location_is_data(extent.location))
			continue;
		census.orderly &= segment->shape.placement.class == SEGMENT_DATA &&
				  !layer_misplaced(layer, segment) &&
				  (!last || (location_segment(last) == segment->shape.id &&
					     last < extent.location));
		last = extent.location;
		census.blocks += extent.blocks;
		if (++census.extents % LOOKUPS_BETWEEN_PAUSES == 0)
			wait_briefly();
	}
	census.orderly &= census.extents <= 2 + census.blocks / ORDERLY_EXTENT_BLOCKS;
	return census;
}

static bool is_dense(const struct layer_range *range, uint64_t blocks)
{
	return blocks >= (range->end - range->address) / 8 * 7;
}

static void close_home(struct jobs *jobs, struct lane *lane)
{
	struct segment *const segment = lane->family->streams[TEMPERATURE_HOME].segment;

	if (segment)
		stream_close_segment(jobs->store, segment);
}

/* Returns as mover_run(), and -EINTR if it has made room for another attempt. */
static int merge(struct jobs *jobs, const struct layer_range *ranges, uint32_t count, bool dense,
		 enum move_reason reason)
{
	const struct layer *const layer = layer_find(jobs->set, ranges->layer);
	const struct siting siting = layer ? siting_copy(&layer->siting) : (struct siting){ 0 };
	struct layer_range left[ROUND_RANGES];
	struct move move = { .reason = reason,
			     .ranges = memcpy(left, ranges, count * sizeof(*ranges)),
			     .range_count = count,
			     .purpose = PURPOSE_DESTAGE,
			     .temperature = dense ? TEMPERATURE_HOME : TEMPERATURE_FRESH };
	const int result = round_move(jobs, &move);

	if (dense && siting.lane)
		close_home(jobs, siting.lane);
	siting_put(&siting);
	return result == -ENOSPC && clean_make_room(jobs, move.full_group) == ROUND_WORKED ? -EINTR
											   : result;
}

static struct layer_range home_of(struct jobs *jobs, const struct layer *layer, uint64_t address)
{
	const uint64_t length = space_home_blocks(jobs->set, &layer->placement);
	const uint64_t start = round_down(address, length);

	return (struct layer_range){ layer->map.layer, start,
				     min_u64(start + length, MAX_VOLUME_BLOCKS) };
}

static void plan_item(struct jobs *jobs, struct home_plan *plan, const struct item *item)
{
	const struct layer *const layer = layer_find(jobs->set, item->layer);

	if (item->entry.kind != ENTRY_DATA || layer->siting.handling.mode != MODE_E_REGION)
		return;
	for (uint64_t address = item->entry.address;
	     address < item->entry.address + item->entry.blocks && plan->count < MOST_PLANNED;) {
		const struct layer_range range = home_of(jobs, layer, address);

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
static void make_plan(struct jobs *jobs, struct segment *segment)
{
	struct home_plan *const plan = &jobs->plan;
	const struct move move = { .sources = { segment }, .source_count = 1 };
	struct survey survey = { 0 };

	*plan = (struct home_plan){ segment->shape.id, segment->shape.serial, plan->ranges,
				    .capacity = plan->capacity, .made_ns = platform_now_ns() };
	while (!survey.source) {
		survey_make(&survey, jobs->set, &move);
		for (size_t i = 0; i < survey.count; i++)
			plan_item(jobs, plan, &survey.items[i]);
		drop_repeats(plan);
	}
	platform_free(survey.items);
	segment->homes = (uint32_t)plan->count;
	segment->homes_live_blocks = segment->state.live_blocks;
}

static bool is_candidate(struct jobs *jobs, const struct segment *segment,
			 const struct selection *selection)
{
	return segment->shape.temperature == TEMPERATURE_E_REGION &&
	       segment->shape.serial < selection->before_serial &&
	       (selection->group == SELECT_ANY_GROUP ||
		segment->shape.placement.group == selection->group) &&
	       round_may_move(jobs, segment);
}

/* Within the longest E-region that has any segment to give. */
static struct segment *find_cheapest(struct jobs *jobs, const struct selection *selection,
				     const struct policy **policy)
{
	struct segment *best = NULL;

	list_for_each(each, &jobs->store->families) {
		const struct family *const family = CONTAINER_OF(each, struct family, link);

		if (family->placement.class != SEGMENT_JOURNAL ||
		    family->closed_segments <= (best ? best->family->closed_segments : 0))
			continue;
		list_for_each(link, &family->segments) {
			struct segment *const segment =
				CONTAINER_OF(link, struct segment, family_link);

			if (!is_candidate(jobs, segment, selection))
				continue;
			if (!best || best->family != family) {
				*policy = policy_of_family(jobs->set, family, MODE_E_REGION);
				best = segment;
			} else if ((*policy)->cost(segment) < (*policy)->cost(best)) {
				best = segment;
			}
		}
	}
	return best;
}

/* Counts go stale, so the seeming best is counted again until it stays the best. */
static bool choose(struct jobs *jobs, const struct selection *selection)
{
	const struct policy *policy = NULL;
	uint32_t counted = 0;

	for (struct segment *best;
	     counted < MOST_COUNTED && (best = find_cheapest(jobs, selection, &policy));) {
		if (counted && best->shape.serial == jobs->plan.serial)
			break;
		segment_pin(best);
		make_plan(jobs, best);
		segment_unpin(jobs->store, best);
		counted += policy->counts_homes ? 1 : MOST_COUNTED;
	}
	return counted != 0;
}

/* One dense range, or as many thin ones as make a round. */
static int merge_next(struct jobs *jobs, struct home_plan *plan)
{
	const struct layer_range *const ranges = &plan->ranges[plan->next];
	uint64_t blocks = take_census(jobs, ranges).blocks;
	const bool dense = is_dense(ranges, blocks);
	uint32_t count = 1;

	for (; !dense && count < min_u64(plan->count - plan->next, ROUND_RANGES) &&
	       blocks < ROUND_BLOCKS;
	     count++) {
		const uint64_t more = take_census(jobs, &ranges[count]).blocks;

		if (is_dense(&ranges[count], more))
			break;
		blocks += more;
	}

	const int result = merge(jobs, ranges, count, dense, MOVE_TO_MERGE);

	if ((result == -EINTR || result == -EAGAIN) && ++plan->attempts < MOST_ATTEMPTS)
		return ROUND_WORKED;
	/* With no room to merge, the updates alone are moved, as in a log. */
	plan->next = result && result != -EIO ? plan->count : plan->next + count;
	plan->attempts = 0;
	return result == -ESHUTDOWN ? result : ROUND_WORKED;
}

/* Merging makes garbage, for which a full group that has lost members has no room. */
static bool can_afford(struct jobs *jobs, const struct layer_range *range)
{
	const struct layer *const layer = layer_find(jobs->set, range->layer);
	const uint8_t group = layer ? layer->placement.group : CACHE_GROUP;

	return !space_is_short(jobs->set, group) ||
	       !(jobs->store->groups[group].awaited_members || space_overdrawn(jobs->set, group));
}

/* One segment may update terabytes of ranges, and the journal is not its volume's alone. */
static bool keeps_writers_waiting(const struct jobs *jobs, const struct segment *victim)
{
	return jobs->store->groups[victim->shape.placement.group].space_waiters &&
	       platform_now_ns() - jobs->plan.made_ns > LONGEST_FORCED_NS;
}

int home_round(struct jobs *jobs, const struct selection *selection)
{
	struct home_plan *const plan = &jobs->plan;
	struct segment *const victim = store_segment(jobs->store, plan->id);
	const uint64_t asker = UINT64_C(1) << selection->group;

	if (jobs->refused_groups & asker) {
		jobs->refused_groups &= ~asker;
		return -ENOSPC;
	}
	/* A plan is finished whoever asks, or two E-regions would keep replacing each other's. */
	if (!victim || victim->shape.serial != plan->serial || !round_may_move(jobs, victim))
		return choose(jobs, selection) ? ROUND_WORKED : ROUND_IDLE;
	if (plan->next < plan->count && !keeps_writers_waiting(jobs, victim) &&
	    can_afford(jobs, &plan->ranges[plan->next]))
		return merge_next(jobs, plan);

	/* What is left: zeroings, blocks that were being overwritten, and those of volumes in a
	 * log. */
	struct move move = { .sources = { victim },
			     .source_count = 1,
			     .purpose = PURPOSE_DESTAGE,
			     .temperature = TEMPERATURE_FRESH };
	const uint64_t owner = UINT64_C(1) << victim->shape.placement.group;
	const int result = round_move_or_make_room(jobs, &move);

	/* With no room for it, another E-region may still have some. */
	if (result < 0)
		plan->id = 0;
	/* Or its own group would only ever make plans, and take that for progress. */
	if (result == -ENOSPC && selection->group != SELECT_ANY_GROUP)
		jobs->refused_groups |= owner & ~asker;
	return result;
}

void home_convert(struct jobs *jobs, struct layer *layer)
{
	const uint64_t address = layer->homed_to;
	struct extent extent;

	/* What cannot be read is passed over, like a hole. */
	map_lookup(&layer->map, address, MAX_VOLUME_BLOCKS - address, &extent);

	const struct layer_range range = home_of(jobs, layer, address);
	uint64_t end = address + extent.blocks;

	if (location_is_data(extent.location)) {
		const struct census census = take_census(jobs, &range);
		int result = census.orderly ? 0 : -EINTR;

		for (uint32_t attempt = 0;
		     attempt < MOST_ATTEMPTS && (result == -EINTR || result == -EAGAIN); attempt++)
			result = merge(jobs, &range, 1, is_dense(&range, census.blocks),
				       MOVE_TO_CONVERT);
		end = range.end;
	}
	if (layer->homed_to == address)
		layer->homed_to = end;
}
