#include "segment/read/rows.h"

#include <string.h>

#include "runtime/platform.h"
#include "segment/erasure.h"
#include "segment/read/index.h"
#include "store/health.h"
#include "store/mark.h"

#define BLOCK_ATTEMPTS 2

static size_t column_vectors(const struct shape *shape)
{
	return shape->appended ? ROWS_MAX_VECTORS : 1;
}

size_t rows_memory_blocks(const struct shape *shape, uint32_t capacity)
{
	const size_t width = parity_width(shape->parity);

	return capacity * width + shape->appended +
	       divide_up(width * column_vectors(shape) * sizeof(struct iovec), BLOCK_BYTES);
}

void rows_init(struct rows *rows, struct store *store, struct segment *segment, uint32_t capacity,
	       uint8_t *memory)
{
	ASSERT(capacity <= ROWS_MOST);
	rows->shape = segment->shape;
	rows->store = store;
	rows->segment = segment;
	rows->as_placed = !rows->shape.appended;
	rows->afresh = false;
	rows->first = rows->count = 0;
	rows->capacity = capacity;
	store_begin_read(store, &rows->link);
	rows->allocation =
		memory ? NULL : wait_allocate_blocks(rows_memory_blocks(&rows->shape, capacity));
	memory = memory ?: rows->allocation;
	for (uint32_t column = 0; column < parity_width(rows->shape.parity); column++) {
		rows->columns[column] = memory;
		memory += capacity * BLOCK_BYTES;
	}
	rows->discard = memory;
	rows->vectors = (struct iovec *)(void *)(memory + rows->shape.appended * BLOCK_BYTES);
}

void rows_free(struct rows *rows)
{
	store_end_read(rows->store, &rows->link);
	platform_free(rows->allocation);
}

/* Where a row lies in its column's zone, after the header; or ROW_NONE. */
static uint32_t place_of(const struct rows *rows, uint32_t column, uint32_t row)
{
	if (rows->as_placed)
		return rows->first + row;
	return order_place(rows->order[row * parity_width(rows->shape.parity) + column],
			   rows->first + row, rows->shape.rows);
}

void rows_aim(const struct rows *rows, uint32_t column, struct iovec *vectors, struct device_io *io)
{
	uint32_t start = ROW_NONE, end = 0;

	io->vectors = vectors;
	if (rows->as_placed) {
		vectors[0] = (struct iovec){ rows->columns[column], rows->count * BLOCK_BYTES };
		io->offset_blocks = rows->shape.header_rows + rows->first;
		io->count = rows->count;
		io->vector_count = 1;
		return;
	}
	for (uint32_t row = 0; row < rows->count; row++) {
		const uint32_t place = place_of(rows, column, row);

		start = min_u32(start, place);
		end = place == ROW_NONE ? end : max_u32(end, place + 1);
	}
	io->offset_blocks = rows->shape.header_rows + start;
	io->count = io->vector_count = end - min_u32(start, end);
	for (uint32_t i = 0; i < io->count; i++)
		vectors[i] = (struct iovec){ rows->discard, BLOCK_BYTES };
	for (uint32_t row = 0; row < rows->count; row++)
		if (place_of(rows, column, row) != ROW_NONE)
			vectors[place_of(rows, column, row) - start].iov_base =
				rows_block(rows, column, row);
}

static bool succeeded(struct member *member, int result, bool probing)
{
	if (!probing || result == -ENODEV)
		health_note(member, DEVICE_READ, result);
	return !result;
}

/* A worn-out zone fails every read, and that says nothing about the rest of its drive. */
static bool went_offline(struct member *member, uint32_t zone)
{
	struct zone_report report;

	return !member_report_zone(member, zone, &report) && report.condition == ZONE_OFFLINE;
}

/*
 * A drive may refuse to read past an active zone's pointer, and give zeroes there once the zone is
 * finished. Those can complete a torn write. So such a zone is finished at once, and recovery sees
 * what any later salvage will. Returns whether that is why the read failed.
 */
static bool finish_if_short(struct member *member, const struct device_io *io)
{
	struct zone_report report;

	if (!member_zone_is(member, io->zone, ZONE_PARKED) ||
	    store_is_read_only(member_store(member)) ||
	    member_report_zone(member, io->zone, &report) || report.condition != ZONE_ACTIVE ||
	    io->offset_blocks + io->count <= report.written_blocks)
		return false;
	return !member_unpark_zone(member, io->zone);
}

