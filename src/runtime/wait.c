#include "runtime/wait.h"

#include <string.h>

#include "runtime/platform.h"
#include "runtime/strand.h"
#include "runtime/timer.h"

#define SHORTAGE_PAUSE_NS (2 * MILLISECOND_NS)

struct waiter {
	struct list link;
	struct task *task;
	struct timer timer;
};

static bool wake_first(struct list *waiters)
{
	struct list *const link = list_pop(waiters);

	if (link)
		task_wake(CONTAINER_OF(link, struct waiter, link)->task);
	return link != NULL;
}

static void wait_in(struct list *waiters, struct waiter *waiter)
{
	waiter->task = task_current();
	list_append(waiters, &waiter->link);
	while (list_linked(&waiter->link))
		task_suspend();
	ASSERT(waiters->previous != &waiter->link);
}

static void give_up_waiting(struct timer *timer)
{
	struct waiter *const waiter = CONTAINER_OF(timer, struct waiter, timer);

	list_remove(&waiter->link);
	task_wake(waiter->task);
}

void condition_init(struct condition *condition)
{
	list_init(&condition->waiters);
}

void condition_wait(struct condition *condition)
{
	struct waiter waiter;

	wait_in(&condition->waiters, &waiter);
}

void condition_wait_for(struct condition *condition, uint64_t timeout_ns)
{
	struct waiter waiter = { .timer.expired = give_up_waiting };

	timer_start(&waiter.timer, timeout_ns);
	wait_in(&condition->waiters, &waiter);
	timer_stop(&waiter.timer);
}

void condition_broadcast(struct condition *condition)
{
	while (wake_first(&condition->waiters))
		continue;
}

void turn_init(struct turn *turn)
{
	list_init(&turn->waiters);
	turn->taken = false;
}

void turn_take(struct turn *turn)
{
	struct waiter waiter;

	if (turn->taken)
		wait_in(&turn->waiters, &waiter);
	turn->taken = true;
}

void turn_release(struct turn *turn)
{
	turn->taken = wake_first(&turn->waiters);
}

void countdown_add(struct countdown *countdown)
{
	countdown->pending++;
}

void countdown_done(struct countdown *countdown)
{
	if (--countdown->pending == 0 && countdown->waiter)
		task_wake(countdown->waiter);
}

void countdown_wait(struct countdown *countdown)
{
	countdown->waiter = task_current();
	while (countdown->pending)
		task_suspend();
	countdown->waiter = NULL;
}

void wait_ns(uint64_t delay_ns)
{
	struct condition never;

	condition_init(&never);
	condition_wait_for(&never, delay_ns);
}

void wait_briefly(void)
{
	wait_ns(0);
}

void wait_give_way(void)
{
	struct turn *const queue = &strand_current->giving_way;
	const uint64_t pass = work_meter.passes;

	turn_take(queue);
	if (pass == work_meter.passes || work_is_crowded())
		wait_briefly();
	turn_release(queue);
}

void wait_for_memory(void)
{
	wait_ns(SHORTAGE_PAUSE_NS);
}

void *wait_allocate(size_t bytes)
{
	void *memory;

	while (!(memory = platform_allocate(max_u64(bytes, 1))))
		wait_for_memory();
	return memory;
}

void *wait_allocate_blocks(size_t blocks)
{
	void *memory;

	while (!(memory = platform_allocate_blocks(max_u64(blocks, 1))))
		wait_for_memory();
	return memory;
}

void wait_spawn(task_fn *function, void *argument)
{
	while (task_spawn(function, argument))
		wait_for_memory();
}

void *wait_grow(void *array, size_t *capacity, size_t needed, size_t element_bytes)
{
	if (needed <= *capacity)
		return array;

	const size_t larger = max_u64(needed, max_u64(16, *capacity * 2));
	void *const grown = wait_allocate(larger * element_bytes);

	if (array)
		memcpy(grown, array, *capacity * element_bytes);
	platform_free(array);
	*capacity = larger;
	return grown;
}

struct fan {
	wait_each_fn *function;
	void *context;
	uint32_t next;
	struct countdown tasks;
};

static void run_next(void *argument)
{
	struct fan *const fan = argument;

	fan->function(fan->context, fan->next++);
	countdown_done(&fan->tasks);
}

void wait_each(wait_each_fn *function, void *context, uint32_t count)
{
	struct fan fan = { .function = function, .context = context };

	for (uint32_t i = 0; i < count; i++) {
		countdown_add(&fan.tasks);
		wait_spawn(run_next, &fan);
	}
	countdown_wait(&fan.tasks);
}

struct remote_call {
	task_fn *function;
	void *argument;
};

static void make_remote_call(void *context, uint32_t index)
{
	const struct remote_call *const call = context;

	(void)index;
	call->function(call->argument);
}

void strand_call(struct strand *strand, task_fn *function, void *argument)
{
	strand_enter(strand);
	wait_each(make_remote_call, &(struct remote_call){ function, argument }, 1);
	strand_leave();
}
