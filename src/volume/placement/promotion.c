#include "volume/placement/promotion.h"

#include <string.h>

#include "runtime/platform.h"
#include "volume/volume.h"

/* A volume and its snapshots share their branch, and so their heat. */
static struct heat_touch touch_of(const struct layer *layer)
{
	return (struct heat_touch){ .space = layer->branch,
				    .now = (uint32_t)(platform_now_ns() / SECOND_NS),
				    .window = layer->destination.handling.cold_after_seconds };
}

static void want_promotion(struct volume_set *set, uint32_t layer, uint64_t cell)
{
	struct promotion_tracker *const tracker = &set->tracker;

	for (struct layer_range *range = tracker->wanted;
	     range < tracker->wanted + tracker->wanted_count; range++) {
		if (range->layer == layer && range->address <= cell && cell <= range->end) {
			range->end = max_u64(range->end, cell + HEAT_CELL_BLOCKS);
			return;
		}
	}
	if (tracker->wanted_count == MOST_PROMOTIONS)
		return;
	tracker->wanted[tracker->wanted_count++] =
		(struct layer_range){ layer, cell, cell + HEAT_CELL_BLOCKS };
	store_call_attention(set->store);
}

void promotion_note_read(struct volume_set *set, const struct layer *top,
			 const struct segment *segment, uint64_t address, uint64_t blocks)
{
	const struct placement *const placement = &segment_shape(segment)->placement;
	struct heat_touch touch = touch_of(top);

	for (uint64_t done = 0; done < blocks; done += touch.blocks) {
		touch.address = address + done;
		touch.blocks = heat_cell_blocks(touch.address, blocks - done);
		if (heat_note(&set->tracker.heat, store_cache(set->store)->limit_bytes / 128,
			      &touch) &&
		    placement->group == top->destination.handling.cold_group)
			want_promotion(set, map_layer(&top->map),
				       round_down(touch.address, HEAT_CELL_BLOCKS));
	}
}

bool promotion_is_hot(const struct volume_set *set, const struct layer *layer, uint64_t address,
		      uint64_t *blocks)
{
	struct heat_touch touch = touch_of(layer);

	touch.address = address;

	const bool hot = heat_is_hot(&set->tracker.heat, &touch);

	do
		touch.address += heat_cell_blocks(touch.address, HEAT_CELL_BLOCKS);
	while (touch.address < address + *blocks && heat_is_hot(&set->tracker.heat, &touch) == hot);
	*blocks = min_u64(*blocks, touch.address - address);
	return hot;
}

uint32_t promotion_take(struct volume_set *set, struct layer_range ranges[MOST_PROMOTIONS])
{
	const uint32_t count = set->tracker.wanted_count;

	memcpy(ranges, set->tracker.wanted, count * sizeof(*ranges));
	set->tracker.wanted_count = 0;
	return count;
}
