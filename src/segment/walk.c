#include "segment/walk.h"

#include "segment/fetch.h"
#include "segment/rows.h"

#define SEARCH_ROWS 64

void walk_init(struct walk *walk, struct store *store, struct segment *segment, uint32_t from,
	       uint32_t limit)
{
	walk->store = store;
	walk->segment = segment;
	walk->position = from;
	walk->limit = limit;
	walk->first_gap = POSITION_NONE;
	walk->reached_footer = false;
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

/* Returns whether a record or the footer starts at `position`. */
static bool read_at(struct walk *walk, uint32_t position)
{
	_Alignas(BLOCK_BYTES) uint8_t block[BLOCK_BYTES];
	struct record *const record = &walk->record;
	const struct fetch fetch = {
		.segment = walk->segment,
		.position = position,
		.blocks = 1,
		.buffer = block,
		.probing = true,
	};

	if (fetch_run(walk->store, &fetch))
		return false;
	if (type_at(walk, position, block) == BLOCK_FOOTER) {
		walk->reached_footer =
			!footer_decode(&walk->footer, block) && walk->footer.length == position;
		return walk->reached_footer;
	}
	record->position = position;
	record->checksum = block_checksum(block);
	return type_at(walk, position, block) == BLOCK_SUMMARY &&
	       !summary_decode(&record->summary, record->entries, record->checksums, position,
			       block) &&
	       record->summary.next <= shape_blocks(&walk->segment->shape);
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

	rows_init(&rows, walk->store, shape, SEARCH_ROWS);
	for (uint32_t row = walk->position / stripe * shape->chunk_rows;
	     row < end_row && found == POSITION_NONE; row += SEARCH_ROWS) {
		rows_read(&rows, row, min_u32(SEARCH_ROWS, end_row - row), rows_all_columns(shape),
			  true);
		found = first_frame(walk, &rows);
	}
	rows_free(&rows);
	return found;
}

bool walk_next(struct walk *walk)
{
	uint32_t position = walk->position;

	if (position >= walk->limit)
		return false;
	if (!read_at(walk, position)) {
		position = search_past_gap(walk);
		if (position >= walk->limit || !read_at(walk, position))
			return false;
		walk->first_gap = min_u32(walk->first_gap, walk->position);
	}
	walk->position = walk->reached_footer ? position : walk->record.summary.next;
	return !walk->reached_footer;
}
