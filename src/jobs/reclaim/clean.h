/*
 * Cleaning: choosing segments whose live blocks are worth copying, to free their zones. Blocks stay
 * within their class, so a class is left alone unless packing it would free a whole segment.
 */
#pragma once

#include "jobs/job.h"

extern const struct job clean_job;
/*
 * Only closed segments can be cleaned. These close the ones whose streams have gone out of use; the
 * ones with nothing live in them; and all that may be hiding room.
 */
extern const struct job clean_close_forgotten_job, clean_close_empty_job, clean_close_open_job;

/* The live blocks of the segments that the selection would have cleaned. */
uint64_t clean_backlog(const struct scheduler *scheduler, const struct selection *selection);
