/* Scrubbing finds damage, and marks it for the repair that the jobs do anyway. */
#pragma once

#include "jobs/job.h"
#include "jobs/totals.h"

#define SCRUB_MOST_LOSSES 256

struct scrub_result {
	uint64_t damaged_blocks, lost_blocks;
	uint32_t loss_count;
	struct scrub_loss {
		char volume[FULL_NAME_BYTES];
		uint64_t address, blocks;
	} losses[SCRUB_MOST_LOSSES];
};

/* Waits. */
int scrub_run(struct scheduler *scheduler, struct job_progress *progress,
	      struct scrub_result *result);
