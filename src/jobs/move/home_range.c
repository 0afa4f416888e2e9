#include "jobs/move/home_range.h"

#include <string.h>

#include "jobs/move/sources.h"
#include "segment/write/stream.h"
#include "space/space.h"
#include "volume/write_queue.h"

#define LOOKUPS_BETWEEN_PAUSES 2048
/* Blocks an extent, below which a range is not in order. */
#define ORDERLY_EXTENT_BLOCKS 128

/* Frames may share a block. */
static bool follows(location_t last, location_t next)
{
	return location_segment(last) == location_segment(next) &&
	       location_block(last) < location_block(next) + location_is_frame(next);
}

struct home_contents home_range_examine(struct round *round, const struct layer_range *range)
{
	uint64_t held = 0;
	struct layer *const layer = layer_find_and_hold(round->set, range->layer, &held);
	struct home_contents contents = { .orderly = true };
	struct extent extent;
	location_t last = 0;
	uint64_t frames = 0;

	for (uint64_t address = range->address;
	     layer && address < range->end &&
	     !map_lookup(layer_map(layer), address, range->end - address, &extent);
	     address += extent.blocks) {
		const struct segment *const segment =
			table_segment(round->store, location_segment(extent.location));

		if (!segment || !location_is_data(extent.location))
			continue;
		contents.orderly &= segment_role(segment) == SEGMENT_DATA &&
				    !layer_misplaced(layer, segment) &&
				    (!last || follows(last, extent.location));
		last = extent.location;
		frames += location_is_frame(last);
		contents.blocks += extent.blocks;
		if (++contents.extents % LOOKUPS_BETWEEN_PAUSES == 0)
			wait_briefly();
	}
	layer_release_all(round->set, &held);
	contents.orderly &=
		contents.extents - frames <= 2 + contents.blocks / ORDERLY_EXTENT_BLOCKS;
	return contents;
}

bool home_range_is_dense(const struct layer_range *range, uint64_t blocks)
{
	return blocks >= (range->end - range->address) / 8 * 7;
}

static void close_home(struct round *round, struct write_queue *queue)
{
	struct segment *const segment =
		stream_segment(class_stream(write_queue_class(queue), TEMPERATURE_HOME));

	if (segment)
		stream_close_segment(round->store, segment);
}

int home_range_consolidate(struct round *round, const struct layer_range *ranges, uint32_t count,
			   bool dense, enum move_reason reason)
{
	const struct layer *const layer = layer_find(round->set, ranges->layer);
	struct write_queue *const queue = layer ? write_queue_hold(layer_queue(layer)) : NULL;
	struct layer_range left[HOME_RANGES_AT_ONCE];
	struct move move = { .reason = reason,
			     .ranges = memcpy(left, ranges, count * sizeof(*ranges)),
			     .range_count = count,
			     .purpose = PURPOSE_DESTAGE,
			     .temperature = dense ? TEMPERATURE_HOME : TEMPERATURE_FRESH };
	const int result = sources_move(round, &move);

	if (dense && queue)
		close_home(round, queue);
	write_queue_put(queue);
	return result;
}

struct layer_range home_range_of(struct round *round, const struct layer *layer, uint64_t address)
{
	const uint64_t length = space_home_blocks(round->store, layer_placement(layer));
	const uint64_t start = round_down(address, length);

	return (struct layer_range){ layer_id(layer), start,
				     min_u64(start + length, MAX_VOLUME_BLOCKS) };
}
