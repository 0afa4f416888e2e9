#include "segment/write/layout.h"

#include "format/order.h"
#include "segment/write/stripe.h"

_Static_assert(APPEND_MAX_PIECES <= SUMMARY_MAX_ENTRIES,
	       "one record may have a part of every piece");

/* The fewest blocks that an entry adds to its record, after a frame that ends at `grain`. */
static uint32_t least_blocks(const struct entry *entry, uint32_t grain)
{
	if (entry->kind != ENTRY_FRAME)
		return entry->kind == ENTRY_DATA;
	return slot_span_blocks(slot_make(grain, slot_grains(entry->slot))) - (grain != 0);
}

/* Returns false if `limit` leaves no room for one more entry. */
static bool ready_record(struct layout *layout, const struct append *append,
			 const struct entry *entry, uint32_t limit)
{
	const uint32_t blocks = least_blocks(entry, layout->grain);
	const uint32_t needed = ENTRY_MOST_BYTES + blocks * CHECKSUM_BYTES;
	const uint32_t count = layout->record_count;

	if (count && layout->records[count - 1].room_bytes >= needed &&
	    append->placed_count - layout->records[count - 1].first_placed < SUMMARY_MAX_ENTRIES)
		return layout->end + blocks <= limit;
	if (count == (layout->shape->appended ? 1 : LAYOUT_MOST_RECORDS) ||
	    layout->end + 1 + least_blocks(entry, 0) > limit)
		return false;
	layout->grain = 0;
	layout->records[count].position = layout->end++;
	layout->records[count].first_placed = append->placed_count;
	layout->records[count].block_count = 0;
	layout->records[count].room_bytes = SUMMARY_ROOM_BYTES - order_summary_bytes(layout->shape);
	layout->record_count++;
	return true;
}

/* Returns how many blocks it adds. */
static uint32_t place_frame(struct layout *layout, struct entry *entry)
{
	const uint32_t blocks = least_blocks(entry, layout->grain);

	entry->position = layout->end - (layout->grain != 0);
	entry->slot = slot_make(layout->grain, slot_grains(entry->slot));
	layout->grain = slot_end_grain(entry->slot) % BLOCK_GRAINS;
	layout->frames++;
	layout->frame_blocks += blocks;
	return blocks;
}

/* Places a piece from block `done` on, as far as its record allows. Returns how many blocks. */
static uint64_t place(struct layout *layout, struct append *append, uint32_t piece, uint64_t done,
		      uint32_t limit)
{
	__auto_type const record = &layout->records[layout->record_count - 1];
	struct placed *const placed = &append->placed[append->placed_count++];
	struct entry *const entry = &placed->entry;
	uint32_t blocks = 0;

	placed->piece = piece;
	*entry = append->pieces[piece].entry;
	entry->position = record->position;
	if (entry->kind == ENTRY_DATA) {
		blocks = (uint32_t)min_u64(
			entry->blocks - done,
			min_u32((record->room_bytes - ENTRY_MOST_BYTES) / CHECKSUM_BYTES,
				limit - layout->end));
		entry->address += done;
		entry->blocks = blocks;
		entry->position = layout->end;
		layout->grain = 0;
	} else if (entry->kind == ENTRY_FRAME) {
		blocks = place_frame(layout, entry);
	}
	record->room_bytes -= blocks * CHECKSUM_BYTES;
	record->block_count += blocks;
	layout->end += blocks;
	return entry->blocks;
}

/*
 * Takes room for the newest entry. New sequence numbers are given out later, in order. Those that
 * stand in for them here are in order too, and as far as can be from any real one.
 */
static void charge(struct layout *layout, const struct append *append, struct entry *previous)
{
	__auto_type const record = &layout->records[layout->record_count - 1];
	const uint32_t index = append->placed_count - 1;
	struct entry entry = append->placed[index].entry;

	if (!entry.sequence)
		entry.sequence = (UINT64_C(1) << 63) + index;

	const uint32_t bytes = entry_packed_bytes(previous, &entry);

	layout->entry_bytes += bytes;
	record->room_bytes -=
		index == record->first_placed ? entry_packed_bytes(&ENTRY_ORIGIN, &entry) : bytes;
	*previous = entry;
}

void layout_cut(struct layout *layout, struct append *append, uint32_t limit)
{
	struct entry previous = layout->before;

	layout->end = layout->start;
	layout->entry_bytes = layout->record_count = append->placed_count = 0;
	layout->frames = layout->frame_blocks = layout->grain = 0;
	for (uint32_t piece = 0; piece < append->piece_count; piece++) {
		const struct entry *const entry = &append->pieces[piece].entry;

		for (uint64_t done = 0; done < entry->blocks;) {
			if (!ready_record(layout, append, entry, limit))
				return;
			done += place(layout, append, piece, done, limit);
			charge(layout, append, &previous);
		}
	}
}

/* Frames have an allowance of their own, so that the smallest can fill a segment. */
static bool has_too_many_entries(const struct segment *segment, const struct layout *layout,
				 uint32_t entries)
{
	return entries - segment->frame_entries - layout->frames >
		       shape_most_entries(&segment->shape) ||
	       entries > shape_most_frames(&segment->shape);
}

bool layout_fit(const struct store *store, const struct segment *segment, struct append *append,
		struct layout *layout)
{
	const struct shape *const shape = &segment->shape;
	const struct segment_state *const state = &segment->state;
	const uint32_t stripe = shape_stripe_blocks(shape), start = state->length,
		       blocks = shape_blocks(shape);
	uint32_t limit = min_u32(blocks, start + max_u32(stripes_batch_blocks(store, shape), 2));

	if (shape->appended)
		limit = min_u32(limit, start + ORDER_GROUP_ROWS * stripe);
	layout->shape = shape;
	layout->start = start;
	layout->before =
		state->entry_count ? segment->entries[state->entry_count - 1] : ENTRY_ORIGIN;
	for (;;) {
		layout_cut(layout, append, limit);

		const struct footer footer = { (uint32_t)round_up(layout->end, stripe),
					       state->entry_count + append->placed_count,
					       state->entry_bytes + layout->entry_bytes };
		const uint32_t needed = order_footer_blocks(shape, &footer);

		if (!append->placed_count ||
		    has_too_many_entries(segment, layout, footer.entry_count))
			return false;
		if (footer.length + needed <= blocks)
			return true;
		limit = max_u32(start, min_u32(footer.length - stripe,
					       (uint32_t)round_down(
						       blocks - min_u32(needed, blocks), stripe)));
	}
}
