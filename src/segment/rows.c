#include "segment/rows.h"

#include <string.h>

#include "runtime/platform.h"
#include "segment/erasure.h"
#include "segment/health.h"

#define BLOCK_ATTEMPTS 2

void rows_init(struct rows *rows, struct store *store, const struct shape *shape, uint32_t capacity)
{
	const size_t blocks = (size_t)capacity * parity_width(shape->parity);

	rows->shape = *shape;
	rows->store = store;
	list_append(&store->reads, &rows->link);
	rows->capacity = capacity;
	rows->buffer =
		wait_allocate_blocks(blocks + divide_up(capacity * sizeof(uint32_t), BLOCK_BYTES));
	rows->readable = (uint32_t *)(void *)(rows->buffer + blocks * BLOCK_BYTES);
	for (size_t column = 0; column < parity_width(shape->parity); column++)
		rows->columns[column] = rows->buffer + column * capacity * BLOCK_BYTES;
}

void rows_free(struct rows *rows)
{
	store_end_read(rows->store, &rows->link);
	platform_free(rows->buffer);
}

static bool succeeded(struct member *member, int result, bool probing)
{
	if (!probing || result == -ENODEV)
		health_note(member, DEVICE_READ, result);
	return !result;
}

static bool read_one(struct member *member, const struct rows *rows, uint32_t column, uint32_t row,
		     bool probing)
{
	for (int attempt = 0; attempt < BLOCK_ATTEMPTS && member_readable(member); attempt++) {
		const int result = device_transfer(member->device, DEVICE_READ,
						   rows->shape.columns[column].zone,
						   rows->shape.header_rows + rows->first + row, 1,
						   rows_block(rows, column, row));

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
	struct iovec vectors[MAX_WIDTH];

	ASSERT(count <= rows->capacity && first + count <= rows->shape.rows);
	rows->first = first;
	rows->count = count;
	memset(rows->readable, 0, count * sizeof(uint32_t));
	for (uint32_t column = 0; column < width; column++) {
		struct member *const member = store_column_member(store, &rows->shape, column);

		ios[column].result = 0;
		if (!member_readable(member))
			columns &= ~(UINT32_C(1) << column);
		if (!(columns >> column & 1))
			continue;
		vectors[column] =
			(struct iovec){ rows_block(rows, column, 0), count * BLOCK_BYTES };
		ios[column] = (struct device_io){
			.operation = DEVICE_READ,
			.zone = rows->shape.columns[column].zone,
			.offset_blocks = rows->shape.header_rows + first,
			.count = count,
			.vectors = &vectors[column],
			.vector_count = 1,
		};
		device_start(member->device, &ios[column], &countdown);
	}
	countdown_wait(&countdown);
	for (uint32_t column = 0; column < width; column++) {
		struct member *const member = store_column_member(store, &rows->shape, column);

		if (!(columns >> column & 1))
			continue;

		const bool whole = succeeded(member, ios[column].result, probing);

		for (uint32_t row = 0; row < count; row++)
			if (whole || read_one(member, rows, column, row, probing))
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
