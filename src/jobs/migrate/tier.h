/* Moving blocks between a volume's group and its cold group. */
#pragma once

#include "jobs/job.h"

/* Takes down, in address order, what has been neither written nor read often for long enough. */
extern const struct job tier_sweep_job;
/* Takes down the oldest segments of a group that is short of room, whatever their age. */
extern const struct job tier_evict_job;
/* Brings up what is read often. */
extern const struct job tier_promote_job;
