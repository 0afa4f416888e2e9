/*
 * Guessing how long blocks will live, so that those that die together can be put together.
 *
 * The guess is from how long the overwritten version lived, or how many cleanings a block has
 * survived. As far as memory allows, volumes also count the recent writes of each block, which
 * averages over several lives and so guesses better.
 */
#pragma once

#include "segment/segment.h"

struct layer;
struct volume;

/* Starts zeroed. */
struct write_counts {
	uint8_t *by_block;
	uint64_t length;
	uint64_t total, written_blocks; /* the sum of the writes, and the blocks that have any */
	uint64_t sum, squares;		/* of the counts, which stop at 255 */
	bool even;			/* they differ by no more than chance */
};

void lifetime_note_write(struct volume *volume, uint64_t address, uint64_t blocks);
void lifetime_forget(struct volume *volume);

/* Starts bringing a block's count into the processor's cache. */
void lifetime_prefetch(const struct volume *volume, uint64_t address);

/* Whether a block that is being written will soon be written again. `old` is NULL if it is new. */
bool lifetime_is_short(const struct volume *volume, uint64_t address, const struct segment *old);

/* The temperature for a block that is being destaged or cleaned out of `source`. */
enum temperature lifetime_of_move(const struct layer *layer, uint64_t address,
				  const struct segment *source);
