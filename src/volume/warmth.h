/* Which blocks of volumes with a cold group are read often, and so belong in the faster group. */
#pragma once

#include "segment/heat.h"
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
struct warmth {
	struct heat heat;
	uint32_t promotion_count; /* more are not noted until the jobs have taken these */
	struct layer_range promotions[MOST_PROMOTIONS];
};

/* A user has read blocks through `top`, and they lie in `segment`. */
void warmth_note_read(struct volume_set *set, const struct layer *top,
		      const struct segment *segment, uint64_t address, uint64_t blocks);

/* Shortens `*blocks` to where the answer changes. */
bool warmth_is_hot(const struct volume_set *set, const struct layer *layer, uint64_t address,
		   uint64_t *blocks);
