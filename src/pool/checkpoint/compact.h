/*
 * Cleaning and repairing metadata segments, by dirtying their live pages for the next checkpoint.
 */
#pragma once

#include "pool/internal.h"

/* Dirties up to about `budget` pages. Waits. */
void compact_metadata(struct pool *pool, uint32_t budget);

/* Whether some metadata has fewer good copies than it could have, and can be given more. */
bool compact_weak_metadata_remains(struct pool *pool);
