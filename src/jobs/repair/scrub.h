/*
 * Scrubbing finds damage, and marks it for the repair that the jobs do anyway. What is beyond
 * repair goes on the list of losses.
 */
#pragma once

#include "format/logbook.h"
#include "jobs/job.h"

/*
 * Goes on with a pass, to the last segment. Once `*interrupted`, it returns 0 soon and leaves the
 * pass alone. Waits.
 */
int scrub_run(struct scheduler *scheduler, struct scrub_pass *pass, const bool *interrupted);
