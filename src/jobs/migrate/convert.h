/*
 * Moving a layer's blocks to its placement, after that has changed. The map itself says what is
 * left to do, so after a restart the walk simply begins again.
 */
#pragma once

#include "jobs/job.h"

extern const struct job convert_job;

/* Returns whether any is under way, and the blocks of their layers; `stuck` if one was put off. */
bool convert_is_under_way(const struct scheduler *scheduler, uint64_t *blocks, bool *stuck);
/* Has those that were put off tried again now. */
void convert_retry(struct scheduler *scheduler);
