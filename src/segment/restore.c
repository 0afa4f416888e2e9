#include "segment/restore.h"

#include <string.h>

#include "segment/health.h"
#include "segment/rows.h"

bool restore_block_valid(const struct store *store, const struct fetch *fetch, uint32_t index)
{
	const uint8_t *const block = fetch->buffer + index * BLOCK_BYTES;

	if (fetch->checksums)
		return block_checksum(block) == fetch->checksums[index];

	const struct block_address address =
		store_address(store, &fetch->segment->shape, fetch->position + index);

	return block_verify(block, &address) != BLOCK_INVALID;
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
		member->errors.checksums += read;
		health_note_damage(store, fetch->segment, column);
	}
}

/* Other columns may be silently wrong too, so every choice of them gets a try. */
static bool restore_one(struct store *store, const struct fetch *fetch, const struct rows *rows,
			uint32_t row, uint32_t index)
{
	const uint32_t home = shape_column_of(&rows->shape, fetch->position + index);
	const uint32_t others = rows->readable[row] & ~(UINT32_C(1) << home);
	uint8_t *const block = fetch->buffer + index * BLOCK_BYTES;

	if (others != rows->readable[row]) {
		memcpy(block, rows_block(rows, home, row), BLOCK_BYTES);
		if (restore_block_valid(store, fetch, index))
			return true;
	}
	for (uint32_t sources = rows_next_sources(rows, others, 0); sources;
	     sources = rows_next_sources(rows, others, sources)) {
		rows_decode(rows, row, sources, home, block);
		if (restore_block_valid(store, fetch, index))
			return true;
	}
	return false;
}

int restore_blocks(struct store *store, const struct fetch *fetch, uint32_t index, uint32_t count)
{
	struct rows rows;
	int result = 0;

	rows_init(&rows, store, fetch->segment, count, NULL);
	rows_read(&rows, shape_row_of(&rows.shape, fetch->position + index), count,
		  rows_all_columns(&rows.shape), fetch->probing);
	for (uint32_t row = 0; row < count; row++) {
		if (restore_one(store, fetch, &rows, row, index + row)) {
			if (!fetch->probing)
				blame(store, fetch, &rows, row, index + row);
			continue;
		}
		result = -EIO;
		memset(fetch->buffer + (index + row) * BLOCK_BYTES, 0, BLOCK_BYTES);
		if (fetch->failures)
			fetch->failures[index + row] = true;
		store->unreadable_blocks += !fetch->probing;
	}
	rows_free(&rows);
	return result;
}
