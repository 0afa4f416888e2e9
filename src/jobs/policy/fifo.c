/* The oldest segment first, as a drive-managed shingled disk does. */
#include "jobs/policy.h"

uint64_t policy_fifo(const struct segment *segment)
{
	return segment->birth;
}
