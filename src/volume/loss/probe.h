/* Finding out exactly what is lost, by reading it as a user would. */
#pragma once

#include "volume/loss/losses.h"

/* Whether the list has suspected ranges and room to resolve them, or anything unchecked. */
bool probe_is_due(const struct volume_set *set);

/* Reads those, and corrects the list. Both functions end early once `*cancelled`, and wait. */
void probe_listed(struct volume_set *set, const bool *cancelled);

/*
 * Walks every map, and lists what only that shows: pages that cannot be read, addresses that a
 * salvage gave up, and the unreadable blocks of unindexed segments.
 */
void probe_maps(struct volume_set *set, const bool *cancelled);
