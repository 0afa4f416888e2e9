/*
 * Telling blocks that are read again and again from those that are read once. A scan, of any
 * length and in requests of any size, never makes anything hot. The table is small, and forgets.
 */
#pragma once

#include "util/base.h"

/* Neighbours share their heat. */
#define HEAT_CELL_BLOCKS 16

/* Starts zeroed. */
struct heat {
	struct heat_cell *cells;
	uint32_t count;
};

/* Blocks of one cell, in an address space of the caller's choice, at a time by its own clock. */
struct heat_touch {
	uint64_t space, address;
	uint32_t blocks;
	uint32_t now, window; /* a read counts if the one before it was within the window */
	uint32_t slow;	      /* in so much of the window's far end, it counts only half */
};

/* How many of the blocks from `address` on lie in its cell. */
static inline uint32_t heat_cell_blocks(uint64_t address, uint64_t blocks)
{
	return (uint32_t)min_u64(blocks, HEAT_CELL_BLOCKS - address % HEAT_CELL_BLOCKS);
}

/* Notes a read, and returns whether the cell is hot. The first call makes a table of that size. */
bool heat_note(struct heat *heat, uint64_t table_bytes, const struct heat_touch *touch);

bool heat_is_hot(const struct heat *heat, const struct heat_touch *touch);

/* Starts bringing the touch's cell into the processor's cache. */
void heat_prefetch(const struct heat *heat, const struct heat_touch *touch);

void heat_free(struct heat *heat);
