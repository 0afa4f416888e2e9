/* Salvage's first half: finding the members and the segments with no checkpoint to go by. */
#pragma once

#include "pool/recovery/assemble.h"

struct gathered {
	uint32_t absent[MAX_GROUPS]; /* members that are given up, by group */
	uint32_t segments;
	uint32_t broken_groups; /* a bit for each that has a segment beyond its parity */
	bool knows_membership;	/* a root was found, or the devices that held the metadata were */
};

/*
 * Gives a new pool the members that are here and every segment on them, closed, with its state
 * found, and marked as not yet in the maps. Writes nothing. Waits.
 */
int gather_pool(struct pool *pool, const struct assembly *assembly, struct gathered *gathered,
		struct error *error);

/* Whether more of a segment's columns are gone than its parity covers. */
bool gather_is_broken(struct store *store, const struct segment *segment);
