/* Choosing the members and zones of a new segment, above the floors that space/ sets. */
#pragma once

#include "segment/class.h"
#include "segment/table.h"
#include "space/floors.h"

/*
 * Gives an open segment with nothing written. Never waits: -EAGAIN means that a checkpoint will
 * help, -ENOSPC that cleaning may, and -ENODEV that no device is left.
 */
int allocate_segment(struct store *store, struct allocation_class *class, uint8_t temperature,
		     enum purpose purpose, struct segment **segment);

/* Takes a zone to replace one column of a segment, with the same errors. */
int allocate_column(struct store *store, const struct shape *shape, uint32_t column,
		    struct column *place);

/* Takes a zone of the cache that the journal can well spare, or returns -ENOSPC. */
int allocate_cache_zone(struct store *store, struct column *place);

/* The parity that a new segment would really get. */
struct parity allocate_parity(const struct store *store, const struct placement *placement);
