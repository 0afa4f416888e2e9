/*
 * The background work of a pool. One task does it, a round at a time and the most urgent first.
 * Work that an operator asks for takes turns with it, so only one task ever moves blocks.
 */
#pragma once

#include "jobs/mover.h"

struct job_progress {
	bool running;
	uint64_t done_blocks, total_blocks;
};

struct jobs {
	struct volume_set *set;
	struct store *store;
	struct turn turn;
	struct countdown task;
	bool cancelled; /* operators' jobs are to end */
	bool stopping;	/* and now the rest */

	uint32_t repair_cursor; /* the next segment id to look at; 0 between passes */
	uint64_t erase_retry_at_ns;
	uint64_t destaged_blocks, cleaned_blocks;
};

void jobs_init(struct jobs *jobs, struct volume_set *set);

/* These wait. */
void jobs_start(struct jobs *jobs);
void jobs_stop(struct jobs *jobs);

/* Erases the layers that no volume has. */
int jobs_erase(struct jobs *jobs);

/* Empties the journal of all that it holds now. */
int jobs_drain(struct jobs *jobs, struct job_progress *progress);

/* Cleans until no segment from before the call is worth cleaning. */
int jobs_clean(struct jobs *jobs, struct job_progress *progress);
