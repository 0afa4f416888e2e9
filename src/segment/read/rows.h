/* Some rows of a segment as they lie on its members, unchecked: the raw material of repair. */
#pragma once

#include "format/order.h"
#include "segment/class.h"
#include "segment/table.h"

#define ROWS_MOST 64

/* Other rows of their stripe groups may lie among those that are wanted. */
#define ROWS_MAX_VECTORS (ROWS_MOST + 2 * ORDER_GROUP_ROWS)

struct rows {
	struct shape shape; /* a copy: a rebuild may move a column while this waits */
	struct store *store;
	struct segment *segment;
	struct list link; /* in the store's reads, which keeps those columns in place */
	bool as_placed;	  /* rows are counted as they lie in the zones, with no stripe table */
	bool afresh;	  /* no window may stand in for the drives */
	uint32_t first, count, capacity;
	void *allocation;
	uint8_t *columns[MAX_WIDTH];  /* the user may point one elsewhere */
	uint8_t *discard;	      /* a block for the rows that are not wanted */
	struct iovec *vectors;	      /* for each column */
	uint32_t readable[ROWS_MOST]; /* for each row, a bit for each column that was read */
	uint8_t order[ROWS_MOST * MAX_WIDTH];
};

/* How many blocks of memory so many rows need. */
size_t rows_memory_blocks(const struct shape *shape, uint32_t capacity);

/* With NULL for `memory` it allocates its own, and waits. */
void rows_init(struct rows *rows, struct store *store, struct segment *segment, uint32_t capacity,
	       uint8_t *memory);
void rows_free(struct rows *rows);

/*
 * Reads the given columns, a bit for each, as far as their members can be read at all. A read that
 * fails is tried again, block by block. Waits.
 */
void rows_read(struct rows *rows, uint32_t first, uint32_t count, uint32_t columns, bool probing);

/*
 * Makes `io` a transfer between a column's rows and the stretch of a zone in which they lie. Its
 * count is 0 if that is unknown. `vectors` has room for ROWS_MAX_VECTORS.
 */
void rows_aim(const struct rows *rows, uint32_t column, struct iovec *vectors,
	      struct device_io *io);

/* `row` counts from the first that was read. */
static inline uint8_t *rows_block(const struct rows *rows, uint32_t column, uint32_t row)
{
	return rows->columns[column] + row * BLOCK_BYTES;
}

/* Works out column `wanted` of a row from K other columns, a bit for each. */
void rows_decode(const struct rows *rows, uint32_t row, uint32_t sources, uint32_t wanted,
		 uint8_t *block);

/* Whether the columns that were read of a row are consistent with one another. */
bool rows_agree(const struct rows *rows, uint32_t row);

/*
 * Steps through the choices of K among the columns in `available`. Starts from 0, and ends on it.
 */
uint32_t rows_next_sources(const struct rows *rows, uint32_t available, uint32_t sources);

static inline uint32_t rows_all_columns(const struct shape *shape)
{
	return (UINT32_C(1) << parity_width(shape->parity)) - 1;
}
