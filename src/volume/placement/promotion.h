/* Which blocks of volumes with a cold group are read often, and so belong in the faster group. */
#pragma once

#include "segment/read/heat.h"
#include "segment/segment.h"

#define MOST_PROMOTIONS 64

struct layer;
struct volume_set;

/* Blocks as seen from a layer, which may belong to one below it. */
struct layer_range {
	uint32_t layer;
	uint64_t address, end;
};

/* Starts zeroed. */
struct promotion_tracker {
	struct heat heat;
	uint32_t wanted_count; /* more are not noted until the jobs have taken these */
	struct layer_range wanted[MOST_PROMOTIONS];
};

/* A user has read blocks through `top`, and they lie in `segment`. */
void promotion_note_read(struct volume_set *set, const struct layer *top,
			 const struct segment *segment, uint64_t address, uint64_t blocks);

/* Shortens `*blocks` to where the answer changes. */
bool promotion_is_hot(const struct volume_set *set, const struct layer *layer, uint64_t address,
		      uint64_t *blocks);

/* Hands over the ranges that are worth bringing up, and forgets them. Returns how many. */
uint32_t promotion_take(struct volume_set *set, struct layer_range ranges[MOST_PROMOTIONS]);