static bool read_one(struct member *member, const struct rows *rows, uint32_t column, uint32_t row,
		     bool probing)
{
	const uint32_t zone = rows->shape.columns[column].zone;
	const uint32_t offset_blocks = rows->shape.header_rows + place_of(rows, column, row);

	for (int attempt = 0; attempt < BLOCK_ATTEMPTS && member_readable(member); attempt++) {
		const int result = device_transfer(member_device(member), DEVICE_READ, zone,
						   offset_blocks, 1, rows_block(rows, column, row));

		if (succeeded(member, result, probing))
			return true;
	}
	return false;
}

void rows_read(struct rows *rows, uint32_t first, uint32_t count, uint32_t columns, bool probing)
{
	struct store *const store = rows->store;
	const uint32_t width = parity_width(rows->shape.parity);
	struct countdown countdown = { 0 };
	struct device_io ios[MAX_WIDTH];

	ASSERT(count <= rows->capacity && first + count <= rows->shape.rows);
	probing |= segment_may_be_torn(rows->segment);
	rows->first = first;
	rows->count = count;
	memset(rows->readable, 0, count * sizeof(uint32_t));
	mark(MARK_ROWS_WANTED);
	if (!rows->as_placed)
		index_order(store, rows->segment, first, count, rows->order);
	if (!rows->afresh)
		window_await(rows->segment, columns, first, first + count);
	for (uint32_t column = 0; column < width; column++) {
		struct member *const member = store_column_member(store, &rows->shape, column);

		ios[column] = (struct device_io){ .operation = DEVICE_READ,
						  .zone = rows->shape.columns[column].zone,
						  .haste = HASTE_AT_HAND };
		if (columns >> column & 1 && member_readable(member))
			rows_aim(rows, column,
				 &rows->vectors[column * column_vectors(&rows->shape)],
				 &ios[column]);
		if (ios[column].count &&
		    (rows->afresh || !window_supply(rows->segment, column, &ios[column])))
			device_start(member_device(member), &ios[column], &countdown);
	}
	countdown_wait(&countdown);
	for (uint32_t column = 0; column < width; column++) {
		struct member *const member = store_column_member(store, &rows->shape, column);

		if (!ios[column].count ||
		    (ios[column].result && !probing && went_offline(member, ios[column].zone)))
			continue;

		const bool whole = !(ios[column].result && finish_if_short(member, &ios[column])) &&
				   succeeded(member, ios[column].result, probing);

		for (uint32_t row = 0; row < count; row++)
			if (place_of(rows, column, row) != ROW_NONE &&
			    (whole || read_one(member, rows, column, row, probing)))
				rows->readable[row] |= UINT32_C(1) << column;
	}
}

void rows_decode(const struct rows *rows, uint32_t row, uint32_t sources, uint32_t wanted,
		 uint8_t *block)
{
	/* A missing drive asks for the same recipe over and over. */
	static struct {
		struct erasure erasure;
		uint64_t key;
	} recipes[64];
	const struct parity parity = rows->shape.parity;
	const uint64_t key = (uint64_t)parity.data << 40 | (uint64_t)wanted << 32 | sources;
	const size_t index = key * UINT64_C(0x9e3779b97f4a7c15) >> 58;
	uint8_t *blocks[MAX_WIDTH + 1];
	uint32_t count = 0;

	if (parity.data == 1) {
		memmove(block, rows_block(rows, (uint32_t)__builtin_ctz(sources), row),
			BLOCK_BYTES);
		return;
	}
	if (recipes[index].key != key)
		erasure_prepare_decode(&recipes[index].erasure, parity, sources, wanted);
	recipes[index].key = key;
	for (uint32_t column = 0; column < parity_width(parity); column++)
		if (sources >> column & 1)
			blocks[count++] = rows_block(rows, column, row);
	blocks[count] = block;
	erasure_run(&recipes[index].erasure, blocks);
}

uint32_t rows_next_sources(const struct rows *rows, uint32_t available, uint32_t sources)
{
	const uint32_t end = rows_all_columns(&rows->shape);

	do {
		if (sources) {
			/* The next larger number with as many bits set. */
			const uint32_t carried = sources + (sources & -sources);

			sources = carried | (sources ^ carried) >> (2 + __builtin_ctz(sources));
		} else {
			sources = (UINT32_C(1) << rows->shape.parity.data) - 1;
		}
	} while (sources <= end && sources & ~available);
	return sources <= end ? sources : 0;
}

bool rows_agree(const struct rows *rows, uint32_t row)
{
	_Alignas(64) uint8_t expected[BLOCK_BYTES];
	const uint32_t sources = rows_next_sources(rows, rows->readable[row], 0);

	for (uint32_t column = 0; sources && column < parity_width(rows->shape.parity); column++) {
		if (!((rows->readable[row] & ~sources) >> column & 1))
			continue;
		rows_decode(rows, row, sources, column, expected);
		if (memcmp(expected, rows_block(rows, column, row), BLOCK_BYTES) != 0)
			return false;
	}
	return true;
}
