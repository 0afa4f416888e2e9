#include "segment/read/degraded.h"

#include <string.h>

#include "segment/read/rows.h"

bool fetch_block_valid(const struct store *store, const struct fetch *fetch, uint32_t index)
{
	const uint8_t *const block = fetch->buffer + index * BLOCK_BYTES;

	if (fetch->checksums)
		return block_checksum(block) == fetch->checksums[index];

	const struct block_address address =
		store_address(store, &fetch->segment->shape, fetch->position + index);

	return block_verify(block, &address) != BLOCK_INVALID;
}

/* What a crash or a failed flush tore there was never the drive's to keep. It may since be cut off.
 */
static bool is_in_torn_tail(const struct segment *segment, uint32_t position)
{
	return position >= segment->state.suspect_from ||
	       (position >= segment->state.length && !segment->state.has_footer);
}

/* Blames the columns that should have given the block, and did not. */
static void blame(struct store *store, const struct fetch *fetch, const struct rows *rows,
		  uint32_t row, uint32_t index)
{
	const struct shape *const shape = &rows->shape;
	const uint32_t home = shape_column_of(shape, fetch->position + index);

	for (uint32_t column = 0; column < parity_width(shape->parity); column++) {
		struct member *const member = store_column_member(store, shape, column);
		const bool read = rows->readable[row] >> column & 1;

		if ((column != home && shape->parity.data > 1) || !member_working(member))
			continue;
		if (read && !memcmp(rows_block(rows, column, row),
				    fetch->buffer + index * BLOCK_BYTES, BLOCK_BYTES))
			continue;
		member_count_errors(member, (struct member_errors){ .checksums = read });
		segment_note_damage(store, fetch->segment, column);
	}
}

/* Other columns may be silently wrong too, so every choice of them gets a try. */
static bool decode_block(struct store *store, const struct fetch *fetch, const struct rows *rows,
			 uint32_t row, uint32_t index)
{
	const uint32_t home = shape_column_of(&rows->shape, fetch->position + index);
	const uint32_t others = rows->readable[row] & ~(UINT32_C(1) << home);
	uint8_t *const block = fetch->buffer + index * BLOCK_BYTES;

	if (others != rows->readable[row]) {
		memcpy(block, rows_block(rows, home, row), BLOCK_BYTES);
		if (fetch_block_valid(store, fetch, index))
			return true;
	}
	for (uint32_t sources = rows_next_sources(rows, others, 0); sources;
	     sources = rows_next_sources(rows, others, sources)) {
		rows_decode(rows, row, sources, home, block);
		if (fetch_block_valid(store, fetch, index))
			return true;
	}
	return false;
}

/* Takes and returns a bit for each row that is still to be worked out. */
static uint32_t decode_rows(struct store *store, const struct fetch *fetch, struct rows *rows,
			    uint32_t index, uint32_t wanted)
{
	rows_read(rows, shape_row_of(&rows->shape, fetch->position + index), rows->capacity,
		  rows_all_columns(&rows->shape), fetch->probing);
	for (uint32_t row = 0; row < rows->count; row++) {
		if (!(wanted >> row & 1) || !decode_block(store, fetch, rows, row, index + row))
			continue;
		wanted &= ~(UINT32_C(1) << row);
		if (!fetch->probing &&
		    !is_in_torn_tail(fetch->segment, fetch->position + index + row))
			blame(store, fetch, rows, row, index + row);
	}
	return wanted;
}

/* A window may be what is wrong, so it stands in only for the columns around an absent one. */
int degraded_read(struct store *store, const struct fetch *fetch, uint32_t index, uint32_t count)
{
	const struct shape *const shape = &fetch->segment->shape;
	const uint32_t home = shape_column_of(shape, fetch->position + index);
	uint32_t lost = (UINT32_C(1) << count) - 1;
	struct rows rows;

	rows_init(&rows, store, fetch->segment, count, NULL);
	if (window_any(fetch->segment) && !member_working(store_column_member(store, shape, home)))
		lost = decode_rows(store, fetch, &rows, index, lost);
	rows.afresh = true;
	if (lost)
		lost = decode_rows(store, fetch, &rows, index, lost);
	rows_free(&rows);
	for (uint32_t row = 0; row < count; row++) {
		if (!(lost >> row & 1))
			continue;
		memset(fetch->buffer + (index + row) * BLOCK_BYTES, 0, BLOCK_BYTES);
		if (fetch->failures)
			fetch->failures[index + row] = true;
	}
	return lost ? -EIO : 0;
}
