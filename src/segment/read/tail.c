#include "segment/read/tail.h"

#include <errno.h>
#include <string.h>

#include "runtime/platform.h"
#include "segment/read/fetch.h"
#include "segment/read/rows.h"
#include "segment/read/walk.h"
#include "store/health.h"

#define CHECK_ROWS 64
#define HEADER_ATTEMPTS 3

struct tail {
	struct store *store;
	struct segment *segment;
	uint32_t durable;
	uint32_t *checksums; /* by position */
	struct entry_list found;
	uint32_t torn_at; /* the first block that is not whole, or POSITION_NONE */
	bool doubts_zeroes;
};

static void follow_chain(struct tail *tail, struct walk *walk, bool with_moved)
{
	struct segment_state *const state = &tail->segment->state;
	const struct record *const record = &walk->record;

	while (walk_next(walk)) {
		tail->durable = max_u32(tail->durable, record->summary.durable);
		memcpy(&tail->checksums[record->position + 1], record->checksums,
		       record->summary.block_count * sizeof(uint32_t));
		index_note_order(tail->segment, record->position, walk->position, record->order);
		for (uint32_t i = 0; i < record->summary.entry_count; i++)
			state->zero_entry_count += record->entries[i].kind == ENTRY_ZERO;
		if (with_moved || !record->summary.moved)
			entry_list_add(&tail->found, record->entries, record->summary.entry_count);
	}
	state->length = max_u32(
		state->length,
		(uint32_t)round_up(walk->position, shape_stripe_blocks(&tail->segment->shape)));
	if (walk->reached_footer)
		tail->durable = walk->position;
}

/* Adds the parts of `entry`, which is within the buffer, that are whole. */
static void keep_whole_parts(struct tail *tail, struct entry entry, const bool *failures,
			     struct entry_list *list)
{
	if (entry.kind == ENTRY_FRAME) {
		if (memchr(failures, true, entry_span_blocks(&entry)))
			tail->torn_at = min_u32(tail->torn_at, entry.position);
		else
			entry_list_add(list, &entry, 1);
		return;
	}
	while (entry.blocks) {
		struct entry part = entry;

		for (part.blocks = 1;
		     part.blocks < entry.blocks && failures[part.blocks] == failures[0];)
			part.blocks++;
		if (failures[0])
			tail->torn_at = min_u32(tail->torn_at, part.position);
		else
			entry_list_add(list, &part, 1);
		entry.address += part.blocks;
		entry.position += part.blocks;
		entry.blocks -= part.blocks;
		failures += part.blocks;
	}
}

/* Reads the entries from `first` to `end`, which are consecutive on disk, in one go. */
static void check_entries(struct tail *tail, const struct entry *first, const struct entry *end,
			  uint8_t *buffer, struct entry_list *list)
{
	const uint32_t start = first->position;
	bool failures[SUMMARY_MAX_BLOCKS] = { false };
	const struct fetch fetch = { .segment = tail->segment,
				     .position = start,
				     .blocks = end[-1].position +
					       (uint32_t)entry_span_blocks(&end[-1]) - start,
				     .buffer = buffer,
				     .checksums = &tail->checksums[start],
				     .failures = failures,
				     .probing = true };

	fetch_run(tail->store, &fetch);
	for (uint32_t i = 0; i < fetch.blocks && tail->doubts_zeroes; i++)
		failures[i] |= fetch.checksums[i] == store_zero_checksum(tail->store);
	for (const struct entry *entry = first; entry < end; entry++)
		keep_whole_parts(tail, *entry, &failures[entry->position - start], list);
}

