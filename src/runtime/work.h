/*
 * Counted work. Whatever a task does before its thread's loop next gets control, its
 * *stretch*, holds up all the others. Work is counted in steps of some 50 ns, such as
 * one look-up in a map. Nothing is timed, so a simulated run replays exactly.
 */
#pragma once

#include "util/base.h"

#define WORK_SLICE_STEPS 8192  /* after which wait_pace() gives way */
#define WORK_MOST_STEPS 262144 /* in any stretch; the simulator fails a run that takes more */

struct work_meter {
	uint64_t stretch;	 /* of the running task */
	uint64_t others;	 /* of those that have run before it since the loop had control */
	uint64_t passes;	 /* how often the loop has had it */
	uint64_t slice;		 /* only tests change it */
	uint64_t longest, total; /* of the stretches so far */
};

extern _Thread_local struct work_meter work_meter;

/* For work that cannot wait part way through. */
static inline void work_count(uint64_t steps)
{
	work_meter.stretch += steps;
}

/* Whether many tasks are busy at once. A bystander waits for them all. */
static inline bool work_is_crowded(void)
{
	return work_meter.others >= 4 * work_meter.slice;
}

static inline bool work_is_overdue(void)
{
	return work_meter.stretch >= (work_is_crowded() ? work_meter.slice / 16 : work_meter.slice);
}
