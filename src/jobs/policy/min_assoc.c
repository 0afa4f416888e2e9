/* The segment that updates the fewest home ranges first: each of them must be written anew. */
#include "jobs/policy/policy.h"

uint64_t policy_min_assoc(const struct candidate *candidate)
{
	const uint64_t live = segment_live_blocks(candidate->segment);

	/* Since they were counted, home ranges are taken to have gone in step with the blocks. */
	return divide_up(candidate->homes * live, max_u32(candidate->homes_live_blocks, 1)) << 32 |
	       live;
}
