#include "runtime/workers.h"

#include <semaphore.h>
#include <stdlib.h>
#include <string.h>

#include "runtime/governor.h"
#include "runtime/mailbox.h"
#include "runtime/platform.h"
#include "runtime/ring.h"
#include "runtime/spin.h"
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
	workers_sequel_fn *sequel;
	size_t work_bytes;
	struct loop_op submitted;
	int32_t result;
	uint32_t flags;
	struct io_uring_sqe entry;
};

struct worker {
	struct mailbox mailbox;
	_Atomic size_t backlog_bytes; /* of the errands that it has yet to run or submit */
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
	struct governor governor;
	uint64_t offered_bytes; /* that the governor has yet to hear of */
	struct letter *spare_errands;
	uint32_t touched_errands;
	struct errand errands[MAX_ERRANDS];
};

/* A worker's own. */
static _Thread_local struct worker *self;
static _Thread_local size_t begun_bytes;
static _Thread_local struct bundle finished;
static _Thread_local struct mailbox *finished_for;
static _Thread_local bool stopping;

/* Only the main strand changes these. Workers beyond `used_count` sleep. */
static struct worker workers[WORKERS_MAX_THREADS - 1];
static uint32_t started_count, used_count;
static bool governed;

static struct errand *errand_of(struct letter *letter)
{
	return CONTAINER_OF(letter, struct errand, letter);
}

static void post_finished(void)
{
	if (begun_bytes)
		self->backlog_bytes -= begun_bytes;
	begun_bytes = 0;
	mailbox_post(finished_for, &finished);
}

static void finish_entry(struct loop_op *op, int32_t result, uint32_t flags)
{
	struct errand *const errand = CONTAINER_OF(op, struct errand, submitted);

	errand->result = result;
	errand->flags = flags;
	if (!errand->function && errand->sequel)
		errand->sequel(errand->op, result);
	if (errand->answers != finished_for)
		post_finished();
	finished_for = errand->answers;
	bundle_add(&finished, &errand->letter);
}

static void run_on_worker(struct letter *letter)
{
	struct errand *const errand = errand_of(letter);
	const size_t bytes = ERRAND_BYTES + errand->work_bytes;

	if (!errand->op) {
		stopping = true;
	} else if (!errand->function) {
		errand->submitted.completed = finish_entry;
		*loop_prepare(&errand->submitted) = errand->entry;
		begun_bytes += bytes;
	} else {
		finish_entry(&errand->submitted, errand->function(errand->op), 0);
		begun_bytes += bytes;
		/* The owner should not have to wait for whatever long errands follow. */
		if (bytes >= FULL_BATCH_BYTES)
			post_finished();
	}
}

/* Returns whether there were any. */
static bool do_errands(void)
{
	const bool came = mailbox_deliver(&self->mailbox);
	const bool ended = ring_turn(0);

	post_finished();
	return came || ended;
}

static void *serve(void *argument)
{
	struct worker *const worker = argument;
	const int result = ring_init();

	worker->start_result = result;
	sem_post(&worker->started);
	if (result)
		return NULL;
	self = worker;
	mailbox_watch(&worker->mailbox);
	while (!stopping) {
		mailbox_attend(&worker->mailbox);
		if (!do_errands() && !spin_until(do_errands, TIMER_NEVER) &&
		    mailbox_leave(&worker->mailbox))
			ring_turn(TIMER_NEVER);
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

/* The first that has time, so that a few stay awake rather than all being woken by turns. */
static struct worker *choose_worker(void)
{
	struct worker *best = workers;

	for (uint32_t i = 1; i < used_count && best->backlog_bytes >= FULL_BATCH_BYTES; i++)
		if (workers[i].backlog_bytes < best->backlog_bytes)
			best = &workers[i];
	return best;
}

static void send_batch(struct sender *sender, struct worker *worker)
{
	worker->backlog_bytes += sender->batch_bytes;
	sender->batch_bytes = 0;
	mailbox_post(&worker->mailbox, &sender->batch);
}

static void send_if_full(struct sender *sender)
{
	if (sender->batch_bytes >= FULL_BATCH_BYTES)
		send_batch(sender, choose_worker());
}

static void end_batch(struct loop_deferred *deferred)
{
	struct sender *const sender = CONTAINER_OF(deferred, struct sender, batch_end);

	governor_count(&sender->governor, sender->offered_bytes, platform_now_ns());
	sender->offered_bytes = 0;
	if (!sender->batch_bytes)
		return;

	struct worker *const worker = choose_worker();

	if (sender->batch_bytes >= LEAST_BATCH_BYTES ||
	    (mailbox_is_attended(&worker->mailbox) && worker->backlog_bytes < FULL_BATCH_BYTES)) {
		send_batch(sender, worker);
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

/* Work counts in bytes alone: how many errands carry them depends on who does it. */
static struct sender *offer(size_t work_bytes)
{
	struct sender *const sender = used_count ? current_sender() ?: make_sender() : NULL;

	if (!sender)
		return NULL;
	sender->offered_bytes += work_bytes;
	loop_defer(&sender->batch_end);
	return !governed || governor_shares(&sender->governor) ? sender : NULL;
}

/* The errand stays in the batch until the next one is added, so the caller may fill it in. */
static struct errand *add_errand(struct loop_op *op, workers_call_fn *function, size_t work_bytes)
{
	struct sender *const sender = offer(work_bytes);
	struct errand *const errand = sender ? take_errand(sender) : NULL;

	if (!errand)
		return NULL;
	send_if_full(sender);
	errand->answers = &sender->answers;
	errand->op = op;
	errand->function = function;
	errand->work_bytes = work_bytes;
	bundle_add(&sender->batch, &errand->letter);
	sender->batch_bytes += ERRAND_BYTES + work_bytes;
	return errand;
}

struct io_uring_sqe *workers_prepare_with_sequel(struct loop_op *op, size_t work_bytes,
						 workers_sequel_fn *sequel)
{
	struct errand *const errand = add_errand(op, NULL, work_bytes);

	if (!errand)
		return loop_prepare(op);
	errand->sequel = sequel;
	return memset(&errand->entry, 0, sizeof(errand->entry));
}

struct io_uring_sqe *workers_prepare(struct loop_op *op, size_t work_bytes)
{
	return workers_prepare_with_sequel(op, work_bytes, NULL);
}

bool workers_call(struct loop_op *op, workers_call_fn *function, size_t work_bytes)
{
	if (!add_errand(op, function, work_bytes))
		return false;
	send_if_full(current_sender());
	return true;
}

uint32_t workers_count(void)
{
	return used_count;
}

void workers_govern(bool on)
{
	governed = on;
}

struct mailbox *workers_answers(void)
{
	return current_sender() ? &current_sender()->answers : NULL;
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
