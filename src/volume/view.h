/*
 * Looking through a stack of layers. Where the stack is deep, cached indexes of its regions say
 * where each block is, so that a read costs much the same with five hundred snapshots as with one.
 */
#pragma once

#include "volume/volume.h"

/*
 * The first extent at `address` that is not a hole, going down from `*top`, which is read again
 * after any wait. True until the task next waits. Waits.
 */
int view_lookup(struct volume_set *set, struct layer *const *top, uint64_t address, uint64_t blocks,
		struct extent *extent);

/* The same without indexes, for walks that would only flood the cache with them. */
int view_lookup_once(struct volume_set *set, struct layer *const *top, uint64_t address,
		     uint64_t blocks, struct extent *extent);

/*
 * Where the blocks start, if they are one extent, and a few pages in memory say so. Never waits.
 */
bool view_peek(struct layer *top, uint64_t address, uint64_t blocks, location_t *location);

void view_free_regions(struct volume_set *set);
