/*
 * Moving a layer's blocks to its placement, after that has changed. The map itself says what is
 * left to do, so after a restart the walk simply begins again.
 */
#include "jobs/round.h"
#include "runtime/platform.h"
#include "segment/stream.h"

#define LOOKUPS_PER_ROUND 4096
#define RETRY_NS (10 * SECOND_NS)

/* Returns the next segment that holds misplaced blocks, or NULL at the end of this round's
 * look-ups. */
static struct segment *find_misplaced(struct jobs *jobs, struct layer *layer)
{
	struct extent extent;

	for (uint32_t steps = 0;
	     steps < LOOKUPS_PER_ROUND && layer->converted_to < MAX_VOLUME_BLOCKS; steps++) {
		const uint64_t address = layer->converted_to;

		if (map_lookup(&layer->map, address, MAX_VOLUME_BLOCKS - address, &extent))
			layer->conversion_failed = true;

		struct segment *const segment =
			store_segment(jobs->store, location_segment(extent.location));

		if (segment && layer_misplaced(layer, segment)) {
			if (segment->open || segment->unapplied_from != POSITION_NONE ||
			    segment->state.suspect_from != POSITION_NONE ||
			    round_may_move(jobs, segment))
				return segment;
			layer->conversion_failed = true;
		}
		if (layer->converted_to == address)
			layer->converted_to += extent.blocks;
	}
	return NULL;
}

static void end_walk(struct jobs *jobs, struct layer *layer)
{
	layer->converting = layer->conversion_failed;
	layer->conversion_retry_at_ns = layer->conversion_failed ? platform_now_ns() + RETRY_NS : 0;
	layer->conversion_failed = false;
	layer->converted_to = 0;
	store_want_checkpoint(jobs->store);
	condition_broadcast(&jobs->store->progress);
}

static void convert(struct jobs *jobs, struct layer *layer)
{
	struct segment *const segment = find_misplaced(jobs, layer);
	struct move move = { .sources = { segment },
			     .source_count = 1,
			     .reason = MOVE_TO_CONVERT,
			     .purpose = PURPOSE_DESTAGE,
			     .temperature = TEMPERATURE_FRESH };

	if (!segment) {
		if (layer->converted_to >= MAX_VOLUME_BLOCKS)
			end_walk(jobs, layer);
	} else if (segment->open) {
		stream_close_segment(jobs->store, segment);
	} else if (!round_may_move(jobs, segment)) {
		condition_wait_for(&jobs->store->attention, MILLISECOND_NS);
	} else {
		const int result = round_move(jobs, &move);

		if (result == -ENOSPC && clean_make_room(jobs, move.full_group) == ROUND_WORKED)
			return;
		if (result && result != -EAGAIN) {
			layer->conversion_failed = true;
			layer->converted_to = MAX_VOLUME_BLOCKS;
		}
		/* Entries that could not be read leave the extent where it is. */
		if (!result && !move.moved_items) {
			layer->conversion_failed = true;
			layer->converted_to++;
		}
	}
}

int convert_round(struct jobs *jobs)
{
	const struct volume_set *const set = jobs->set;
	bool any = false;

	for (size_t i = 0; i < set->layer_count && jobs->set->conversions_wanted; i++) {
		struct layer *const layer = set->layers[i];

		any |= layer->converting && !layer->erasing;
		if (layer->converting && !layer->erasing &&
		    layer->conversion_retry_at_ns <= platform_now_ns()) {
			if (layer->siting.handling.mode == MODE_E_REGION &&
			    layer->homed_to < MAX_VOLUME_BLOCKS)
				home_convert(jobs, layer);
			else
				convert(jobs, layer);
			return ROUND_WORKED;
		}
	}
	jobs->set->conversions_wanted = any;
	return ROUND_IDLE;
}
