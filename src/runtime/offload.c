#include "runtime/offload.h"

#include <poll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "runtime/loop.h"
#include "runtime/thread.h"

/*
 * One call may wait for another: starting a block device reads from its volume, which may need a
 * zone reset. So a call that finds every thread busy gets a new one, up to a generous limit.
 */
#define MAX_THREADS 128

struct call {
	struct list link; /* in `queued` or `finished` */
	int (*function)(void *argument);
	void *argument;
	int result;
	struct task *task; /* NULL once the owner thread has seen the result */
};

/* Shared, under `lock`. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t work_came = PTHREAD_COND_INITIALIZER;
static struct list queued, finished;
static bool exiting;

/* The owner thread's. */
static pthread_t threads[MAX_THREADS];
static uint32_t thread_count, outstanding;
static struct loop_op doorbell;
static int doorbell_fd;

static void *serve(void *unused)
{
	(void)unused;
	pthread_mutex_lock(&lock);
	while (!exiting) {
		if (list_empty(&queued)) {
			pthread_cond_wait(&work_came, &lock);
			continue;
		}

		struct call *const call = CONTAINER_OF(list_pop(&queued), struct call, link);

		pthread_mutex_unlock(&lock);
		call->result = call->function(call->argument);
		pthread_mutex_lock(&lock);
		list_append(&finished, &call->link);
		pthread_mutex_unlock(&lock);
		eventfd_write(doorbell_fd, 1);
		pthread_mutex_lock(&lock);
	}
	pthread_mutex_unlock(&lock);
	return NULL;
}

static int add_thread(void)
{
	const int result = thread_start(&threads[thread_count], "shale-helper", serve, NULL);

	if (!result)
		thread_count++;
	return result;
}

static void watch_doorbell(void)
{
	io_uring_prep_poll_add(loop_prepare(&doorbell), doorbell_fd, POLLIN);
}

static void collect(struct loop_op *op, int32_t result, uint32_t flags)
{
	eventfd_t rings;

	(void)op;
	(void)result;
	(void)flags;
	eventfd_read(doorbell_fd, &rings);
	pthread_mutex_lock(&lock);
	while (!list_empty(&finished)) {
		struct call *const call = CONTAINER_OF(list_pop(&finished), struct call, link);

		task_wake(call->task);
		call->task = NULL;
		outstanding--;
	}
	pthread_mutex_unlock(&lock);
	if (outstanding)
		watch_doorbell();
}

int loop_offload(int (*function)(void *argument), void *argument)
{
	struct call call = { .function = function, .argument = argument, .task = task_current() };

	if (outstanding++ == 0)
		watch_doorbell();
	/* Without a new thread the call only has to wait for an old one. */
	if (outstanding > thread_count && thread_count < MAX_THREADS)
		(void)add_thread();
	pthread_mutex_lock(&lock);
	list_append(&queued, &call.link);
	pthread_mutex_unlock(&lock);
	pthread_cond_signal(&work_came);
	while (call.task)
		task_suspend();
	/* NOLINTNEXTLINE(clang-analyzer-core.StackAddressEscape): a thread took it off `queued`. */
	return call.result;
}

int offload_init(void)
{
	int result;

	list_init(&queued);
	list_init(&finished);
	exiting = false;
	outstanding = 0;
	doorbell.completed = collect;
	doorbell_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
	if (doorbell_fd < 0)
		return -errno;
	result = add_thread();
	if (result)
		close(doorbell_fd);
	return result;
}

void offload_exit(void)
{
	pthread_mutex_lock(&lock);
	exiting = true;
	pthread_mutex_unlock(&lock);
	pthread_cond_broadcast(&work_came);
	while (thread_count)
		pthread_join(threads[--thread_count], NULL);
	close(doorbell_fd);
}
