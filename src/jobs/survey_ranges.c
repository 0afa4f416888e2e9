/*
 * Finding the blocks of a range of addresses, from the map alone.
 *
 * The map does not know their sequence numbers, so the copies get a new one. Neighbours thus share
 * a number, and one entry.
 */
#include "jobs/survey.h"
#include "runtime/platform.h"
#include "segment/health.h"
#include "volume/write.h"

#define LOOKUPS_BETWEEN_PAUSES 2048

struct search {
	struct survey *survey;
	struct volume_set *set;
	const struct move *move;
};

/* Shortens `*blocks` to where the answer changes. */
static bool takes(const struct search *search, const struct layer *layer,
		  const struct segment *segment, uint64_t address, uint64_t *blocks)
{
	const uint64_t cold_from =
		segment->state.touched + layer->siting.handling.cold_after_seconds;

	/* A torn tail is protection's to copy. */
	if (segment->dying || segment->state.suspect_from != POSITION_NONE ||
	    health_awaits_members(search->set->store, &segment->shape))
		return false;
	if (search->move->reason == MOVE_TO_PROMOTE && !layer_is_cold(layer, segment))
		return false;
	if (search->move->reason == MOVE_TO_DEMOTE &&
	    (!layer->siting.cold_lane || layer_is_cold(layer, segment) ||
	     cold_from >= platform_wall_seconds() ||
	     warmth_is_hot(search->set, layer, address, blocks)))
		return false;
	return !layer->volume || !write_in_flight(layer->volume, address, blocks);
}

/* Looks at the extent with which a range starts, and steps past it. */
static int step(struct search *search, struct layer_range *range)
{
	struct layer *const layer = layer_find(search->set, range->layer);
	struct extent extent = { range->end - range->address, LOCATION_HOLE };
	const int result = layer && !layer->erasing
				   ? map_lookup(&layer->map, range->address, extent.blocks, &extent)
				   : 0;
	struct segment *const segment =
		location_is_data(extent.location)
			? store_segment(search->set->store, location_segment(extent.location))
			: NULL;

	search->survey->worked_blocks++;
	if (segment && takes(search, layer, segment, range->address, &extent.blocks)) {
		const struct item item = {
			.entry = { survey_new_sequence(search->survey, search->set->store, layer),
				   range->address, extent.blocks, layer->branch,
				   location_position(extent.location), ENTRY_DATA },
			.segment = segment->shape.id,
			.layer = range->layer,
			.temperature = (uint8_t)search->move->temperature,
			.cold = search->move->reason == MOVE_TO_DEMOTE,
		};

		segment_pin(segment);
		survey_append(search->survey, &item);
		search->survey->worked_blocks += extent.blocks - 1;
	}
	range->address += extent.blocks;
	return result;
}

int survey_ranges(struct survey *survey, struct volume_set *set, const struct move *move)
{
	struct search search = { survey, set, move };
	int result = 0;

	survey->count = 0;
	for (uint32_t steps = 1; survey->source < move->range_count &&
				 survey->count < survey_most_items(set) && !result;
	     steps++) {
		struct layer_range *const range = &move->ranges[survey->source];

		if (move->most_blocks && survey->worked_blocks >= move->most_blocks)
			survey->source = move->range_count;
		else if (range->address >= range->end)
			survey->source++;
		else
			result = step(&search, range);
		if (steps % LOOKUPS_BETWEEN_PAUSES == 0)
			wait_briefly();
	}
	return result;
}

void survey_unpin(struct survey *survey, struct store *store)
{
	for (size_t i = 0; i < survey->count; i++)
		segment_unpin(store, store_segment(store, survey->items[i].segment));
}
