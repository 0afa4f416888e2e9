#include "segment/mend.h"

#include <string.h>

#include "segment/health.h"
#include "segment/index.h"
#include "segment/stripe.h"
#include "segment/tail.h"

void mend_init(struct mend *mend, struct store *store, struct segment *segment)
{
	const struct shape *const shape = &segment->shape;
	const uint32_t capacity = min_u32(MEND_ROWS, shape->rows);
	uint32_t blocks = segment->state.length +
			  (segment->state.has_footer ? index_footer_span(segment) : 0);

	blocks = min_u32(min_u32(blocks, segment->state.suspect_from), shape_blocks(shape));
	mend->store = store;
	mend->segment = segment;
	mend->ahead.workspace = NULL;
	mend->end_row = blocks / shape->parity.data;
	mend->workspace = stripes_take_workspace(store, rows_memory_blocks(shape, capacity));
	rows_init(&mend->rows, store, segment, capacity, mend->workspace->scratch);
	/* Only the jobs move columns, and they are the caller; a long mend must not hold up others.
	 */
	store_end_read(store, &mend->rows.link);
}

void mend_read_ahead(struct mend *mend, uint32_t except)
{
	const struct shape *const shape = &mend->rows.shape;
	const uint32_t columns = rows_all_columns(shape) &
				 ~health_absent_columns(mend->store, shape) &
				 ~(UINT32_C(1) << except);

	if (shape->parity.data > 1 && !shape->appended && columns)
		lookahead_init(&mend->ahead, mend->store, shape, (uint32_t)__builtin_ctz(columns),
			       mend->rows.capacity, mend->end_row);
}

void mend_free(struct mend *mend)
{
	lookahead_free(&mend->ahead);
	rows_free(&mend->rows);
	stripes_return_workspace(mend->store, mend->workspace);
}

static bool is_metadata(const struct mend *mend)
{
	return mend->rows.shape.placement.class == SEGMENT_METADATA;
}

static bool valid(const struct mend *mend, uint32_t column, uint32_t row, const uint8_t *block)
{
	const struct shape *const shape = &mend->rows.shape;
	const uint32_t position = shape_position_at(shape, column, mend->rows.first + row);
	const struct block_address address = store_address(mend->store, shape, position);

	if (is_metadata(mend) || position >= mend->segment->state.length)
		return block_verify(block, &address) != BLOCK_INVALID;

	const uint32_t checksum = mend->checksums[position - mend->rows.first * shape->parity.data];

	/* With no checksum to be had, only the parity can speak for the block. */
	return !checksum || block_checksum(block) == checksum;
}

/*
 * Returns K columns from which every data block of the row comes out right, or 0. The data blocks
 * that could not be read are then in place.
 */
static uint32_t find_sources(const struct mend *mend, uint32_t row, uint32_t bad)
{
	_Alignas(64) uint8_t spare[BLOCK_BYTES];
	const struct rows *const rows = &mend->rows;
	const uint32_t available = rows->readable[row] & ~bad;

	for (uint32_t sources = rows_next_sources(rows, available, 0); sources;
	     sources = rows_next_sources(rows, available, sources)) {
		bool right = true;

		for (uint32_t column = 0; right && column < rows->shape.parity.data; column++) {
			if (sources >> column & 1)
				continue;

			uint8_t *const block = rows->readable[row] >> column & 1
						       ? spare
						       : rows_block(rows, column, row);

			rows_decode(rows, row, sources, column, block);
			right = valid(mend, column, row, block);
		}
		if (right)
			return sources;
	}
	return 0;
}