static void keep_whole_entries(struct tail *tail, struct entry_list *list)
{
	const struct entry *const last = tail->found.entries + tail->found.count;
	const struct shape *const shape = &tail->segment->shape;
	uint8_t *buffer = NULL;
	struct sweep sweep;

	sweep_init(&sweep, tail->store, tail->segment,
		   window_data_columns(tail->store, tail->segment),
		   tail->segment->state.length / shape->parity.data);
	for (const struct entry *entry = tail->found.entries, *end; entry < last; entry = end) {
		end = entry + 1;
		if (entry->kind == ENTRY_ZERO || entry->position < tail->durable) {
			entry_list_add(list, entry, 1);
			continue;
		}
		while (end < last && end->kind != ENTRY_ZERO &&
		       (uint64_t)end->position + (slot_first_grain(end->slot) != 0) ==
			       end[-1].position + entry_span_blocks(&end[-1]))
			end++;
		buffer = buffer
				 ?: wait_allocate_blocks(
					    min_u32(SUMMARY_MAX_BLOCKS,
						    shape_blocks(&tail->segment->shape)));
		sweep_advance(&sweep, shape_first_row(shape, entry->position), true);
		check_entries(tail, entry, end, buffer, list);
	}
	sweep_free(&sweep);
	platform_free(buffer);
}

/* The first position from which the working members do not all agree, or POSITION_NONE. */
static uint32_t find_disagreement(struct tail *tail, uint32_t from, uint32_t end)
{
	const struct shape *const shape = &tail->segment->shape;
	const uint32_t columns =
		rows_all_columns(shape) & ~health_absent_columns(tail->store, shape);
	const uint32_t end_row =
		(uint32_t)divide_up(end, shape_stripe_blocks(shape)) * shape->chunk_rows;
	uint32_t found = POSITION_NONE;
	struct sweep sweep;
	struct rows rows;

	sweep_init(&sweep, tail->store, tail->segment, columns, end_row);
	rows_init(&rows, tail->store, tail->segment, CHECK_ROWS, NULL);
	for (uint32_t first = from / shape_stripe_blocks(shape) * shape->chunk_rows;
	     first < end_row && found == POSITION_NONE; first += CHECK_ROWS) {
		sweep_advance(&sweep, first, true);
		rows_read(&rows, first, min_u32(CHECK_ROWS, end_row - first), columns, true);
		for (uint32_t row = 0; row < rows.count && found == POSITION_NONE; row++)
			if (rows.readable[row] != columns || !rows_agree(&rows, row))
				found = shape_position_at(shape, 0, first + row);
	}
	rows_free(&rows);
	sweep_free(&sweep);
	return found;
}

static bool footer_is_whole(struct tail *tail, const struct footer *footer)
{
	if (footer->length != tail->segment->state.length ||
	    footer->length + order_footer_blocks(&tail->segment->shape, footer) >
		    shape_blocks(&tail->segment->shape) ||
	    footer->entry_count > shape_most_frames(&tail->segment->shape))
		return false;
	tail->segment->state.entry_count = footer->entry_count;
	tail->segment->state.entry_bytes = footer->entry_bytes;

	const uint32_t blocks = index_footer_span(tail->segment);
	const struct fetch fetch = { .segment = tail->segment,
				     .position = footer->length,
				     .blocks = blocks,
				     .buffer = wait_allocate_blocks(blocks),
				     .probing = true };
	const int result = fetch_run(tail->store, &fetch);

	platform_free(fetch.buffer);
	return !result &&
	       find_disagreement(tail, footer->length, footer->length + blocks) == POSITION_NONE;
}

/* A member that is missing cannot be asked whether it had its share. */
static bool lacks_a_member(struct store *store, const struct shape *shape)
{
	for (uint32_t column = 0; column < parity_width(shape->parity); column++)
		if (shape->columns[column].slot != SLOT_NONE &&
		    !member_working(store_column_member(store, shape, column)))
			return true;
	return false;
}

bool tail_lacks_a_header(struct store *store, const struct shape *shape)
{
	struct header header;

	for (uint32_t column = 0; column < parity_width(shape->parity); column++) {
		struct member *const member = store_column_member(store, shape, column);

		if (member_working(member) &&
		    (tail_read_header(member, shape->columns[column].zone, &header) ||
		     header.shape.nonce != shape->nonce))
			return true;
	}
	return false;
}

/* The segment will be cut short there, and that cannot be in the middle of a stripe group. */
static void mark_suspect(const struct tail *tail)
{
	const struct shape *const shape = &tail->segment->shape;
	const uint32_t row =
		index_cut_row(tail->store, tail->segment, shape_row_of(shape, tail->torn_at));

	segment_suspect(tail->store, tail->segment, shape_position_at(shape, 0, row));
}

