#include "runtime/loop.h"

#include <semaphore.h>
#include <stdlib.h>
#include <string.h>

#include "runtime/hold.h"
#include "runtime/offload.h"
#include "runtime/platform.h"
#include "runtime/ring.h"
#include "runtime/spin.h"
#include "runtime/thread.h"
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

struct thread_start {
	struct loop_thread *thread;
	sem_t over;
	int result;
};

struct loop loop_main = { .deferred = { &loop_main.deferred, &loop_main.deferred } };

static void receive_message(struct letter *letter)
{
	struct loop_message *const message = CONTAINER_OF(letter, struct loop_message, letter);

	if (strand_on_main_thread())
		hold_all();
	message->receive(message);
}

/* The bell may ring for a visitor, for whom only one pool need stand still. */
static void hold_for_completion(const struct loop_op *op)
{
	if (op != &loop_main.mailbox.bell)
		hold_all();
}

static int open_mailbox(struct loop *loop)
{
	const int result = mailbox_open(&loop->mailbox, receive_message);

	if (!result)
		mailbox_watch(&loop->mailbox);
	return result;
}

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
	hold_init();
	ring_guard(hold_for_completion);
	result = open_mailbox(&loop_main);
	if (!result && (result = offload_init()))
		mailbox_close(&loop_main.mailbox);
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
	ASSERT(!hold_has_threads());
	workers_exit();
	offload_exit();
	ring_exit();
	workers_leave_strand();
	mailbox_close(&loop_main.mailbox);
}

void loop_defer_on(struct strand *strand, struct loop_deferred *deferred)
{
	ASSERT(strand == strand_current || strand_current == &strand_main);
	if (!list_linked(&deferred->link))
		list_append(&loop_of(strand)->deferred, &deferred->link);
}

void loop_defer(struct loop_deferred *deferred)
{
	loop_defer_on(strand_current, deferred);
}

/* Calls that are deferred meanwhile wait for the next pass. */
static void run_deferred_calls(struct loop *loop)
{
	static _Thread_local struct list end;
	struct list *link;

	list_append(&loop->deferred, &end);
	while ((link = list_pop(&loop->deferred)) != &end) {
		struct loop_deferred *const call = CONTAINER_OF(link, struct loop_deferred, link);

		call->run(call);
	}
}

static bool has_work(const struct loop *loop)
{
	return task_any_ready() || !list_empty(&loop->deferred);
}

static void run_work(struct loop *loop)
{
	timer_run_due();
	for (int pass = 0; pass < PASSES_PER_ROUND && has_work(loop); pass++) {
		task_run_ready();
		run_deferred_calls(loop);
	}
}

static uint64_t next_deadline_ns(const struct loop *loop)
{
	return has_work(loop) ? 0 : timer_next_deadline_ns();
}

static bool poll_ring(void)
{
	return ring_turn(0);
}

static bool poll_ring_and_workers(void)
{
	struct mailbox *const answers = workers_answers();
	const bool answered = answers && mailbox_deliver(answers);

	return poll_ring() || answered;
}

/* Workers ring only for a thread that sleeps, so a busy pool hears of them with no system call. */
static void await_work(uint64_t deadline_ns)
{
	struct mailbox *const answers = workers_answers();

	if (!deadline_ns) {
		poll_ring_and_workers();
	} else if (!spin_until(poll_ring_and_workers, deadline_ns)) {
		ring_turn(!answers || mailbox_leave(answers) ? deadline_ns : 0);
		if (answers) {
			mailbox_attend(answers);
			mailbox_deliver(answers);
		}
	}
}

static void run_main_round(const struct main_call *call)
{
	if (next_deadline_ns(&loop_main) <= platform_now_ns()) {
		hold_all();
		mailbox_deliver(&loop_main.mailbox);
		run_work(&loop_main);
	}
	hold_run_visitors();

	const uint64_t deadline_ns = call->returned ? 0 : next_deadline_ns(&loop_main);

	hold_release_all();
	if (!deadline_ns || hold_has_threads() || !spin_until(poll_ring, deadline_ns))
		ring_turn(deadline_ns);
}

static int begin_thread(struct loop_thread *thread)
{
	int result = ring_init();

	if (result)
		return result;
	strand_begin(&thread->strand);
	ring_share();
	list_init(&thread->loop.deferred);
	result = open_mailbox(&thread->loop);
	if (result)
		ring_exit();
	return result;
}

static void *run_thread(void *argument)
{
	struct thread_start *const start = argument;
	struct loop_thread *const thread = start->thread;
	const int result = begin_thread(thread);

	start->result = result;
	sem_post(&start->over);
	if (result)
		return NULL;
	while (!thread->ending) {
		run_work(&thread->loop);
		await_work(thread->ending ? 0 : next_deadline_ns(&thread->loop));
		hold_park_if_wanted(thread);
	}
	ring_exit();
	workers_leave_strand();
	mailbox_close(&thread->loop.mailbox);
	strand_end();
	return NULL;
}

/* A ring belongs to the thread that makes it, so this one blocks a moment to hear how that went. */
static int launch(struct loop_thread *thread, const char *name)
{
	struct thread_start start = { .thread = thread };
	int result;

	sem_init(&start.over, 0, 0);
	result = thread_start(&thread->thread, name, run_thread, &start);
	while (!result && sem_wait(&start.over))
		continue;
	sem_destroy(&start.over);
	if (start.result)
		pthread_join(thread->thread, NULL);
	return result ?: start.result;
}

int loop_start_thread(const char *name, struct strand **strand)
{
	struct loop_thread *const thread = aligned_alloc(CACHE_LINE_BYTES, sizeof(*thread));
	int result;

	if (!thread)
		return -ENOMEM;
	*thread = (struct loop_thread){ .changed = PTHREAD_COND_INITIALIZER };
	result = launch(thread, name);
	if (result) {
		free(thread);
		return result;
	}
	hold_add(thread);
	hold_all();
	*strand = &thread->strand;
	return 0;
}

void loop_stop_thread(struct strand *strand)
{
	struct loop_thread *const thread = loop_thread_of(strand);

	strand_enter(strand);
	while (task_count() || !list_empty(&strand->ready))
		wait_briefly();
	strand_leave();
	thread->ending = true;
	hold_remove(thread);
	pthread_join(thread->thread, NULL);
	pthread_cond_destroy(&thread->changed);
	free(thread);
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
		run_main_round(&call);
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
