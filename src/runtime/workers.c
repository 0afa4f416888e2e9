#include "runtime/workers.h"

#include <semaphore.h>
#include <string.h>

#include "runtime/mailbox.h"
#include "runtime/ring.h"
#include "runtime/thread.h"
#include "runtime/timer.h"

#define MAX_ERRANDS (RING_COMPLETIONS / 2)

/* Work is weighed in bytes copied. A system call or a ring's entry weighs about this much. */
#define ERRAND_BYTES (4 * KIB)

/* A batch leaves as soon as it is full, or at the end of the round if it is worth a wake-up. */
#define FULL_BATCH_BYTES (128 * KIB)
#define LEAST_BATCH_BYTES (48 * KIB)

struct errand {
	_Alignas(CACHE_LINE_BYTES) struct letter letter;
	struct loop_op *op;	   /* NULL tells a worker to stop */
	workers_call_fn *function; /* NULL to submit `entry` */
	size_t work_bytes;
	struct loop_op submitted;
	int32_t result;
	uint32_t flags;
	struct io_uring_sqe entry;
};

struct worker {
	struct mailbox mailbox;
	pthread_t thread;
	sem_t started;
	int start_result;
};

static struct mailbox answers;

/* A worker's own. */
static _Thread_local struct bundle finished;
static _Thread_local bool stopping;

/* The owner's. Workers beyond `used_count` sleep. */
static struct worker workers[WORKERS_MAX_THREADS - 1];
static uint32_t started_count, used_count, next_worker;
static bool listening;
static struct errand errands[MAX_ERRANDS];
static uint32_t touched_errands;
static struct letter *spare_errands;
static struct bundle batch;
static size_t batch_bytes;

static struct errand *errand_of(struct letter *letter)
{
	return CONTAINER_OF(letter, struct errand, letter);
}

static void finish_entry(struct loop_op *op, int32_t result, uint32_t flags)
{
	struct errand *const errand = CONTAINER_OF(op, struct errand, submitted);

	errand->result = result;
	errand->flags = flags;
	bundle_add(&finished, &errand->letter);
}

static void run_on_worker(struct letter *letter)
{
	struct errand *const errand = errand_of(letter);

	if (!errand->op) {
		stopping = true;
	} else if (!errand->function) {
		errand->submitted.completed = finish_entry;
		*loop_prepare(&errand->submitted) = errand->entry;
	} else {
		finish_entry(&errand->submitted, errand->function(errand->op), 0);
		/* The owner should not have to wait for whatever long errands follow. */
		if (errand->work_bytes >= FULL_BATCH_BYTES)
			mailbox_post(&answers, &finished);
	}
}

static void *serve(void *argument)
{
	struct worker *const worker = argument;
	const int result = ring_init();

	worker->start_result = result;
	sem_post(&worker->started);
	if (result)
		return NULL;
	mailbox_watch(&worker->mailbox);
	while (!stopping) {
		ring_turn(TIMER_NEVER);
		mailbox_post(&answers, &finished);
	}
	ring_exit();
	return NULL;
}

static void release(struct errand *errand)
{
	errand->letter.next = spare_errands;
	spare_errands = &errand->letter;
}

static void take_answer(struct letter *letter)
{
	struct errand *const errand = errand_of(letter);

	release(errand);
	errand->op->completed(errand->op, errand->result, errand->flags);
}

static void run_on_owner(struct letter *letter)
{
	struct errand *const errand = errand_of(letter);

	if (errand->function) {
		errand->result = errand->function(errand->op);
		errand->flags = 0;
		take_answer(letter);
	} else {
		*loop_prepare(errand->op) = errand->entry;
		release(errand);
	}
}

static void send_batch(void)
{
	next_worker = (next_worker + 1) % max_u32(used_count, 1);
	batch_bytes = 0;
	mailbox_post(&workers[next_worker].mailbox, &batch);
}

static void end_batch(struct loop_deferred *deferred)
{
	(void)deferred;
	if (batch_bytes >= LEAST_BATCH_BYTES) {
		send_batch();
		return;
	}
	batch_bytes = 0;
	bundle_deliver(&batch, run_on_owner);
}

static struct loop_deferred batch_end = { .run = end_batch };

/* The errand stays in the batch until the next one is added, so the caller may fill it in. */
static struct errand *add_errand(struct loop_op *op, workers_call_fn *function, size_t work_bytes)
{
	struct errand *errand;

	if (!used_count || (!spare_errands && touched_errands == MAX_ERRANDS))
		return NULL;
	if (batch_bytes >= FULL_BATCH_BYTES)
		send_batch();
	errand = spare_errands ? errand_of(spare_errands) : &errands[touched_errands++];
	spare_errands = spare_errands ? spare_errands->next : NULL;
	errand->op = op;
	errand->function = function;
	errand->work_bytes = work_bytes;
	bundle_add(&batch, &errand->letter);
	batch_bytes += ERRAND_BYTES + work_bytes;
	loop_defer(&batch_end);
	return errand;
}

struct io_uring_sqe *workers_prepare(struct loop_op *op, size_t work_bytes)
{
	struct errand *const errand = add_errand(op, NULL, work_bytes);

	return errand ? memset(&errand->entry, 0, sizeof(errand->entry)) : loop_prepare(op);
}

bool workers_call(struct loop_op *op, workers_call_fn *function, size_t work_bytes)
{
	if (!add_errand(op, function, work_bytes))
		return false;
	if (batch_bytes >= FULL_BATCH_BYTES)
		send_batch();
	return true;
}

uint32_t workers_count(void)
{
	return used_count;
}

static int listen_for_answers(void)
{
	const int result = mailbox_open(&answers, take_answer);

	listening = !result;
	if (listening)
		mailbox_watch(&answers);
	return result;
}

/* A ring belongs to the thread that makes it, so the owner waits a moment to hear how that went. */
static int start_worker(struct worker *worker)
{
	int result = mailbox_open(&worker->mailbox, run_on_worker);

	if (result)
		return result;
	sem_init(&worker->started, 0, 0);
	result = thread_start(&worker->thread, "shale-worker", serve, worker);
	if (!result) {
		while (sem_wait(&worker->started))
			continue;
		result = worker->start_result;
		if (result)
			pthread_join(worker->thread, NULL);
	}
	sem_destroy(&worker->started);
	if (result)
		mailbox_close(&worker->mailbox);
	return result;
}

int workers_set_threads(uint32_t threads, struct error *error)
{
	int result = threads > 1 && !listening ? listen_for_answers() : 0;

	ASSERT(threads >= 1 && threads <= WORKERS_MAX_THREADS);
	while (!result && started_count < threads - 1) {
		result = start_worker(&workers[started_count]);
		started_count += !result;
	}
	used_count = min_u32(started_count, threads - 1);
	if (result)
		return error_set(
			error, result,
			"cannot start more than %u of %u workers: %s; raise the limits on processes, open files and locked memory, or lower 'workers'",
			used_count + 1, threads, strerror(-result));
	return 0;
}

void workers_exit(void)
{
	while (started_count) {
		struct worker *const worker = &workers[--started_count];
		struct errand stop = { 0 };
		struct bundle last = { 0 };

		bundle_add(&last, &stop.letter);
		mailbox_post(&worker->mailbox, &last);
		pthread_join(worker->thread, NULL);
		mailbox_close(&worker->mailbox);
	}
	if (listening)
		mailbox_close(&answers);
	listening = false;
	used_count = 0;
	list_remove(&batch_end.link);
}
