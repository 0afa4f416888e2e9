#include "segment/read/walk.h"

#include <string.h>

#include "segment/read/fetch.h"
#include "segment/read/rows.h"
#include "store/health.h"

#define SEARCH_ROWS 64
#define SEEK_ROWS 16
/* On flash, it is quicker to read through so many blocks than to wait for a summary beyond them. */
#define SHORT_RECORD_BLOCKS 64

void walk_init(struct walk *walk, struct store *store, struct segment *segment, uint32_t from,
	       uint32_t limit)
{
	walk->store = store;
	walk->segment = segment;
	walk->position = from;
	walk->limit = limit;
	walk->first_gap = POSITION_NONE;
	walk->reached_footer = false;
	walk->short_records = 0;
	sweep_init(&walk->sweep, store, segment,
		   window_data_columns(store, segment) &
			   ~health_absent_columns(store, &segment->shape),
		   (uint32_t)divide_up(limit, shape_stripe_blocks(&segment->shape)) *
			   segment->shape.chunk_rows);
}

void walk_free(struct walk *walk)
{
	sweep_free(&walk->sweep);
}

uint32_t walk_written_limit(struct store *store, const struct segment *segment)
{
	const struct shape *const shape = &segment->shape;
	uint32_t rows = 0;

	for (uint32_t column = 0; column < parity_width(shape->parity); column++) {
		struct member *const member = store_column_member(store, shape, column);

		if (member_readable(member))
			rows = max_u32(rows,
				       member_written_blocks(member, shape->columns[column].zone));
	}
	rows = rows > shape->header_rows ? min_u32(rows - shape->header_rows, shape->rows) : 0;
	return (uint32_t)round_up(rows, shape->chunk_rows) * shape->parity.data;
}

static enum block_type type_at(const struct walk *walk, uint32_t position, const uint8_t *block)
{
	const struct block_address address =
		store_address(walk->store, &walk->segment->shape, position);

	return block_verify(block, &address);
}

/* Returns whether `block` starts a record or the footer, if it is at `position`. */
static bool take_block(struct walk *walk, uint32_t position, const uint8_t *block)
{
	struct record *const record = &walk->record;
	const enum block_type type = type_at(walk, position, block);

	if (type == BLOCK_FOOTER) {
		walk->reached_footer =
			!footer_decode(&walk->footer, block) && walk->footer.length == position;
		return walk->reached_footer;
	}
	record->position = position;
	record->checksum = block_checksum(block);
	return type == BLOCK_SUMMARY &&
	       !summary_decode(&record->summary, record->entries, record->checksums, position,
			       block) &&
	       record->summary.next <= shape_blocks(&walk->segment->shape);
}

static bool read_at(struct walk *walk, uint32_t position)
{
	_Alignas(BLOCK_BYTES) uint8_t block[BLOCK_BYTES];
	const struct fetch fetch = {
		.segment = walk->segment,
		.position = position,
		.blocks = 1,
		.buffer = block,
		.probing = true,
	};

	return !fetch_run(walk->store, &fetch) && take_block(walk, position, block);
}

/* The first frame in these rows that lies past the walk's position, or POSITION_NONE. */
static uint32_t first_frame(const struct walk *walk, const struct rows *rows)
{
	const struct shape *const shape = &rows->shape;
	const uint32_t start = rows->first * shape->parity.data;

	for (uint32_t position = max_u32(start, walk->position + 1);
	     position < start + rows->count * shape->parity.data; position++) {
		const uint32_t row = shape_row_of(shape, position) - rows->first;
		const uint32_t home = shape_column_of(shape, position);

		for (uint32_t column = 0; column < parity_width(shape->parity); column++)
			if ((column == home || shape->parity.data == 1) &&
			    rows->readable[row] >> column & 1 &&
			    type_at(walk, position, rows_block(rows, column, row)) != BLOCK_INVALID)
				return position;
	}
	return POSITION_NONE;
}

/* A summary that is beyond repair must not hide the records after it. */
static uint32_t search_past_gap(const struct walk *walk)
{
	const struct shape *const shape = &walk->segment->shape;
	const uint32_t stripe = shape_stripe_blocks(shape);
	const uint32_t reach = walk->position + SUMMARY_MAX_BLOCKS + 2 * stripe;
	const uint32_t end_row =
		(uint32_t)divide_up(min_u32(reach, walk->limit), stripe) * shape->chunk_rows;
	uint32_t found = POSITION_NONE;
	struct rows rows;

	rows_init(&rows, walk->store, walk->segment, SEARCH_ROWS, NULL);
	for (uint32_t row = walk->position / stripe * shape->chunk_rows;
	     row < end_row && found == POSITION_NONE; row += SEARCH_ROWS) {
		rows_read(&rows, row, min_u32(SEARCH_ROWS, end_row - row), rows_all_columns(shape),
			  true);
		found = first_frame(walk, &rows);
	}
	rows_free(&rows);
	return found;
}

