/*
 * Moving blocks between a volume's group and its cold group. A sweep of the map takes down, in
 * address order, what has been neither written nor read often for long enough. A group that runs
 * short gives up its oldest segments at once.
 */
#include "jobs/round.h"
#include "runtime/platform.h"
#include "volume/lane.h"
#include "volume/space.h"

#define ROUND_BLOCKS 16384
#define MOST_EXAMINED 4096

/* A layer is swept this often in the time that it takes to go cold. */
#define SWEEPS 4

/* So that a pool that is restarted every day still gets its sweeps. */
#define FIRST_SWEEP_NS (60 * SECOND_NS)

static bool is_tiered(const struct layer *layer)
{
	return layer->siting.cold_lane && !layer->erasing;
}

static uint64_t warm_blocks(const struct layer *layer)
{
	return layer->map.data_blocks -
	       layer->map.description.blocks_by_group[layer->siting.handling.cold_group];
}

/* Room in the cold group is never made by eviction from it, which could lead back here. */
static int move_down(struct jobs *jobs, struct move *move)
{
	move->reason = MOVE_TO_DEMOTE;
	move->purpose = PURPOSE_DESTAGE;
	move->temperature = TEMPERATURE_FRESH;
	jobs->evicting = true;

	int result = round_move(jobs, move);

	if (result == -ENOSPC && clean_make_room(jobs, move->full_group) == ROUND_WORKED)
		result = -EAGAIN;
	jobs->evicting = false;
	return result;
}

static bool may_evict(struct jobs *jobs, const struct segment *segment)
{
	return segment->demoted_in != jobs->set->tier_changes && round_may_move(jobs, segment);
}

static uint64_t recency(const struct segment *segment)
{
	return segment->state.touched << 24 | (segment->birth & 0xffffff);
}

static void choose_oldest(struct jobs *jobs, const struct family *family, struct move *move)
{
	const uint32_t margin = space_account(jobs->set, family->placement.group)->margin_zones;
	const uint64_t segment_blocks = space_segment_blocks(jobs->set, &family->placement);
	const uint32_t most = (uint32_t)clamp_u64(min_u64(margin, ROUND_BLOCKS / segment_blocks), 1,
						  MOVE_MOST_SOURCES);
	uint32_t examined = 0;

	list_for_each(link, &family->segments) {
		struct segment *const segment = CONTAINER_OF(link, struct segment, family_link);

		if (!may_evict(jobs, segment))
			continue;
		round_offer(move, segment, recency);
		if (++examined == MOST_EXAMINED)
			break;
	}
	move->source_count = min_u32(move->source_count, most);
}

int tier_evict_round(struct jobs *jobs, uint8_t group)
{
	const struct volume_set *const set = jobs->set;
	const uint32_t changes = set->tier_changes;
	const struct family *last = NULL;
	struct move move = { 0 };

	for (size_t i = 0; i < set->layer_count && changes && !jobs->evicting; i++) {
		const struct layer *const layer = set->layers[i];

		if (!is_tiered(layer) || layer->placement.group != group ||
		    layer->siting.lane->family == last ||
		    !layer->map.description.blocks_by_group[group])
			continue;

		struct move found = { 0 };

		last = layer->siting.lane->family;
		choose_oldest(jobs, last, &found);
		if (found.source_count &&
		    (!move.source_count || recency(found.sources[0]) < recency(move.sources[0])))
			move = found;
	}
	if (!move.source_count)
		return ROUND_IDLE;
	for (uint32_t i = 0; i < move.source_count; i++)
		segment_pin(move.sources[i]);

	const int result = move_down(jobs, &move);

	for (uint32_t i = 0; i < move.source_count; i++) {
		if (!result)
			move.sources[i]->demoted_in = changes;
		else if (result == -EIO)
			round_put_off(move.sources[i]);
		segment_unpin(jobs->store, move.sources[i]);
	}
	return result == -ENOSPC || result == -ESHUTDOWN ? result : ROUND_WORKED;
}

