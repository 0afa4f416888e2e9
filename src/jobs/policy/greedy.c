/* The segment with the least live data first. Nothing does better under uniform random writes. */
#include "jobs/policy/policy.h"

uint64_t policy_greedy(const struct candidate *candidate)
{
	const struct segment *const segment = candidate->segment;

	return ((uint64_t)segment_weight(segment) << 20) / shape_blocks(segment_shape(segment));
}