/* The position of the next record or of the footer, which it reads; or POSITION_NONE. */
static uint32_t find_in_order(struct walk *walk)
{
	if (read_at(walk, walk->position))
		return walk->position;

	const uint32_t position = search_past_gap(walk);

	return position < walk->limit && read_at(walk, position) ? position : POSITION_NONE;
}

/* As take_block(), for one that lies in row `place` of an appended segment. Gives its position. */
static uint32_t take_placed(struct walk *walk, uint32_t place, const uint8_t *block)
{
	const struct shape *const shape = &walk->segment->shape;
	const uint32_t data = shape->parity.data;
	struct record *const record = &walk->record;
	struct block_address address;
	uint32_t version;
	const enum block_type type = block_inspect(block, &address, &version);

	if (type == BLOCK_INVALID || address.position < walk->position || address.position % data ||
	    (type == BLOCK_FOOTER && address.position != place * data) ||
	    !take_block(walk, address.position, block))
		return POSITION_NONE;
	if (type == BLOCK_FOOTER)
		return address.position;

	const uint32_t blocks = record->summary.next - address.position;

	memcpy(record->order, block + BLOCK_BYTES - order_summary_bytes(shape),
	       order_summary_bytes(shape));
	if (blocks % data ||
	    !order_group_valid(record->order, blocks / data, parity_width(shape->parity)) ||
	    order_place(record->order[0], address.position / data, shape->rows) != place)
		return POSITION_NONE;
	return address.position;
}

/* A summary's row has the same place in every column, so the others can stand in for the first. */
static uint32_t take_row(struct walk *walk, const struct rows *rows, uint32_t row)
{
	_Alignas(64) uint8_t block[BLOCK_BYTES];
	const uint32_t others = rows->readable[row] & ~UINT32_C(1), place = rows->first + row;
	uint32_t found = POSITION_NONE;

	if (rows->readable[row] & 1)
		found = take_placed(walk, place, rows_block(rows, 0, row));
	for (uint32_t sources = rows_next_sources(rows, others, 0);
	     sources && found == POSITION_NONE;
	     sources = rows_next_sources(rows, others, sources)) {
		rows_decode(rows, row, sources, 0, block);
		found = take_placed(walk, place, block);
	}
	return found;
}

/* Looks through some columns, for `reach` rows from the walk's position. */
static uint32_t seek(struct walk *walk, uint32_t columns, uint32_t reach)
{
	const uint32_t data = walk->segment->shape.parity.data, start = walk->position / data;
	const uint32_t end = min_u32(start + reach, walk->limit / data);
	uint32_t found = POSITION_NONE;
	struct rows rows;

	rows_init(&rows, walk->store, walk->segment, SEEK_ROWS, NULL);
	rows.as_placed = true;
	for (uint32_t first = start; first < end && found == POSITION_NONE; first += rows.count) {
		rows_read(&rows, first, first == start ? 1 : min_u32(SEEK_ROWS, end - first),
			  columns, true);
		for (uint32_t row = 0; row < rows.count && found == POSITION_NONE; row++)
			found = take_row(walk, &rows, row);
	}
	rows_free(&rows);
	return found;
}

/*
 * As find_in_order(). The summary is somewhere in its group's rows, and most often the first column
 * has it. Failing that, every column is searched, and on through the next group.
 */
static uint32_t find_appended(struct walk *walk)
{
	if (seek(walk, 1, ORDER_GROUP_ROWS) == walk->position)
		return walk->position;
	walk->reached_footer = false;
	return seek(walk, rows_all_columns(&walk->segment->shape), 2 * ORDER_GROUP_ROWS);
}

bool walk_next(struct walk *walk)
{
	if (walk->position >= walk->limit)
		return false;

	const uint32_t row = shape_first_row(&walk->segment->shape, walk->position);

	if (walk->short_records > 1 &&
	    (walk->sweep.near.window || !window_covers(walk->segment, walk->sweep.columns, row)))
		sweep_advance(&walk->sweep, row, true);

	const uint32_t position =
		walk->segment->shape.appended ? find_appended(walk) : find_in_order(walk);

	if (position == POSITION_NONE)
		return false;
	if (position != walk->position)
		walk->first_gap = min_u32(walk->first_gap, walk->position);
	walk->position = walk->reached_footer ? position : walk->record.summary.next;
	walk->short_records = segment_is_on_disks(walk->segment) ||
					      walk->position - position < SHORT_RECORD_BLOCKS
				      ? walk->short_records + 1
				      : 0;
	return !walk->reached_footer;
}
