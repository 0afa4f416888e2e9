/* What the jobs have done. */
#pragma once

#include "jobs/move/move.h"

/* Since the pool started. */
struct job_totals {
	uint64_t destaged_blocks, moved_blocks[MOVE_REASONS]; /* out of the journal, and all else */
	uint64_t read_back_blocks;
};

/* Of work that an operator waits for. */
struct job_progress {
	bool running;
	uint64_t done_blocks, total_blocks;
};
