#include "jobs/migrate/convert.h"

#include "jobs/move/home_range.h"
#include "jobs/move/sources.h"
#include "jobs/scheduler.h"
#include "runtime/platform.h"
#include "segment/write/stream.h"

#define LOOKUPS_PER_ROUND 4096
#define RETRY_NS (10 * SECOND_NS)

/* How far a layer's conversion has got. */
struct conversion {
	uint64_t homed_to; /* in a conversion to e-region, the ranges before this are in order */
	uint64_t placed_to;
	uint64_t retry_at_ns;
	uint32_t attempts; /* at the next home range */
	bool failed;	   /* somewhere in this walk of the map */
};

/* Returns the next segment that holds misplaced blocks, or NULL after this round's look-ups. */
static struct segment *find_misplaced(struct round *round, struct layer *layer,
				      struct conversion *conversion)
{
	struct extent extent;

	for (uint32_t steps = 0;
	     steps < LOOKUPS_PER_ROUND && conversion->placed_to < MAX_VOLUME_BLOCKS; steps++) {
		const uint64_t address = conversion->placed_to;

		if (map_lookup(layer_map(layer), address, MAX_VOLUME_BLOCKS - address, &extent))
			conversion->failed = true;

		struct segment *const segment =
			table_segment(round->store, location_segment(extent.location));

		if (segment && layer_misplaced(layer, segment)) {
			if (segment_is_open(segment) || !segment_is_settled(segment) ||
			    sources_is_movable(round->scheduler, segment))
				return segment;
			conversion->failed = true;
		}
		conversion->placed_to += extent.blocks;
	}
	return NULL;
}

/* The steps of a conversion return ROUND_WORKED, or an error if they have given something up. */
static int end_walk(struct round *round, struct layer *layer, struct conversion *conversion)
{
	layer_end_conversion(layer, !conversion->failed);
	conversion->retry_at_ns = conversion->failed ? platform_now_ns() + RETRY_NS : 0;
	conversion->failed = false;
	conversion->placed_to = 0;
	store_want_checkpoint(round->store);
	store_note_progress(round->store);
	return conversion->retry_at_ns ? -EIO : ROUND_WORKED;
}

static int move_out_of(struct round *round, struct segment *segment, struct conversion *conversion)
{
	struct move move = { .sources = { segment },
			     .source_count = 1,
			     .reason = MOVE_TO_CONVERT,
			     .purpose = PURPOSE_DESTAGE,
			     .temperature = TEMPERATURE_FRESH };
	const int result = sources_move(round, &move);

	if (result && result != -EAGAIN && result != -EINTR) {
		conversion->failed = true;
		conversion->placed_to = MAX_VOLUME_BLOCKS;
		return result;
	}
	/* Entries that could not be read leave the extent where it is. */
	if (!result && !move.moved_items) {
		conversion->failed = true;
		conversion->placed_to++;
	}
	return ROUND_WORKED;
}

/* It is idle if another round is busy with the next segment. One with a suspect tail is seen to. */
static int place_next(struct round *round, struct layer *layer, struct conversion *conversion)
{
	const uint32_t number = layer_conversions(layer);
	struct segment *const segment = find_misplaced(round, layer, conversion);

	if (!segment)
		return conversion->placed_to >= MAX_VOLUME_BLOCKS &&
				       number == layer_conversions(layer)
			       ? end_walk(round, layer, conversion)
			       : ROUND_WORKED;
	if (segment_is_open(segment))
		stream_close_segment(round->store, segment);
	else if (!segment_is_settled(segment))
		segment_await_applied(round->store, segment);
	else
		return sources_is_busy(round, segment) ? ROUND_IDLE
						       : move_out_of(round, segment, conversion);
	return ROUND_WORKED;
}

static int home_next(struct round *round, struct layer *layer, struct conversion *conversion)
{
	const uint64_t address = conversion->homed_to;
	struct extent extent;

	/* What cannot be read is passed over, like a hole. */
	map_lookup(layer_map(layer), address, MAX_VOLUME_BLOCKS - address, &extent);
	if (!location_is_data(extent.location)) {
		conversion->homed_to += extent.blocks;
		return ROUND_WORKED;
	}

	const struct layer_range range = home_range_of(round, layer, address);
	const struct home_contents contents = home_range_examine(round, &range);
	const bool dense = home_range_is_dense(&range, contents.blocks);
	const int result =
		contents.orderly ? 0
				 : home_range_consolidate(round, &range, 1, dense, MOVE_TO_CONVERT);

	if ((result == -EINTR || result == -EAGAIN) && ++conversion->attempts < HOME_RANGE_ATTEMPTS)
		return ROUND_WORKED;
	conversion->homed_to = range.end;
	conversion->attempts = 0;
	return result == -ENOSPC ? result : ROUND_WORKED;
}

static struct conversion *find_conversion(const struct side_table *table, const struct layer *layer)
{
	return side_table_find(table, sizeof(struct conversion), layer_id(layer),
			       layer_conversions(layer));
}

static int convert_layer(struct round *round, struct layer *layer)
{
	side_table_prune(round->state, sizeof(struct conversion), layer_exists, round->set);

	struct conversion *const conversion = side_table_get(
		round->state, sizeof(*conversion), layer_id(layer), layer_conversions(layer));

	if (layer_handling(layer)->mode != MODE_E_REGION ||
	    conversion->homed_to >= MAX_VOLUME_BLOCKS)
		return place_next(round, layer, conversion);
	return home_next(round, layer, conversion);
}

/*
 * After a step that gave something up there is more to do at once. But it is no help to writers who
 * are about to be failed, and a conversion that keeps failing would keep them waiting for ever.
 */
static int judge_step(const struct round *round, int result)
{
	return result < 0 && !round->shift->alone ? ROUND_WORKED : result;
}

static int convert(struct round *round)
{
	for (struct layer *layer = NULL; (layer = layer_next_to_convert(round->set, layer));) {
		const struct conversion *const conversion = find_conversion(round->state, layer);

		if (!conversion || conversion->retry_at_ns <= platform_now_ns())
			return judge_step(round, convert_layer(round, layer));
		scheduler_wake_at(round, conversion->retry_at_ns);
	}
	return ROUND_IDLE;
}

static void free_conversions(void *table)
{
	side_table_free(table);
}

const struct job convert_job = { convert, sizeof(struct side_table),
				 .free_state = free_conversions };

bool convert_is_under_way(const struct scheduler *scheduler, uint64_t *blocks, bool *stuck)
{
	const struct side_table *const table = scheduler_state(scheduler, &convert_job, 0);
	bool any = false;

	*blocks = 0;
	*stuck = false;
	for (struct layer *layer = NULL; (layer = layer_next_to_convert(scheduler->set, layer));) {
		const struct conversion *const conversion = find_conversion(table, layer);

		any = true;
		*stuck |= conversion && conversion->retry_at_ns;
		*blocks += layer_data_blocks(layer);
	}
	return any;
}

void convert_retry(struct scheduler *scheduler)
{
	const struct side_table *const table = scheduler_state(scheduler, &convert_job, 0);

	for (struct layer *layer = NULL; (layer = layer_next_to_convert(scheduler->set, layer));) {
		struct conversion *const conversion = find_conversion(table, layer);

		if (conversion)
			conversion->retry_at_ns = 0;
	}
	store_call_attention(scheduler->store);
}
