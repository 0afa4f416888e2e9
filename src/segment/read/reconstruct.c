#include "segment/read/reconstruct.h"

#include <string.h>

#include "segment/read/index.h"
#include "segment/read/tail.h"
#include "segment/write/stripe.h"
#include "store/health.h"

void reconstruct_init(struct reconstruction *reconstruction, struct store *store,
		      struct segment *segment)
{
	const struct shape *const shape = &segment->shape;
	const uint32_t capacity = min_u32(RECONSTRUCT_ROWS, shape->rows);
	uint32_t blocks = segment->state.length +
			  (segment->state.has_footer ? index_footer_span(segment) : 0);

	blocks = min_u32(min_u32(blocks, segment->state.suspect_from), shape_blocks(shape));
	reconstruction->store = store;
	reconstruction->segment = segment;
	reconstruction->checksum_window = NULL;
	reconstruction->gentle = false;
	reconstruction->end_row = blocks / shape->parity.data;
	reconstruction->workspace =
		stripes_take_workspace(store, rows_memory_blocks(shape, capacity));
	rows_init(&reconstruction->rows, store, segment, capacity,
		  reconstruction->workspace->scratch);
	/* The columns stay in place, and a long reconstruction must not hold up others. */
	store_end_read(store, &reconstruction->rows.link);
	/* It is the drives that are to be examined, and not what they gave some time ago. */
	window_disregard_all(segment);
	sweep_init(&reconstruction->sweep, store, segment, rows_all_columns(shape),
		   reconstruction->end_row);
}

void reconstruct_free(struct reconstruction *reconstruction)
{
	sweep_free(&reconstruction->sweep);
	window_close(reconstruction->checksum_window);
	rows_free(&reconstruction->rows);
	stripes_return_workspace(reconstruction->store, reconstruction->workspace);
}

static bool is_metadata(const struct reconstruction *reconstruction)
{
	return reconstruction->rows.shape.placement.role == SEGMENT_METADATA;
}

static bool valid(const struct reconstruction *reconstruction, uint32_t column, uint32_t row,
		  const uint8_t *block)
{
	const struct shape *const shape = &reconstruction->rows.shape;
	const uint32_t position =
		shape_position_at(shape, column, reconstruction->rows.first + row);
	const struct block_address address = store_address(reconstruction->store, shape, position);

	if (is_metadata(reconstruction) || position >= reconstruction->segment->state.length)
		return block_verify(block, &address) != BLOCK_INVALID;

	const uint32_t checksum =
		reconstruction
			->checksums[position - reconstruction->rows.first * shape->parity.data];

	/* With no checksum to be had, only the parity can speak for the block. */
	return !checksum || block_checksum(block) == checksum;
}

/*
 * Returns K columns from which every data block of the row comes out right, or 0. The data blocks
 * that could not be read are then in place.
 */
static uint32_t find_sources(const struct reconstruction *reconstruction, uint32_t row,
			     uint32_t bad)
{
	_Alignas(64) uint8_t spare[BLOCK_BYTES];
	const struct rows *const rows = &reconstruction->rows;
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
			right = valid(reconstruction, column, row, block);
		}
		if (right)
			return sources;
	}
	return 0;
}

/* Returns whether the row could be worked out. */
static bool correct_row(struct reconstruction *reconstruction, uint32_t row, uint32_t working)
{
	_Alignas(64) uint8_t block[BLOCK_BYTES];
	const struct rows *const rows = &reconstruction->rows;
	const uint32_t readable = rows->readable[row];
	uint32_t bad = 0;

	for (uint32_t column = 0; column < rows->shape.parity.data; column++)
		if (!(readable >> column & 1) ||
		    !valid(reconstruction, column, row, rows_block(rows, column, row)))
			bad |= UINT32_C(1) << column;

	const uint32_t sources = find_sources(reconstruction, row, bad);

	/*
	 * Metadata segments have padding, and pages that were never needed; the maps say what is
	 * lost.
	 */
	reconstruction->lost[row] = sources || is_metadata(reconstruction) ? 0 : bad;
	reconstruction->wrong[row] = sources ? working & ~readable : 0;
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
			reconstruction->wrong[row] |= working & UINT32_C(1) << column;
			memcpy(held, block, BLOCK_BYTES);
		}
	}
	return sources != 0;
}

static bool correct_rows(struct reconstruction *reconstruction, uint32_t first, uint32_t count,
			 uint32_t columns)
{
	struct rows *const rows = &reconstruction->rows;
	bool whole = true;

	store_begin_read(reconstruction->store, &rows->link);
	rows_read(rows, first, count, columns, false);
	store_end_read(reconstruction->store, &rows->link);

	const uint32_t working =
		columns & ~health_absent_columns(reconstruction->store, &rows->shape);

	for (uint32_t row = 0; row < count; row++)
		whole &= correct_row(reconstruction, row, working);
	return whole;
}

bool reconstruct_next(struct reconstruction *reconstruction)
{
	struct rows *const rows = &reconstruction->rows;
	const uint32_t data = rows->shape.parity.data, first = rows->first + rows->count;

	if (first >= reconstruction->end_row)
		return false;
	if (!first)
		reconstruction->checksum_window =
			index_read_ahead(reconstruction->store, reconstruction->segment, 0, false);
	sweep_advance(&reconstruction->sweep, first, !reconstruction->gentle);

	const uint32_t end = min_u32(first + rows->capacity, reconstruction->end_row);
	const uint32_t cut = index_cut_row(reconstruction->store, reconstruction->segment, end);
	const uint32_t count = (cut > first ? cut : end) - first;
	const uint32_t length = reconstruction->segment->state.length;

	if (!is_metadata(reconstruction) && first * data < length)
		index_checksums(reconstruction->store, reconstruction->segment, first * data,
				min_u32(count * data, length - first * data),
				reconstruction->checksums);

	const uint32_t all = rows_all_columns(&rows->shape);
	const uint32_t absent = health_absent_columns(reconstruction->store, &rows->shape);

	/*
	 * A drive that has been failed may take seconds over each read, so it is the last resort.
	 */
	if (!correct_rows(reconstruction, first, count, all & ~absent) && absent)
		correct_rows(reconstruction, first, count, all);
	return true;
}

bool reconstruct_is_between_windows(const struct reconstruction *reconstruction)
{
	return sweep_turns_at(&reconstruction->sweep,
			      reconstruction->rows.first + reconstruction->rows.count);
}

struct header_check {
	struct store *store;
	struct shape shape;
	uint32_t wrong;
};

static void check_header(void *context, uint32_t column)
{
	struct header_check *const check = context;
	struct member *const member = store_column_member(check->store, &check->shape, column);
	struct header found;

	if (member_working(member) &&
	    (tail_read_header(member, check->shape.columns[column].zone, &found) ||
	     found.shape.nonce != check->shape.nonce || found.column != column))
		check->wrong |= UINT32_C(1) << column;
}

uint32_t reconstruct_check_headers(struct store *store, const struct segment *segment)
{
	struct header_check check = { store, segment->shape, 0 };

	if (!segment->state.length || !segment->state.suspect_from)
		return 0;
	wait_each(check_header, &check, parity_width(check.shape.parity));
	return check.wrong & ~health_absent_columns(store, &check.shape);
}
