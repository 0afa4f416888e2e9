/*
 * Finding the blocks of a range of addresses, from the map alone.
 *
 * The map does not know their sequence numbers, so the copies get a new one. Neighbours thus share
 * a number, and one entry.
 */
#include "jobs/move/steering.h"
#include "jobs/move/survey.h"
#include "runtime/platform.h"
#include "store/health.h"
#include "store/mark.h"
#include "volume/claim.h"

#define LOOKUPS_BETWEEN_PAUSES 2048

struct search {
	struct survey *survey;
	struct volume_set *set;
	const struct move *move;
};

static uint64_t taken_blocks(const struct survey *survey)
{
	return survey->taken_bytes / BLOCK_BYTES;
}

/* Shortens `*blocks` to where the answer changes. */
static bool takes(const struct search *search, const struct layer *layer,
		  const struct segment *segment, uint64_t address, uint64_t *blocks)
{
	const uint64_t cold_from =
		segment_state(segment)->touched + layer_handling(layer)->cold_after_seconds;

	/* A torn tail is tail relocation's to copy. */
	if (segment_is_condemned(segment) || segment_is_suspect(segment) ||
	    health_awaits_members(volume_set_store(search->set), segment_shape(segment)))
		return false;
	if (search->move->reason == MOVE_TO_GATHER && segment_role(segment) != SEGMENT_JOURNAL)
		return false;
	if (search->move->most_taken_blocks)
		*blocks = min_u64(*blocks,
				  search->move->most_taken_blocks - taken_blocks(search->survey));
	if (search->move->reason == MOVE_TO_PROMOTE && !layer_is_cold(layer, segment))
		return false;
	if (search->move->reason == MOVE_TO_DEMOTE &&
	    (!layer_cold_queue(layer) || layer_is_cold(layer, segment) ||
	     cold_from >= platform_wall_seconds() ||
	     promotion_is_hot(search->set, layer, address, blocks)))
		return false;
	return !layer_volume(layer) || !claim_covers(layer_volume(layer), address, blocks);
}

/*
 * A new number for the copy of a block. That is sound where the block is the layer's newest at this
 * moment: no change to it is in flight, and every later one will have a higher number.
 */
static uint64_t new_sequence(struct survey *survey, struct store *store, const struct layer *layer)
{
	if (layer_end_sequence(layer) != SEQUENCE_OPEN)
		return layer_end_sequence(layer) - 1;
	if (!survey->sequence || survey->sequence + 1 != table_next_sequence(store))
		survey->sequence = table_take_sequence(store);
	return survey->sequence;
}

static void take(struct search *search, const struct layer *layer, struct segment *segment,
		 const struct entry *found)
{
	struct item item = { .entry = *found,
			     .segment = segment_id(segment),
			     .layer = layer_id(layer),
			     .temperature = (uint8_t)search->move->temperature,
			     .cold = search->move->reason == MOVE_TO_DEMOTE };

	if (found->kind == ENTRY_DATA) {
		item.entry.sequence =
			new_sequence(search->survey, volume_set_store(search->set), layer);
		item.entry.branch = layer_branch(layer);
		mark_entry(MARK_COPY_NUMBERED, &item.entry, item.segment);
	}
	/* Such ranges are hinted ones. If a hint has changed meanwhile, the item still goes whole.
	 */
	if (search->move->sorts) {
		steering_sort_out(search->set, &item);
		item.entry.blocks = found->blocks;
	}
	segment_pin(segment);
	survey_append(search->survey, &item);
	search->survey->worked_blocks += item.entry.blocks - 1;
	search->survey->taken_bytes += entry_stored_bytes(&item.entry);
}

/*
 * A frame goes whole, with the range that has its first live block, and keeps the number
 * that its heading has. The caller has just looked it up, so its leaf is in memory.
 */
static void take_frame(struct search *search, struct layer *layer, struct segment *segment,
		       uint64_t address, location_t frame)
{
	struct entry entry = { .address = address,
			       .position = location_position(frame),
			       .kind = ENTRY_FRAME,
			       .slot = location_slot(frame) };
	uint32_t live;

	if (map_frame_blocks(layer_map(layer), address, frame, &live) || !live)
		return;
	entry_set_live(&entry, live);
	if (entry.address == address && takes(search, layer, segment, address, &(uint64_t){ 1 }))
		take(search, layer, segment, &entry);
}

/* Looks at the extent with which a range starts, and steps past it. */
static int step(struct search *search, struct layer_range *range)
{
	struct layer *const layer =
		layer_find_and_hold(search->set, range->layer, &search->survey->held_layers);
	struct extent extent = { range->end - range->address, LOCATION_HOLE };
	const int result =
		layer && !layer_is_erasing(layer)
			? map_lookup(layer_map(layer), range->address, extent.blocks, &extent)
			: 0;
	struct segment *const segment = location_is_data(extent.location)
						? table_segment(volume_set_store(search->set),
								location_segment(extent.location))
						: NULL;

	search->survey->worked_blocks++;
	if (segment && location_is_frame(extent.location))
		take_frame(search, layer, segment, range->address, extent.location);
	else if (segment && takes(search, layer, segment, range->address, &extent.blocks))
		take(search, layer, segment,
		     &(struct entry){ .address = range->address,
				      .blocks = extent.blocks,
				      .position = location_position(extent.location),
				      .kind = ENTRY_DATA });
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

		if ((move->most_blocks && survey->worked_blocks >= move->most_blocks) ||
		    (move->most_taken_blocks && taken_blocks(survey) >= move->most_taken_blocks))
			survey->source = move->range_count;
		else if (range->address >= range->end)
			survey->source++;
		else
			result = step(&search, range);
		if (steps % LOOKUPS_BETWEEN_PAUSES)
			continue;
		wait_briefly();
		if (move_interruption(move))
			break;
	}
	if (move->sorts)
		survey_group_by_stream(survey, set);
	return result;
}

void survey_unpin(struct survey *survey, struct store *store)
{
	for (size_t i = 0; i < survey->count; i++)
		segment_unpin(store, table_segment(store, survey->items[i].segment));
}
