/* The oldest segment first, as a drive-managed shingled disk does. */
#include "jobs/policy/policy.h"

uint64_t policy_fifo(const struct candidate *candidate)
{
	return segment_birth(candidate->segment);
}
