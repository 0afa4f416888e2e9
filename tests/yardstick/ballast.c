/* Fills a box from inside the engine. The segments are entered in its tables, and never written. */
#include "../sim/world.h"
#include "pool/internal.h"
#include "segment/allocate.h"
#include "space/space.h"
#include "volume/account.h"
#include "volume/write_queue.h"
#include "yardstick.h"

static struct segment *take_segment(struct store *store, struct allocation_class *class)
{
	struct segment *segment;

	/* Only a checkpoint may take zones that have not been granted. */
	EXPECT(!allocate_segment(store, class, TEMPERATURE_RUN, PURPOSE_CHECKPOINT, &segment),
	       "there is no room for the ballast");
	for (uint32_t column = 0; column < parity_width(segment->shape.parity); column++) {
		const struct member *const member =
			store_column_member(store, &segment->shape, column);

		model_fill_zone(CONTAINER_OF(member_name(member), struct model_drive, name),
				segment->shape.columns[column].zone);
	}
	return segment;
}

void yardstick_ballast(uint32_t percent)
{
	const uint64_t blocks = box_status()->size_bytes / BLOCK_BYTES / 100 * percent;
	struct store *const store = &box.pool->store;
	struct layer *const layer = volume_layer(
		box_add_volume(box.design.shelves->kind, NULL, 2 * blocks * BLOCK_BYTES));

	for (uint64_t address = 0; address < blocks;) {
		struct segment *const segment =
			take_segment(store, write_queue_class(layer_queue(layer)));
		const uint32_t payload = space_payload_blocks(store, &segment->shape);

		segment_reserve_blocks(segment, payload);
		segment->state.has_footer = true;
		EXPECT(!map_assign(layer_map(layer), address, payload,
				   location_make(segment_id(segment), 0)),
		       "the ballast cannot be mapped");
		segment_close(store, segment);
		address += payload;
	}
	account_settle(&box.pool->set, layer);
	box_stop();
	box_start();
}
