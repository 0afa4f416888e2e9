/*
 * A strand's event loop, on one io_uring. Each round runs due timers, ready tasks and deferred
 * calls, submits everything that they queued in one system call, and reaps completions. Calls here
 * act on the current strand. The engine never includes this: devices, exports and the daemon do.
 */
#pragma once

#include <liburing.h>

#include "runtime/strand.h"
#include "util/error.h"

/* One submission. `completed` runs outside any task, with the completion's result and flags. */
struct loop_op {
	void (*completed)(struct loop_op *op, int32_t result, uint32_t flags);
};

/* A call put off until the ready tasks have run, so that work can be batched. Starts zeroed. */
struct loop_deferred {
	void (*run)(struct loop_deferred *deferred);
	struct list link;
};

/* What travels through a mailbox. */
struct letter {
	struct letter *next;
};

/* A call from another thread. `receive` must not wait. */
struct loop_message {
	void (*receive)(struct loop_message *message);
	struct letter letter;
};

/* Gives -ENOSYS if io_uring is missing or forbidden, so that trying again is no use. */
int loop_init(struct error *error);
void loop_exit(void);

/* Runs `function` as a task, and the loop until it returns. Returns 0 or -ENOMEM. */
int loop_run(task_fn *function, void *argument);

/* Both are for a task of the main strand. `name` is what top(1) shows. Gives 0 or -errno. */
int loop_start_thread(const char *name, struct strand **strand);

/* Waits for its tasks to finish. It must have no visitor, timer or message to come. */
void loop_stop_thread(struct strand *strand);

/*
 * From any thread. The main strand has its messages before it next does anything else, so they may
 * be received within strand_leave().
 */
void loop_post(struct strand *strand, struct loop_message *message);

/* From a task of any strand: calls `function`, which may wait, on the main one. Waits. */
void loop_call_main(task_fn *function, void *argument);

/*
 * An entry to fill with io_uring_prep_*(); never NULL. The loop sets its user data at submission.
 * With a NULL `op` the completion is dropped.
 */
struct io_uring_sqe *loop_prepare(struct loop_op *op);

/* Whether entries are 128 bytes long, as ublk's commands need. True from Linux 5.19. */
bool loop_has_wide_entries(void);

/* The second result of the completion in hand, as NVMe commands give. Needs wide entries. */
uint64_t loop_extra_result(void);

/* Submits now what the round would. Entries name descriptors by number: use this before close(). */
void loop_submit(void);

/* Asks the kernel to end `op` early. It still completes, once. */
void loop_cancel(struct loop_op *op);

/* Does nothing if the call is already queued. list_remove() on its link withdraws it. */
void loop_defer(struct loop_deferred *deferred);

/* The same on a given strand: the current one, or for the main strand any. */
void loop_defer_on(struct strand *strand, struct loop_deferred *deferred);

/*
 * Waits for poll(2) events. Returns those that came, or a negative errno such as -ETIMEDOUT.
 * A timeout of UINT64_MAX is none.
 */
int loop_wait_fd(int fd, uint32_t events, uint64_t timeout_ns);

/* Runs a blocking call on another thread. Waits, and returns its result. */
int loop_offload(int (*function)(void *argument), void *argument);
