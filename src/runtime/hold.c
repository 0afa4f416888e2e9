#include "runtime/hold.h"

#include <stdatomic.h>
#include <time.h>

#include "runtime/platform.h"

/* How long the threads that have parked wait for one that is slow to. */
#define PATIENCE_NS (2 * MILLISECOND_NS)

#define for_each_thread(thread)                                                                    \
	for (struct loop_thread *thread = next_thread(&threads); thread;                           \
	     thread = next_thread(&thread->link))

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t answered = PTHREAD_COND_INITIALIZER; /* the main thread waits on this */

/* The main thread's. */
static struct list threads = { &threads, &threads };
static bool all_held = true;

static struct loop_thread *next_thread(const struct list *link)
{
	return link->next == &threads ? NULL : CONTAINER_OF(link->next, struct loop_thread, link);
}

static void park(struct loop_thread *thread, bool for_visitor)
{
	pthread_mutex_lock(&lock);
	thread->parked = true;
	thread->has_visitor = for_visitor;
	pthread_mutex_unlock(&lock);
	pthread_cond_signal(&answered);
	if (for_visitor)
		mailbox_ring(&loop_main.mailbox);
	pthread_mutex_lock(&lock);
	while (thread->parked) {
		if (!thread->request) {
			pthread_cond_wait(&thread->changed, &lock);
			continue;
		}
		pthread_mutex_unlock(&lock);
		thread->request(thread->request_argument);
		pthread_mutex_lock(&lock);
		thread->request = NULL;
		pthread_cond_signal(&answered);
	}
	pthread_mutex_unlock(&lock);
}

void hold_park_if_wanted(struct loop_thread *thread)
{
	if (atomic_load(&thread->wanted))
		park(thread, false);
}

static void admit_visitor(struct strand *strand)
{
	park(loop_thread_of(strand), true);
}

static void run_there(struct strand *strand, task_fn *function, void *argument)
{
	struct loop_thread *const thread = loop_thread_of(strand);

	ASSERT(thread->held);
	pthread_mutex_lock(&lock);
	thread->request_argument = argument;
	thread->request = function;
	pthread_cond_signal(&thread->changed);
	while (thread->request)
		pthread_cond_wait(&answered, &lock);
	pthread_mutex_unlock(&lock);
}

/* The next three need the lock. */
static void let_go(struct loop_thread *thread)
{
	thread->wanted = false;
	thread->held = thread->parked = false;
	pthread_cond_signal(&thread->changed);
}

static bool any_is_awaited(void)
{
	for_each_thread(thread) if (thread->wanted && !thread->parked) return true;
	return false;
}

/* Returns false if some thread has not parked in time. */
static bool ask_all_to_park(void)
{
	const uint64_t until_ns = platform_now_ns() + PATIENCE_NS;
	const struct timespec until = { (time_t)(until_ns / SECOND_NS), until_ns % SECOND_NS };

	for_each_thread(thread)
	{
		thread->wanted = true;
		if (!thread->parked)
			mailbox_ring(&thread->loop.mailbox);
	}
	while (any_is_awaited())
		if (pthread_cond_clockwait(&answered, &lock, CLOCK_MONOTONIC, &until))
			return !any_is_awaited();
	return true;
}

/* A thread that is stuck, as on a frozen filesystem, holds up commands but not the other pools. */
void hold_all(void)
{
	if (all_held)
		return;
	pthread_mutex_lock(&lock);
	while (!ask_all_to_park()) {
		for_each_thread(thread) if (thread->parked && !thread->held && !thread->has_visitor)
			let_go(thread);
		while (any_is_awaited())
			pthread_cond_wait(&answered, &lock);
		for_each_thread(thread) thread->held = thread->parked;
	}
	for_each_thread(thread) thread->held = true;
	pthread_mutex_unlock(&lock);
	all_held = true;
}

static void deliver_mail(void)
{
	mailbox_deliver(&loop_main.mailbox);
}

/* A visitor may end a thread, so the search begins anew after each. */
static struct loop_thread *find_visited(void)
{
	for_each_thread(thread) if (atomic_load(&thread->has_visitor)) return thread;
	return NULL;
}

void hold_run_visitors(void)
{
	for (struct loop_thread *thread; (thread = find_visited());) {
		pthread_mutex_lock(&lock);
		thread->has_visitor = false;
		thread->held = true;
		pthread_mutex_unlock(&lock);
		strand_run_visitor(&thread->strand);
	}
}

void hold_release_all(void)
{
	if (list_empty(&threads))
		return;
	all_held = false;
	pthread_mutex_lock(&lock);
	for_each_thread(thread) if (thread->held) let_go(thread);
	pthread_mutex_unlock(&lock);
}

void hold_add(struct loop_thread *thread)
{
	list_append(&threads, &thread->link);
	all_held = false;
}

void hold_remove(struct loop_thread *thread)
{
	list_remove(&thread->link);
	pthread_mutex_lock(&lock);
	let_go(thread);
	pthread_mutex_unlock(&lock);
}

bool hold_has_threads(void)
{
	return !list_empty(&threads);
}

void hold_init(void)
{
	static const struct strand_host host = { hold_all, deliver_mail, admit_visitor, run_there };

	strand_host = &host;
}
