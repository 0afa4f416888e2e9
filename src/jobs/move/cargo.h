/*
 * The next batch of a move that has frames. Those take less room than the blocks that must be read
 * for them, so the loader's ring may not hold a stripe's worth. A cargo collects copies until it
 * has one. It lists the frames last, so that they lie end to end.
 */
#pragma once

#include "jobs/move/survey.h"
#include "segment/write/append.h"

struct cargo;

/* It holds at least so many blocks' worth. Waits. */
struct cargo *cargo_new(uint32_t blocks);
/* Takes NULL. */
void cargo_free(struct cargo *cargo);
uint32_t cargo_most_pieces(const struct cargo *cargo);

/* How many more blocks it takes, before it has `blocks` or is full. */
uint32_t cargo_room(const struct cargo *cargo, uint32_t blocks);

/* Copies a piece, for which it has room. */
void cargo_add(struct cargo *cargo, const struct piece *piece, struct cursor origin);

/*
 * Lists the pieces, and is then empty. Their data lasts until something is added, and those that
 * are left over may be added again in their order. Returns how many there are.
 */
uint32_t cargo_unload(struct cargo *cargo, struct piece *pieces, struct cursor *origins);
