/* The ways in which tasks wait for each other, for time and for memory. */
#pragma once

#include "runtime/task.h"
#include "runtime/work.h"

/* Tasks that wait for something to change. Waiters loop on their own condition. */
struct condition {
	struct list waiters;
};

void condition_init(struct condition *condition);
void condition_wait(struct condition *condition);

/* Waits for a broadcast, or for `timeout_ns` at most. */
void condition_wait_for(struct condition *condition, uint64_t timeout_ns);
void condition_broadcast(struct condition *condition);

/* Lets tasks take turns, first come first served, at work that waits part way through. */
struct turn {
	struct list waiters;
	bool taken;
};

void turn_init(struct turn *turn);
void turn_take(struct turn *turn);
void turn_release(struct turn *turn);

/* Counts things under way, for one task that waits for them all. Starts zeroed. */
struct countdown {
	uint32_t pending;
	struct task *waiter;
};

void countdown_add(struct countdown *countdown);
void countdown_done(struct countdown *countdown);
void countdown_wait(struct countdown *countdown);

void wait_ns(uint64_t delay_ns);

/* Lets the thread serve I/O in the middle of a long computation. */
void wait_briefly(void);

/* The same, in a queue from which only a few slices of work go on each time that the loop polls. */
void wait_give_way(void);

/* In a long loop: counts some work, and gives way once the task has had its slice. */
static inline void wait_pace(uint64_t steps)
{
	work_count(steps);
	if (work_is_overdue())
		wait_give_way();
}

/* The platform's allocators and task_spawn(), waiting out a shortage instead of failing. */
void *wait_allocate(size_t bytes);
void *wait_allocate_blocks(size_t blocks);
void wait_spawn(task_fn *function, void *argument);

/* Calls `function` for each index below `count`, in tasks of their own, and waits for them all. */
typedef void wait_each_fn(void *context, uint32_t index);
void wait_each(wait_each_fn *function, void *context, uint32_t count);

/* Returns `array` with room for `needed` elements, moved if it had to grow. Waits. */
void *wait_grow(void *array, size_t *capacity, size_t needed, size_t element_bytes);

/* After an allocation has failed. Nothing tells when memory is free again, so this only pauses. */
void wait_for_memory(void);
