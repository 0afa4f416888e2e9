/*
 * Letting overwrites die in the cache. While the journal's live blocks are little more than half of
 * it, none has to leave: the room is won back by copying them out of its emptiest segments, within
 * the cache. That is done only where blocks do die there. Otherwise the oldest are destaged.
 */
#pragma once

#include "jobs/job.h"

/* Compacts a group's part of the cache. */
extern const struct job absorb_job;

/* Whether blocks have to leave a cache that is within its margin, if that job has no work. */
bool absorb_is_exhausted(const struct round *round);
/* Whether compacting would be much cheaper with the read cache's zones. */
bool absorb_is_cramped(const struct round *round);
