/*
 * Going through the segments for columns that are damaged, absent or on a member that is being
 * evacuated: those with the least redundancy left first. A member that is only missing is awaited.
 */
#pragma once

#include "jobs/job.h"

extern const struct job repair_job;
/* Rewrites the segments that a crash left with no footer, whose checksums are dear to find. */
extern const struct job repair_footers_job;

bool repair_is_under_way(const struct scheduler *scheduler);
/* About how many blocks all the repairs that are due would write. */
uint64_t repair_backlog(struct store *store);
