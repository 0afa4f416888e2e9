/* Writing one column of a segment anew, from the others. The maps never notice. */
#pragma once

#include "jobs/jobs.h"

/*
 * Needs the jobs' turn, and a closed segment. Returns -ENODEV if no member can take the column,
 * -EBADMSG if a row cannot be worked out, and -ENOSPC if none has room. Waits.
 */
int rebuild_column(struct jobs *jobs, struct segment *segment, uint32_t column);
