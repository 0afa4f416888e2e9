/*
 * The least copying for the space that it frees, and for how long that is likely to stay free. A
 * young segment is still emptying by itself, so an older one goes first even if it is fuller.
 */
#include "jobs/policy.h"

uint64_t policy_cost_benefit(const struct segment *segment)
{
	const uint64_t live = segment_weight(segment), dead = shape_blocks(&segment->shape) - live;

	return (live << 38) / (dead + 1) / segment_age(segment);
}
