/*
 * Consolidating the home ranges of e-region volumes: writing them anew, whole and in address order.
 *
 * A range that is dense, or nearly full, gets a segment to itself, which replaces its old one. Thin
 * ranges are packed one after another, so that they take only the space that they are charged for.
 */
#pragma once

#include "jobs/job.h"
#include "jobs/move/move.h"

#define HOME_RANGES_AT_ONCE 256
/* An attempt that is cut short leaves garbage, which can use up the room that was made for it. */
#define HOME_RANGE_ATTEMPTS 16

struct home_contents {
	uint64_t blocks, extents;
	bool orderly; /* consolidating it would change little */
};

struct layer_range home_range_of(struct round *round, const struct layer *layer, uint64_t address);
bool home_range_is_dense(const struct layer_range *range, uint64_t blocks);

/* These wait. */
struct home_contents home_range_examine(struct round *round, const struct layer_range *range);
/* Returns as sources_move(). */
int home_range_consolidate(struct round *round, const struct layer_range *ranges, uint32_t count,
			   bool dense, enum move_reason reason);