/* Returns whether the row could be worked out. */
static bool mend_row(struct mend *mend, uint32_t row, uint32_t working)
{
	_Alignas(64) uint8_t block[BLOCK_BYTES];
	const struct rows *const rows = &mend->rows;
	const uint32_t readable = rows->readable[row];
	uint32_t bad = 0;

	for (uint32_t column = 0; column < rows->shape.parity.data; column++)
		if (!(readable >> column & 1) ||
		    !valid(mend, column, row, rows_block(rows, column, row)))
			bad |= UINT32_C(1) << column;

	const uint32_t sources = find_sources(mend, row, bad);

	/* Metadata segments have padding, and pages that were never needed; the maps say what is
	 * lost. */
	mend->lost[row] = sources || is_metadata(mend) ? 0 : bad;
	mend->wrong[row] = sources ? working & ~readable : 0;
	for (uint32_t column = 0; column < parity_width(rows->shape.parity); column++) {
		uint8_t *const held = rows_block(rows, column, row);

		if (!sources && !(readable >> column & 1))
			memset(held, 0, BLOCK_BYTES);
		if (!sources || sources >> column & 1)
			continue;
		if (!(readable >> column & 1)) {
			if (column >= rows->shape.parity.data)
				rows_decode(rows, row, sources, column, held);
			continue;
		}
		rows_decode(rows, row, sources, column, block);
		if (memcmp(held, block, BLOCK_BYTES) != 0) {
			mend->wrong[row] |= working & UINT32_C(1) << column;
			memcpy(held, block, BLOCK_BYTES);
		}
	}
	return sources != 0;
}

static void read_rows(struct mend *mend, uint32_t first, uint32_t count, uint32_t columns)
{
	struct rows *const rows = &mend->rows;
	uint8_t *const early = lookahead_take(&mend->ahead, first, count);
	const uint32_t have = early ? UINT32_C(1) << mend->ahead.column : 0;

	if (mend->ahead.workspace)
		rows->columns[mend->ahead.column] =
			early
				?: mend->workspace->scratch + (size_t)mend->ahead.column *
								      rows->capacity * BLOCK_BYTES;
	list_append(&mend->store->reads, &rows->link);
	rows_read(rows, first, count, columns & ~have, false);
	store_end_read(mend->store, &rows->link);
	for (uint32_t row = 0; row < count; row++)
		rows->readable[row] |= have;
}

static bool mend_rows(struct mend *mend, uint32_t first, uint32_t count, uint32_t columns)
{
	struct rows *const rows = &mend->rows;
	bool whole = true;

	read_rows(mend, first, count, columns);

	const uint32_t working = columns & ~health_absent_columns(mend->store, &rows->shape);

	for (uint32_t row = 0; row < count; row++)
		whole &= mend_row(mend, row, working);
	return whole;
}

bool mend_next(struct mend *mend)
{
	struct rows *const rows = &mend->rows;
	const uint32_t data = rows->shape.parity.data, first = rows->first + rows->count;

	if (first >= mend->end_row)
		return false;

	const uint32_t end = min_u32(first + rows->capacity, mend->end_row);
	const uint32_t cut = index_cut_row(mend->store, mend->segment, end);
	const uint32_t count = (cut > first ? cut : end) - first;
	const uint32_t length = mend->segment->state.length;

	if (!is_metadata(mend) && first * data < length)
		index_checksums(mend->store, mend->segment, first * data,
				min_u32(count * data, length - first * data), mend->checksums);

	const uint32_t all = rows_all_columns(&rows->shape);
	const uint32_t absent = health_absent_columns(mend->store, &rows->shape);

	/* A drive that has been failed may take seconds over each read, so it is the last resort.
	 */
	if (!mend_rows(mend, first, count, all & ~absent) && absent)
		mend_rows(mend, first, count, all);
	return true;
}

uint32_t mend_check_headers(struct store *store, const struct segment *segment)
{
	const struct shape shape = segment->shape;
	uint32_t wrong = 0, found_column;
	struct shape found;

	if (!segment->state.length || !segment->state.suspect_from)
		return 0;
	for (uint32_t column = 0; column < parity_width(shape.parity); column++) {
		struct member *const member = store_column_member(store, &shape, column);

		if (member_working(member) &&
		    (!tail_read_header(member, shape.columns[column].zone, &found, &found_column) ||
		     found.nonce != shape.nonce || found_column != column))
			wrong |= UINT32_C(1) << column;
	}
	return wrong & ~health_absent_columns(store, &shape);
}
