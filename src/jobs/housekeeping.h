/* The small jobs that move no blocks of volumes. */
#pragma once

#include "jobs/job.h"

/* Takes a checkpoint now, and has worked if that gives the group more free zones. */
extern const struct job housekeeping_free_dead_job;
/* Write the read cache's new copies, and give up its oldest zone. */
extern const struct job housekeeping_fill_cache_job, housekeeping_shrink_cache_job;
/* For a pool with nothing left to do: asks for a last checkpoint, and frees spare memory. */
extern const struct job housekeeping_rest_job;
/* Reads the entries of the segments that were open before a clean restart: all, or those that are
 * filling up. */
extern const struct job housekeeping_index_job, housekeeping_index_filling_job;
