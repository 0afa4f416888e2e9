/* Getting back the space of removed snapshots, and measuring what removal would get back. */
#pragma once

#include "jobs/jobs.h"

struct usage {
	uint64_t referenced_blocks; /* all that the volume or snapshot reads as data */
	uint64_t exclusive_blocks;  /* those that nothing else does */
};

/* Needs the jobs' turn, unless the volume has neither snapshots nor an origin. Waits. */
int merge_measure(struct jobs *jobs, struct volume *volume, struct usage *usage);
