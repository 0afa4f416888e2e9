/* Writing one column of a segment anew, from the others. The maps never notice. */
#pragma once

#include "jobs/job.h"

/*
 * Needs a closed segment. Returns -ENODEV if no member can take the column,
 * -EBADMSG if a row cannot be worked out, and -ENOSPC if none has room. Waits.
 */
int rebuild_column(struct round *round, struct segment *segment, uint32_t column);
/* A group gets one column at a time. Meanwhile the call above gives -EINTR. */
bool rebuild_is_busy(const struct round *round, uint8_t group);
