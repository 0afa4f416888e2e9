#include "runtime/loop.h"

#include <string.h>

#include "runtime/offload.h"
#include "runtime/ring.h"
#include "runtime/spin.h"
#include "runtime/timer.h"
#include "runtime/workers.h"

/* Tasks and deferred calls may feed each other for ever; the kernel gets a turn after this many. */
#define PASSES_PER_ROUND 8

struct main_call {
	task_fn *function;
	void *argument;
	bool returned;
};

struct poll_wait {
	struct loop_op op;
	struct timer timer;
	struct task *task;
	int32_t result;
	bool completed;
};

static struct list deferred_calls = { &deferred_calls, &deferred_calls };

int loop_init(struct error *error)
{
	int result = ring_init();

	if (result == -ENOSYS || result == -EPERM || result == -EACCES || result == -EINVAL)
		return error_set(
			error, -ENOSYS,
			"cannot set up io_uring: %s; Shale needs Linux 6.1 or later, with io_uring allowed by the kernel.io_uring_disabled setting and by any container",
			strerror(-result));
	if (result)
		return error_set(
			error, result,
			"cannot set up io_uring: %s; free some memory, or raise the limits on locked memory and open files",
			strerror(-result));
	result = offload_init();
	if (result) {
		ring_exit();
		return error_set(
			error, result,
			"cannot start a thread: %s; raise the limits on processes and open files",
			strerror(-result));
	}
	return 0;
}

void loop_exit(void)
{
	workers_exit();
	offload_exit();
	ring_exit();
}

void loop_defer(struct loop_deferred *deferred)
{
	if (!list_linked(&deferred->link))
		list_append(&deferred_calls, &deferred->link);
}

/* Calls that are deferred meanwhile wait for the next pass. */
static void run_deferred_calls(void)
{
	static struct list end;
	struct list *link;

	list_append(&deferred_calls, &end);
	while ((link = list_pop(&deferred_calls)) != &end) {
		struct loop_deferred *const call = CONTAINER_OF(link, struct loop_deferred, link);

		call->run(call);
	}
}

static bool has_work(void)
{
	return task_any_ready() || !list_empty(&deferred_calls);
}

static bool poll_ring(void)
{
	return ring_turn(0);
}

static void run_round(const struct main_call *call)
{
	timer_run_due();
	for (int pass = 0; pass < PASSES_PER_ROUND && has_work(); pass++) {
		task_run_ready();
		run_deferred_calls();
	}

	const uint64_t deadline_ns = has_work() || call->returned ? 0 : timer_next_deadline_ns();

	if (!deadline_ns || !spin_until(poll_ring, deadline_ns))
		ring_turn(deadline_ns);
}

static void run_main_call(void *argument)
{
	struct main_call *const call = argument;

	call->function(call->argument);
	call->returned = true;
}

int loop_run(task_fn *function, void *argument)
{
	struct main_call call = { function, argument, false };

	if (task_spawn(run_main_call, &call))
		return -ENOMEM;
	while (!call.returned)
		run_round(&call);
	return 0;
}

static void end_poll(struct loop_op *op, int32_t result, uint32_t flags)
{
	struct poll_wait *const wait = CONTAINER_OF(op, struct poll_wait, op);

	(void)flags;
	timer_stop(&wait->timer);
	wait->result = result == -ECANCELED ? -ETIMEDOUT : result;
	wait->completed = true;
	task_wake(wait->task);
}

static void give_up_poll(struct timer *timer)
{
	loop_cancel(&CONTAINER_OF(timer, struct poll_wait, timer)->op);
}

int loop_wait_fd(int fd, uint32_t events, uint64_t timeout_ns)
{
	struct poll_wait wait = {
		.op.completed = end_poll,
		.timer.expired = give_up_poll,
		.task = task_current(),
	};

	io_uring_prep_poll_add(loop_prepare(&wait.op), fd, events);
	if (timeout_ns < TIMER_NEVER / 2)
		timer_start(&wait.timer, timeout_ns);
	while (!wait.completed)
		task_suspend();
	return wait.result;
}
