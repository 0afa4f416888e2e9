#include "runtime/offload.h"

#include "runtime/loop.h"
#include "runtime/thread.h"

/*
 * One call may wait for another: starting a block device reads from its volume, which may need a
 * zone reset. So a call that finds every thread busy gets a new one, up to a generous limit.
 */
#define MAX_THREADS 128

struct call {
	struct list link;
	int (*function)(void *argument);
	void *argument;
	int result;
	struct strand *strand;
	struct loop_message answer;
	struct countdown pending;
};

/* Shared, under `lock`. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t work_came = PTHREAD_COND_INITIALIZER;
static struct list queued;
static pthread_t threads[MAX_THREADS];
static uint32_t thread_count, outstanding;
static bool exiting;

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
		outstanding--;
		pthread_mutex_unlock(&lock);
		loop_post(call->strand, &call->answer);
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

static void take_answer(struct loop_message *answer)
{
	countdown_done(&CONTAINER_OF(answer, struct call, answer)->pending);
}

int loop_offload(int (*function)(void *argument), void *argument)
{
	struct call call = { .function = function,
			     .argument = argument,
			     .strand = strand_current,
			     .answer.receive = take_answer };

	countdown_add(&call.pending);
	pthread_mutex_lock(&lock);
	/* Without a new thread the call only has to wait for an old one. */
	if (++outstanding > thread_count && thread_count < MAX_THREADS)
		(void)add_thread();
	list_append(&queued, &call.link);
	pthread_mutex_unlock(&lock);
	pthread_cond_signal(&work_came);
	countdown_wait(&call.pending);
	/* NOLINTNEXTLINE(clang-analyzer-core.StackAddressEscape): a thread took it off `queued`. */
	return call.result;
}

int offload_init(void)
{
	list_init(&queued);
	exiting = false;
	outstanding = 0;
	return add_thread();
}

void offload_exit(void)
{
	pthread_mutex_lock(&lock);
	exiting = true;
	pthread_mutex_unlock(&lock);
	pthread_cond_broadcast(&work_came);
	while (thread_count)
		pthread_join(threads[--thread_count], NULL);
}