/* The layer whose blocks a reader sees at the start of a range. */
static void find_owner(struct jobs *jobs, struct layer_range *range)
{
	struct extent extent;

	for (struct layer *layer = layer_find(jobs->set, range->layer); layer;
	     layer = layer->parent) {
		range->layer = layer->map.layer;
		if (map_lookup(&layer->map, range->address, range->end - range->address, &extent) ||
		    extent.location != LOCATION_HOLE || extent.blocks < range->end - range->address)
			return;
	}
}

static void promote(struct jobs *jobs)
{
	struct warmth *const warmth = &jobs->set->warmth;
	struct layer_range ranges[MOST_PROMOTIONS];
	struct move move = { .reason = MOVE_TO_PROMOTE,
			     .ranges = memcpy(ranges, warmth->promotions, sizeof(ranges)),
			     .range_count = warmth->promotion_count,
			     .most_blocks = ROUND_BLOCKS,
			     .purpose = PURPOSE_DESTAGE,
			     .temperature = TEMPERATURE_FRESH };

	warmth->promotion_count = 0;
	for (uint32_t i = 0; i < move.range_count; i++)
		find_owner(jobs, &ranges[i]);
	round_move(jobs, &move);
}

static uint64_t sweep_period_ns(const struct layer *layer)
{
	return max_u64(layer->siting.handling.cold_after_seconds * SECOND_NS / SWEEPS, SECOND_NS);
}

/* While users are busy, it rests for as long as it ran. */
static void sweep(struct jobs *jobs, struct layer *layer)
{
	const uint64_t began_ns = platform_now_ns(), requests = jobs->set->requests;
	struct layer_range range = { layer->map.layer, layer->demoted_to, MAX_VOLUME_BLOCKS };
	struct move move = { .ranges = &range, .range_count = 1, .most_blocks = ROUND_BLOCKS };
	const int result = move_down(jobs, &move);

	if (result != -EAGAIN)
		layer->demoted_to = range.address;
	layer->demote_at_ns = platform_now_ns();
	if (layer->demoted_to == MAX_VOLUME_BLOCKS || result == -ENOSPC) {
		layer->demoted_to = 0;
		layer->demote_at_ns += sweep_period_ns(layer);
	} else if (requests != jobs->set->requests) {
		layer->demote_at_ns += layer->demote_at_ns - began_ns;
	}
}

/* The layer whose sweep is due first, or NULL. */
static struct layer *next_due(const struct volume_set *set)
{
	const uint64_t now_ns = platform_now_ns();
	struct layer *next = NULL;

	for (size_t i = 0; i < set->layer_count; i++) {
		struct layer *const layer = set->layers[i];

		if (!is_tiered(layer))
			continue;
		if (!layer->demote_at_ns)
			layer->demote_at_ns =
				now_ns + min_u64(sweep_period_ns(layer), FIRST_SWEEP_NS);
		else if (layer->demote_at_ns <= now_ns && !warm_blocks(layer))
			layer->demote_at_ns = now_ns + sweep_period_ns(layer);
		next = !next || layer->demote_at_ns < next->demote_at_ns ? layer : next;
	}
	return next;
}

int tier_round(struct jobs *jobs)
{
	struct volume_set *const set = jobs->set;
	const bool promoting = set->warmth.promotion_count != 0;

	if (promoting)
		promote(jobs);
	if (jobs->tier_changes == set->tier_changes &&
	    (!jobs->tiers_due_ns || platform_now_ns() < jobs->tiers_due_ns))
		return promoting ? ROUND_WORKED : ROUND_IDLE;

	struct layer *const layer = next_due(set);
	const bool due = layer && layer->demote_at_ns <= platform_now_ns();

	jobs->tier_changes = set->tier_changes;
	jobs->tiers_due_ns = layer ? layer->demote_at_ns : 0;
	if (due)
		sweep(jobs, layer);
	return due || promoting ? ROUND_WORKED : ROUND_IDLE;
}