bool tail_recover(struct store *store, struct segment *segment, uint32_t from, bool salvaging,
		  struct entry_list *list)
{
	struct segment_state *const state = &segment->state;
	struct tail tail = { .store = store,
			     .segment = segment,
			     .durable = from,
			     .checksums = wait_allocate(shape_blocks(&segment->shape) *
							sizeof(uint32_t)),
			     .torn_at = POSITION_NONE };
	struct walk walk;

	walk_init(&walk, store, segment, from, walk_written_limit(store, segment));
	follow_chain(&tail, &walk, salvaging);
	walk_free(&walk);
	/*
	 * A freed zone may read as zeroes, which would complete a torn write of zeroes that
	 * recovery dropped. So a salvage believes none, and recovery leaves nothing live in such a
	 * segment.
	 */
	if (tail.durable < state->length && (salvaging || !tail.durable) &&
	    tail_lacks_a_header(store, &segment->shape)) {
		tail.doubts_zeroes = salvaging;
		tail.torn_at = tail.durable;
	}
	if (tail.found.count)
		keep_whole_entries(&tail, list);
	if (walk.first_gap < tail.durable)
		store_report(
			store, "data-lost", NULL,
			"a summary in segment %u is beyond repair, so the writes that it described are lost",
			segment->shape.id);
	else
		tail.torn_at = min_u32(tail.torn_at, walk.first_gap);
	if (tail.durable < state->length)
		tail.torn_at =
			min_u32(tail.torn_at,
				lacks_a_member(store, &segment->shape)
					? tail.durable
					: find_disagreement(&tail, tail.durable, state->length));
	state->has_footer = walk.reached_footer && !lacks_a_member(store, &segment->shape) &&
			    footer_is_whole(&tail, &walk.footer);
	segment->durable = state->length;
	segment_changed(store, segment);
	if (tail.torn_at != POSITION_NONE)
		mark_suspect(&tail);
	/* Like the checksums, the stripe table takes memory only once the segment is read. */
	if (!segment->checksums) {
		platform_free(segment->order);
		segment->order = NULL;
	}
	platform_free(tail.checksums);
	platform_free(tail.found.entries);
	return walk.first_gap >= tail.durable;
}

int tail_read_header(struct member *member, uint32_t zone, struct header *header)
{
	_Alignas(BLOCK_BYTES) uint8_t block[BLOCK_BYTES];
	const struct block_address address = store_address(member_store(member), NULL, zone);
	int result = -EIO;

	for (int attempt = 0; attempt < HEADER_ATTEMPTS && result && member_readable(member);
	     attempt++) {
		result = device_transfer(member_device(member), DEVICE_READ, zone, 0, 1, block);
		if (result == -ENODEV)
			health_note(member, DEVICE_READ, result);
	}
	if (result || block_verify(block, &address) != BLOCK_HEADER || header_decode(header, block))
		return -EIO;

	const struct column place = header->shape.columns[header->column];

	return place.zone == zone && place.slot == member_slot(member) ? 0 : -EIO;
}

void tail_find_footer(struct store *store, struct segment *segment)
{
	_Alignas(BLOCK_BYTES) uint8_t block[BLOCK_BYTES];
	const uint32_t last = shape_blocks(segment_shape(segment)) - 1;
	const struct block_address address = store_address(store, segment_shape(segment), last);
	const struct fetch fetch = {
		.segment = segment, .position = last, .blocks = 1, .buffer = block, .probing = true
	};
	struct footer footer;

	if (walk_written_limit(store, segment) <= last || fetch_run(store, &fetch) ||
	    block_verify(block, &address) != BLOCK_FOOTER || footer_decode(&footer, block) ||
	    footer.length > last || footer.length % shape_stripe_blocks(segment_shape(segment)) ||
	    footer.entry_count > shape_most_frames(segment_shape(segment)))
		return;
	segment->state.length = segment->durable = footer.length;
	segment->state.entry_count = footer.entry_count;
	segment->state.entry_bytes = footer.entry_bytes;
	segment->state.has_footer = true;
}
