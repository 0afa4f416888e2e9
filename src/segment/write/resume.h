/*
 * Going on in the open zones after a clean restart. To close their segments instead would waste the
 * rest of each, and take a finish of up to a second before its slot could be used again.
 */
#pragma once

#include "segment/segment.h"

/* Before the last checkpoint: closes the segments that are not worth keeping open. Waits. */
void resume_prepare(struct store *store);
/* After a clean stop: reopens those whose zones are all just as they were left. Waits. */
void resume_streams(struct store *store);
/*
 * Reads the entries of one such segment, which its footer will need: of any, or only of one that is
 * filling up. Returns false if there is none. Waits.
 */
bool resume_index_next(struct store *store, bool any);
