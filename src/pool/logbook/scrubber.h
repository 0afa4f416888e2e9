/* A pool's scrub has a task of its own, and its place is in the logbook, so it outlasts a restart.
 */
#pragma once

#include "pool/internal.h"

/* Goes on with a scrub that was running when the pool last was. Waits. */
void scrubber_resume(struct pool *pool);

/* Leaves a scrub for the next start to begin. */
void scrubber_request(struct pool *pool);
