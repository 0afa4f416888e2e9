/* Some rows of a segment as they lie on its members, unchecked: the raw material of repair. */
#pragma once

#include "segment/store.h"

struct rows {
	struct shape shape; /* a copy: a rebuild may move a column while this waits */
	struct store *store;
	struct list link; /* in the store's reads, which keeps those columns in place */
	uint32_t first, count, capacity;
	uint8_t *buffer;
	uint8_t *columns[MAX_WIDTH]; /* in the buffer, unless the user points one elsewhere */
	uint32_t *readable; /* for each row, a bit for each column that was read */
};

/* Waits. */
void rows_init(struct rows *rows, struct store *store, const struct shape *shape,
	       uint32_t capacity);
void rows_free(struct rows *rows);

/*
 * Reads the given columns, a bit for each, as far as their members can be read at all. A read that
 * fails is tried again, block by block. Waits.
 */
void rows_read(struct rows *rows, uint32_t first, uint32_t count, uint32_t columns, bool probing);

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

/* Steps through the choices of K among the columns in `available`. Starts from 0, and ends on it.
 */
uint32_t rows_next_sources(const struct rows *rows, uint32_t available, uint32_t sources);

static inline uint32_t rows_all_columns(const struct shape *shape)
{
	return (UINT32_C(1) << parity_width(shape->parity)) - 1;
}
