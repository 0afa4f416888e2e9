/* Finding what is live in some segments. For the mover and its ledgers. */
#pragma once

#include "jobs/mover.h"

/* An extent that a map pointed at when the survey was made. */
struct item {
	struct entry entry;
	uint32_t segment;
	uint32_t layer;
};

struct survey {
	struct item *items; /* by layer, then address */
	size_t count, capacity;
	uint32_t source, page; /* where the next part starts */
};

/*
 * Replaces the items with the next part that fits in memory; after -EIO, with all of it that could
 * be found. The survey starts zeroed, and the caller frees the items. Waits.
 */
int survey_make(struct survey *survey, struct volume_set *set, const struct move *move);
