#include "runtime/workers.h"

#include <semaphore.h>
#include <stdlib.h>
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
	struct mailbox *answers;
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

/* What one strand has out, and is about to send. */
struct sender {
	struct mailbox answers;
	struct bundle batch;
	size_t batch_bytes;
	struct loop_deferred batch_end;
	struct letter *spare_errands;
	uint32_t touched_errands, next_worker;
	struct errand errands[MAX_ERRANDS];
};

/* A worker's own. */
static _Thread_local struct bundle finished;
static _Thread_local struct mailbox *finished_for;
static _Thread_local bool stopping;

/* Only the main strand changes these. Workers beyond `used_count` sleep. */
static struct worker workers[WORKERS_MAX_THREADS - 1];
static uint32_t started_count, used_count;

static struct errand *errand_of(struct letter *letter)
{
	return CONTAINER_OF(letter, struct errand, letter);
}

static void post_finished(void)
{
	mailbox_post(finished_for, &finished);
}

static void finish_entry(struct loop_op *op, int32_t result, uint32_t flags)
{
	struct errand *const errand = CONTAINER_OF(op, struct errand, submitted);

	errand->result = result;
	errand->flags = flags;
	if (errand->answers != finished_for)
		post_finished();
	finished_for = errand->answers;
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
			post_finished();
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
		post_finished();
	}
	ring_exit();
	return NULL;
}

static struct sender *current_sender(void)
{
	return strand_current->locals[STRAND_WORKERS];
}

static void release(struct errand *errand)
{
	struct sender *const sender = current_sender();

	errand->letter.next = sender->spare_errands;
	sender->spare_errands = &errand->letter;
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

static void send_batch(struct sender *sender)
{
	sender->next_worker = (sender->next_worker + 1) % max_u32(used_count, 1);
	sender->batch_bytes = 0;
	mailbox_post(&workers[sender->next_worker].mailbox, &sender->batch);
}

static void end_batch(struct loop_deferred *deferred)
{
	struct sender *const sender = CONTAINER_OF(deferred, struct sender, batch_end);

	if (sender->batch_bytes >= LEAST_BATCH_BYTES) {
		send_batch(sender);
		return;
	}
	sender->batch_bytes = 0;
	bundle_deliver(&sender->batch, run_on_owner);
}

/* NULL if memory or descriptors are short. */
static struct sender *make_sender(void)
{
	struct sender *const sender = aligned_alloc(CACHE_LINE_BYTES, sizeof(*sender));

	if (!sender)
		return NULL;
	memset(sender, 0, offsetof(struct sender, errands));
	if (mailbox_open(&sender->answers, take_answer)) {
		free(sender);
		return NULL;
	}
	mailbox_watch(&sender->answers);
	sender->batch_end.run = end_batch;
	strand_current->locals[STRAND_WORKERS] = sender;
	return sender;
}

static struct errand *take_errand(struct sender *sender)
{
	struct letter *const spare = sender->spare_errands;

	if (spare) {
		sender->spare_errands = spare->next;
		return errand_of(spare);
	}
	return sender->touched_errands < MAX_ERRANDS ? &sender->errands[sender->touched_errands++]
						     : NULL;
}

/* The errand stays in the batch until the next one is added, so the caller may fill it in. */
static struct errand *add_errand(struct loop_op *op, workers_call_fn *function, size_t work_bytes)
{
	struct sender *const sender = used_count ? current_sender() ?: make_sender() : NULL;
	struct errand *const errand = sender ? take_errand(sender) : NULL;

	if (!errand)
		return NULL;
	if (sender->batch_bytes >= FULL_BATCH_BYTES)
		send_batch(sender);
	errand->answers = &sender->answers;
	errand->op = op;
	errand->function = function;
	errand->work_bytes = work_bytes;
	bundle_add(&sender->batch, &errand->letter);
	sender->batch_bytes += ERRAND_BYTES + work_bytes;
	loop_defer(&sender->batch_end);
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
	if (current_sender()->batch_bytes >= FULL_BATCH_BYTES)
		send_batch(current_sender());
	return true;
}

uint32_t workers_count(void)
{
	return used_count;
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
	int result = 0;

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
	used_count = 0;
}

void workers_leave_strand(void)
{
	struct sender *const sender = current_sender();

	if (!sender)
		return;
	list_remove(&sender->batch_end.link);
	mailbox_close(&sender->answers);
	free(sender);
	strand_current->locals[STRAND_WORKERS] = NULL;
}
