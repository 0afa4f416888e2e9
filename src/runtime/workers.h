/*
 * Workers: threads that move and check bytes for the owner, each with an io_uring of its own.
 *
 * The owner keeps all state and makes all decisions. It hands out errands, which name only memory
 * that it leaves alone until they are answered, so nothing needs a lock. Errands travel in batches,
 * and a batch too small to be worth a wake-up is done by the owner, unless a worker is awake. All
 * strands share the workers. `completed` runs on the strand that gave the errand, outside any task.
 */
#pragma once

#include "runtime/loop.h"

#define WORKERS_MAX_THREADS 64

/* One processor is left to the clients. A pool's own thread cannot keep more workers busy. */
static inline uint32_t workers_default_threads(uint32_t processors)
{
	return (uint32_t)clamp_u64(processors - 1, 1, 8);
}

/*
 * Sets how many threads do I/O, counting the owner; 1 at first. May be called again at any time.
 * Only the main strand calls it. After an error, those that could be started are used.
 */
int workers_set_threads(uint32_t threads, struct error *error);

/* Has each strand give them errands only while that makes it faster. Off at first. */
void workers_govern(bool on);

/* How many are in use, not counting the owner. */
uint32_t workers_count(void);

/*
 * As loop_prepare(), on whichever thread is next. `work_bytes` is about how much that thread will
 * copy. The entry cannot be cancelled, nor be ordered with another.
 */
struct io_uring_sqe *workers_prepare(struct loop_op *op, size_t work_bytes);

/* The same. If a worker does take the entry, it calls `sequel` with the result. That may be NULL.
 */
typedef void workers_sequel_fn(struct loop_op *op, int32_t result);
struct io_uring_sqe *workers_prepare_with_sequel(struct loop_op *op, size_t work_bytes,
						 workers_sequel_fn *sequel);

/* Must not block. Its result goes to `completed`. */
typedef int32_t workers_call_fn(struct loop_op *op);

/* Returns false, having done nothing, if no worker can take the call. */
bool workers_call(struct loop_op *op, workers_call_fn *function, size_t work_bytes);

/* For the loop: where the current strand's errands come back, or NULL if it has given none. */
struct mailbox *workers_answers(void);

/* For the loop, once the ring of the current strand has ended. No errand of its may be out. */
void workers_leave_strand(void);

/* For the loop: joins the threads. No errand may be out. */
void workers_exit(void);
