/*
 * The calling thread's io_uring. Each loop and each worker has one. loop_prepare(), loop_submit()
 * and loop_cancel() act on the caller's, or on that of the strand that it visits. Only this folder
 * includes this.
 */
#pragma once

#include "runtime/loop.h"

/* No more operations than this are in flight on a worker's ring. */
#define RING_COMPLETIONS 4096

/* Returns 0 or a negative errno. */
int ring_init(void);
void ring_exit(void);

/* Makes it the current strand's, so that visitors may queue on it. */
void ring_share(void);

/* Has `guard` called before each completion runs. */
void ring_guard(void (*guard)(const struct loop_op *op));

/*
 * Submits what is queued, waits for a completion until `deadline_ns` at most, and runs all that
 * have come. A deadline of 0 waits for nothing, and TIMER_NEVER for ever. Returns whether any had.
 */
bool ring_turn(uint64_t deadline_ns);
