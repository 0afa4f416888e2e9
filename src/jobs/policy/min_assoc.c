/* The segment that updates the fewest home ranges first: each of them must be written anew. */
#include "jobs/policy.h"

uint64_t policy_min_assoc(const struct segment *segment)
{
	const uint64_t live = segment->state.live_blocks;

	/* Since they were counted, home ranges are taken to have gone in step with the blocks. */
	return divide_up(segment->homes * live, max_u32(segment->homes_live_blocks, 1)) << 32 |
	       live;
}
