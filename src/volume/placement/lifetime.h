/*
 * Guessing how long blocks will live, so that those that die together can be put together.
 *
 * Blocks that take scattered writes are counted, and go by the model's bands. For the rest, and for
 * what `memory` has no room to count, the guess is from how long the overwritten version lived, or
 * how many cleanings a block has survived.
 */
#pragma once

#include "segment/segment.h"
#include "volume/placement/lifetime_model.h"

struct layer;
struct volume;

/* `in_order` says that it goes on from an earlier write. */
void lifetime_note_write(struct volume *volume, uint64_t address, uint64_t blocks, bool in_order);

/* Starts bringing a block's count into the processor's cache. */
void lifetime_prefetch(const struct volume *volume, uint64_t address);

/* Whether a block that is being written will soon be written again. `old` is NULL if it is new. */
bool lifetime_is_short(const struct volume *volume, uint64_t address, const struct segment *old);

/* The temperature for a block that is being destaged or cleaned out of `source`. */
enum temperature lifetime_of_move(const struct layer *layer, uint64_t address,
				  const struct segment *source);
