/*
 * The tasks that do the duties. Each group has one for its space and one for its repair, and the
 * pool has one for its layers. One more starts the others, and does what flushes wait for.
 */
#pragma once

#include "jobs/scheduler.h"

/* Both wait. */
void runners_start(struct scheduler *scheduler);
void runners_stop(struct scheduler *scheduler);
