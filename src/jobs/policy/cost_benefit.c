/*
 * The least copying for the space that it frees, and for how long that is likely to stay free. A
 * young segment is still emptying by itself, so an older one goes first even if it is fuller.
 */
#include "jobs/policy.h"

#define DYING_BIRTHS 12
#define DYING_PENALTY 8

/* Age says nothing of such a segment. But once it has begun to die, the rest is about to follow. */
static bool dies_at_once(const struct segment *segment)
{
	return segment->shape.temperature >= TEMPERATURE_HOME &&
	       segment->shape.temperature <= TEMPERATURE_OBJECT;
}

uint64_t policy_cost_benefit(const struct segment *segment)
{
	const uint64_t live = segment_weight(segment), dead = shape_blocks(&segment->shape) - live;
	const uint64_t copying = (live << 34) / (dead + 1);

	if (!dies_at_once(segment))
		return copying / segment_age(segment);
	return copying *
	       (segment->struck + DYING_BIRTHS >= segment->family->births ? DYING_PENALTY : 1) /
	       segment->family->segment_count;
}
