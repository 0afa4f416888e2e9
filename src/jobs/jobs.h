/*
 * A pool's background work, as the pool sees it. scheduler.h says how it runs, and duties.c what
 * runs when. Work that an operator asks for is done in the caller's task, a round at a time.
 */
#pragma once

#include "jobs/totals.h"

struct scheduler;

const struct job_totals *jobs_totals(const struct scheduler *scheduler);
/* Makes the calls below return -ESHUTDOWN after their present round. */
void jobs_cancel(struct scheduler *scheduler);

/* The rest wait. */
struct scheduler *jobs_new(struct volume_set *set);
void jobs_start(struct scheduler *scheduler);
void jobs_stop(struct scheduler *scheduler);
void jobs_free(struct scheduler *scheduler);

/* Erases the layers that no volume has. */
int jobs_erase(struct scheduler *scheduler);
/* Empties the journal of all that it holds now. */
int jobs_drain(struct scheduler *scheduler, struct job_progress *progress);
/* Finishes with removed snapshots, and cleans all from before the call that is worth cleaning. */
int jobs_clean(struct scheduler *scheduler, struct job_progress *progress);
