/* The slow path of a read: getting blocks back from redundancy. */
#pragma once

#include "segment/read/fetch.h"

#define DEGRADED_MAX_ROWS 16

/* Whether the fetch's buffer holds the right bytes for its block `index`. */
bool fetch_block_valid(const struct store *store, const struct fetch *fetch, uint32_t index);

/* Restores blocks of a fetch that lie in consecutive rows of one column. Waits. */
int degraded_read(struct store *store, const struct fetch *fetch, uint32_t index, uint32_t count);
