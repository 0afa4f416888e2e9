/*
 * Tasks: coroutines, so that long jobs read from top to bottom.
 *
 * A task runs until it waits, and nothing else of its strand runs meanwhile, so state needs no
 * locks. A function whose comment says "Waits" may be called only from a task, and anything shared
 * may have changed by the time that it returns. Finished tasks keep their stacks for the next
 * task_spawn().
 */
#pragma once

#include "util/list.h"

#define TASK_STACK_BYTES (256 * KIB)

struct task;
typedef void task_fn(void *argument);

/* Queues a new task, on the current strand. Returns 0 or -ENOMEM. */
int task_spawn(task_fn *function, void *argument);

/* The running task, or NULL outside any. */
struct task *task_current(void);

/* Waits for task_wake(). Callers loop on their own condition. */
void task_suspend(void);

/* Waits until the tasks that are ready now have had their turn. */
void task_yield(void);

/* Queues a suspended task. Does nothing to one that is queued or running. */
void task_wake(struct task *task);

/* For whoever drives the thread: runs the tasks queued now, in order, and those that they wake. */
void task_run_ready(void);
bool task_any_ready(void);

/* Tasks of the current strand that were spawned and have not finished. */
uint32_t task_count(void);
