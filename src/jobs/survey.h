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
};

/* After -EIO the survey holds all that could be found. The caller frees the items. Waits. */
int survey_make(struct survey *survey, struct volume_set *set, const struct move *move);
