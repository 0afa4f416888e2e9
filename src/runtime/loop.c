#include "runtime/loop.h"

#include <string.h>
#include <unistd.h>

#include "runtime/offload.h"
#include "runtime/platform.h"
#include "runtime/timer.h"

#define SUBMISSION_ENTRIES 512
#define COMPLETION_ENTRIES 4096

/* Tasks and deferred calls may feed each other for ever; the kernel gets a turn after this many. */
#define PASSES_PER_ROUND 8

#define SHORTAGE_PAUSE_MICROSECONDS 1000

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

static struct io_uring ring;
static struct list deferred_calls = { &deferred_calls, &deferred_calls };

/* The entry that a caller may still be filling in, and whose it is. */
static struct io_uring_sqe *newest_entry;
static struct loop_op *newest_op;

static int set_up_ring(void)
{
	/* Best first. Running completions only when we ask for them spares the interruptions. */
	static const uint32_t choices[] = {
		IORING_SETUP_SQE128 | IORING_SETUP_SUBMIT_ALL | IORING_SETUP_SINGLE_ISSUER |
			IORING_SETUP_DEFER_TASKRUN,
		IORING_SETUP_SQE128 | IORING_SETUP_SUBMIT_ALL | IORING_SETUP_COOP_TASKRUN,
		0,
	};
	int result = -EINVAL;

	for (size_t i = 0; i < ARRAY_COUNT(choices) && result == -EINVAL; i++) {
		struct io_uring_params parameters = {
			.flags = choices[i] | IORING_SETUP_CQSIZE,
			.cq_entries = COMPLETION_ENTRIES,
		};

		result = io_uring_queue_init_params(SUBMISSION_ENTRIES, &ring, &parameters);
	}
	return result;
}

int loop_init(struct error *error)
{
	int result = set_up_ring();

	if (result)
		return error_set(
			error, result,
			"cannot set up io_uring: %s; Shale needs Linux 6.1 or later, with io_uring allowed by the kernel.io_uring_disabled setting and by any container",
			strerror(-result));
	result = offload_init();
	if (result) {
		io_uring_queue_exit(&ring);
		return error_set(
			error, result,
			"cannot start a thread: %s; raise the limits on processes and open files",
			strerror(-result));
	}
	return 0;
}

void loop_exit(void)
{
	offload_exit();
	newest_entry = NULL;
	io_uring_queue_exit(&ring);
}

bool loop_has_wide_entries(void)
{
	return ring.flags & IORING_SETUP_SQE128;
}

static void seal_newest_entry(void)
{
	if (newest_entry)
		io_uring_sqe_set_data(newest_entry, newest_op);
	newest_entry = NULL;
}

/* What the kernel had no memory to take stays in the ring, and is offered again. */
static void check_entered(int result)
{
	if (result >= 0 || result == -ETIME || result == -EINTR)
		return;
	ASSERT(result == -EAGAIN || result == -EBUSY || result == -ENOMEM || result == -EBADR);
	usleep(SHORTAGE_PAUSE_MICROSECONDS);
}

void loop_submit(void)
{
	seal_newest_entry();
	while (io_uring_sq_ready(&ring))
		check_entered(io_uring_submit(&ring));
}

struct io_uring_sqe *loop_prepare(struct loop_op *op)
{
	seal_newest_entry();
	if (!io_uring_sq_space_left(&ring))
		loop_submit();
	newest_entry = io_uring_get_sqe(&ring);
	newest_op = op;
	return newest_entry;
}

void loop_cancel(struct loop_op *op)
{
	io_uring_prep_cancel(loop_prepare(NULL), op, 0);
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

static int submit_and_wait(uint64_t deadline_ns)
{
	if (deadline_ns == TIMER_NEVER)
		return io_uring_submit_and_wait(&ring, 1);

	const uint64_t now_ns = platform_now_ns();

	if (deadline_ns <= now_ns)
		return io_uring_submit_and_get_events(&ring);

	struct io_uring_cqe *first;
	struct __kernel_timespec timeout = {
		.tv_sec = (int64_t)((deadline_ns - now_ns) / SECOND_NS),
		.tv_nsec = (int64_t)((deadline_ns - now_ns) % SECOND_NS),
	};

	return io_uring_submit_and_wait_timeout(&ring, &first, 1, &timeout, NULL);
}

static void reap(void)
{
	for (uint32_t left = io_uring_cq_ready(&ring); left; left--) {
		struct io_uring_cqe *completion;

		if (io_uring_peek_cqe(&ring, &completion))
			return;

		struct loop_op *const op = io_uring_cqe_get_data(completion);
		const int32_t result = completion->res;
		const uint32_t flags = completion->flags;

		io_uring_cqe_seen(&ring, completion);
		if (op)
			op->completed(op, result, flags);
	}
}

static void run_round(const struct main_call *call)
{
	timer_run_due();
	for (int pass = 0; pass < PASSES_PER_ROUND && has_work(); pass++) {
		task_run_ready();
		run_deferred_calls();
	}
	seal_newest_entry();
	check_entered(submit_and_wait(has_work() || call->returned ? 0 : timer_next_deadline_ns()));
	reap();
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
