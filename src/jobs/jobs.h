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

/* Where repair has got to. */
struct repair_pass {
	bool running, worked;
	uint32_t number;
	uint32_t level; /* the redundancy left to the segments that it is looking for */
	uint32_t id, attempts;
};

/* Where the search for a column to move has got to, in one group. */
struct balance {
	uint32_t id, membership_changes;
	uint64_t resume_at_serial;
};

/* The home ranges to merge, so as to empty one segment of the E-region. */
struct home_plan {
	uint32_t id;
	uint64_t serial;
	struct layer_range *ranges;
	size_t count, capacity, next;
	uint64_t made_ns;
	uint32_t attempts;
};

struct jobs {
	struct volume_set *set;
	struct store *store;
	struct turn turn;
	struct countdown task;
	bool cancelled; /* operators' jobs are to end */
	bool stopping;	/* and now the rest */

	struct repair_pass repair;
	struct balance balances[MAX_GROUPS];
	uint64_t refused_groups; /* whose plan found no room, in another group's round */
	uint32_t footer_id;	 /* segments below it have been looked at since the start */
	bool attending;		 /* urgent rounds are running inside a long one */
	uint64_t step_began_ns, step_requests;
	uint64_t erase_retry_at_ns, merge_retry_at_ns;
	struct home_plan plan;
	bool evicting;
	uint64_t tiers_due_ns; /* 0 if no layer has a cold group */
	uint32_t tier_changes; /* the set's, when that was worked out */
	uint64_t destaged_blocks, moved_blocks[MOVE_REASONS]; /* out of the journal, and all else */
	uint64_t read_back_blocks, checkpointed_rebuilt_blocks;
};

void jobs_init(struct jobs *jobs, struct volume_set *set);

/* These wait. */
void jobs_start(struct jobs *jobs);
void jobs_stop(struct jobs *jobs);

/* Runs whatever rounds writers and flushes are waiting for. They free no layer, and move no column.
 */
void jobs_attend(struct jobs *jobs);

/* Between the steps of work that can wait: attends, and while users are busy rests as long as it
 * ran. */
void jobs_begin_step(struct jobs *jobs);
void jobs_give_way(struct jobs *jobs);

/* Erases the layers that no volume has. */
int jobs_erase(struct jobs *jobs);

/* Empties the journal of all that it holds now. */
int jobs_drain(struct jobs *jobs, struct job_progress *progress);

/* Finishes with removed snapshots, and cleans until no segment from before the call is worth
 * cleaning. */
int jobs_clean(struct jobs *jobs, struct job_progress *progress);
