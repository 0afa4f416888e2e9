#include "volume/dispatch.h"

#include "runtime/platform.h"
#include "volume/batch.h"
#include "volume/read.h"
#include "volume/status.h"
#include "volume/write.h"

#define MOST_RUNNING 256
#define ASSURED_RUNNING 8

static bool changes_data(const struct request *request)
{
	return request->kind == REQUEST_WRITE || request->kind == REQUEST_ZERO ||
	       request->kind == REQUEST_REWRITE || request->kind == REQUEST_FRAMES;
}

static size_t queue_index(const struct request *request)
{
	return request->kind == REQUEST_READ || request->kind == REQUEST_STATUS;
}

static int check(const struct volume *volume, const struct request *request)
{
	const uint64_t size_bytes = request->flags & REQUEST_STORED
					    ? round_up(volume->description.size_bytes, BLOCK_BYTES)
					    : volume->description.size_bytes;
	const bool has_data = request->kind == REQUEST_READ || request->kind == REQUEST_WRITE;

	if (request->kind == REQUEST_FLUSH)
		return 0;
	if ((request->offset_bytes | request->length_bytes) % REQUEST_SECTOR_BYTES ||
	    (has_data && request->length_bytes > REQUEST_MAX_BYTES))
		return -EINVAL;
	if (request->kind == REQUEST_REWRITE ? store_is_read_only(volume->set->store)
					     : changes_data(request) && volume_read_only(volume))
		return -EROFS;
	if (request->offset_bytes > size_bytes ||
	    request->length_bytes > size_bytes - request->offset_bytes)
		return request->kind == REQUEST_WRITE ? -ENOSPC : -EINVAL;
	if (volume->key && volume_locked(volume) && request->kind != REQUEST_STATUS &&
	    !(request->flags & REQUEST_STORED))
		return -ENOKEY;
	if (volume->doubtful || (changes_data(request) && store_halted(volume->set->store)))
		return -EIO;
	return 0;
}

static int perform(struct volume *volume, struct request *request)
{
	int result;

	if (!request->length_bytes && request->kind != REQUEST_FLUSH &&
	    request->kind != REQUEST_STATUS)
		return 0;
	switch (request->kind) {
	case REQUEST_READ:
		return read_data(volume, request);
	case REQUEST_WRITE:
		return write_data(volume, request);
	case REQUEST_FRAMES:
		result = write_frames(volume, request);
		volume->set->totals.bytes_written += result ? 0 : request->length_bytes;
		break;
	case REQUEST_ZERO:
		result = write_zeroes(volume, request);
		break;
	case REQUEST_REWRITE:
		return write_again(volume, request);
	case REQUEST_FLUSH:
		return write_flush(volume);
	case REQUEST_STATUS:
		return status_serve(volume, request);
	default:
		return -EINVAL;
	}
	return !result && request->flags & REQUEST_FUA ? write_flush(volume) : result;
}

static void start_waiting(struct volume *volume, size_t index);

static void answer(struct request *request, int result)
{
	struct volume *const volume = request->volume;
	struct volume_set *const set = volume->set;
	const size_t index = queue_index(request);
	const uint64_t now_ns = platform_now_ns();

	request->result = result;
	if (request->kind == REQUEST_READ)
		set->totals.bytes_read += result ? 0 : request->length_bytes;
	else if (request->kind == REQUEST_WRITE)
		set->totals.bytes_written += result ? 0 : request->length_bytes;
	if (request->kind == REQUEST_READ || request->kind == REQUEST_WRITE)
		traffic_add(request->kind == REQUEST_READ ? &volume->reads : &volume->writes,
			    request->length_bytes, now_ns - request->submitted_ns);
	qos_gate_note_answer(&volume->gate, request, now_ns);
	volume->requests--;
	request->done(request);
	volume->queues[index].running--;
	set->queues[index].running--;
	start_waiting(volume, index);
	if (!set->queues[index].running)
		condition_broadcast(&set->idle);
}

static void serve(void *argument)
{
	struct request *const request = argument;

	answer(request, check(request->volume, request) ?: perform(request->volume, request));
}

/* Until now its requests are in a ring, by their links. */
static void serve_batch(void *argument)
{
	struct request *const first = argument;
	struct volume_queue *const own = &first->volume->queues[queue_index(first)];
	const enum request_kind kind = first->kind;
	struct request_batch batch;

	if (own->batch == first)
		own->batch = NULL;
	batch.volume = first->volume;
	batch.count = 0;
	batch.answer = answer;
	for (struct list *link = &first->link, *next; link; link = next) {
		struct request *const request = CONTAINER_OF(link, struct request, link);
		const int result = check(batch.volume, request);

		next = list_empty(link) ? NULL : link->next;
		list_remove(link);
		if (result)
			answer(request, result);
		else
			batch.requests[batch.count++] = request;
	}
	if (batch.count)
		(kind == REQUEST_READ ? read_batch_serve : write_batch_serve)(&batch);
}

/* A write that continues the last one is placed as part of a run. */
static bool suits_batch(const struct volume_queue *own, const struct request *request)
{
	if ((request->offset_bytes | request->length_bytes) % BLOCK_BYTES ||
	    !request->length_bytes || request->length_bytes > BATCH_MOST_BLOCKS * BLOCK_BYTES ||
	    request->flags & REQUEST_STORED)
		return false;
	if (request->kind == REQUEST_READ)
		return read_batch_suits(request->volume);
	return request->kind == REQUEST_WRITE && request->offset_bytes != own->end_bytes &&
	       write_batch_suits(request->volume);
}

/*
 * Gives a volume's first request a task, or a place in a batch. Changes claim their blocks when
 * their task first runs, so a batch takes no more once a later task has been made.
 */
static int launch(struct volume_queue *own)
{
	struct request *const request = CONTAINER_OF(own->waiting.next, struct request, link);
	const bool small = suits_batch(own, request);
	const bool joins = small && own->batch && own->batch_count < BATCH_MOST_REQUESTS;

	if (!joins && task_spawn(small ? serve_batch : serve, request))
		return -ENOMEM;
	list_remove(&request->link);
	if (request->kind != REQUEST_FLUSH)
		own->end_bytes = request->offset_bytes + request->length_bytes;
	if (joins) {
		list_append(&own->batch->link, &request->link);
		own->batch_count++;
		return 0;
	}
	own->batch = small ? request : NULL;
	own->batch_count = 1;
	if (small)
		list_init(&request->link);
	return 0;
}

/*
 * Starts a volume's first request, and sends it to the back of the line. False if memory is short.
 */
static bool start_one(struct volume_set *set, struct request_queue *shared,
		      struct volume_queue *own)
{
	if (launch(own)) {
		timer_start(&set->retry, MILLISECOND_NS);
		return false;
	}
	own->running++;
	shared->running++;
	list_remove(&own->link);
	if (!list_empty(&own->waiting))
		list_append(&shared->waiting, &own->link);
	return true;
}

/* Others' requests may be stuck, as on a full group. With many volumes busy, the share shrinks. */
static bool has_assured_room(const struct request_queue *shared, const struct volume_queue *own)
{
	return own->running < (shared->running < 2 * MOST_RUNNING ? ASSURED_RUNNING : 1);
}

static void start_waiting(struct volume *volume, size_t index)
{
	struct request_queue *const shared = &volume->set->queues[index];
	struct volume_queue *const own = &volume->queues[index];

	while (!list_empty(&own->waiting) && has_assured_room(shared, own))
		if (!start_one(volume->set, shared, own))
			return;
	while (!list_empty(&shared->waiting) && shared->running < MOST_RUNNING)
		if (!start_one(volume->set, shared,
			       CONTAINER_OF(shared->waiting.next, struct volume_queue, link)))
			return;
}

static void retry(struct timer *timer)
{
	struct volume_set *const set = CONTAINER_OF(timer, struct volume_set, retry);

	for (uint32_t i = 0; i < volume_count(set); i++)
		for (size_t index = 0; index < ARRAY_COUNT(set->queues); index++)
			start_waiting(volume_at(set, i), index);
}

static void start(struct request *request)
{
	struct volume *const volume = request->volume;
	const size_t index = queue_index(request);
	struct volume_queue *const own = &volume->queues[index];

	list_append(&own->waiting, &request->link);
	if (!list_linked(&own->link))
		list_append(&volume->set->queues[index].waiting, &own->link);
	start_waiting(volume, index);
}

void dispatch_init(struct volume_set *set)
{
	for (size_t i = 0; i < ARRAY_COUNT(set->queues); i++)
		list_init(&set->queues[i].waiting);
	for (size_t group = 0; group < MAX_GROUPS; group++)
		arbiter_init(&set->arbiters[group]);
	set->retry.expired = retry;
	condition_init(&set->idle);
}

void dispatch_init_volume(struct volume *volume)
{
	for (size_t i = 0; i < ARRAY_COUNT(volume->queues); i++)
		list_init(&volume->queues[i].waiting);
	qos_gate_init(&volume->gate, start);
}

void volume_submit(struct volume *volume, struct request *request)
{
	request->volume = volume;
	request->submitted_ns = platform_now_ns();
	volume->requests++;
	volume->set->requests++;
	/* Requests come in batches, so their misses in the processor's cache can overlap. */
	map_prefetch(&volume->layer->map, request->offset_bytes / BLOCK_BYTES);
	if (request->kind == REQUEST_WRITE)
		lifetime_prefetch(volume, request->offset_bytes / BLOCK_BYTES);
	if (qos_gate_admits(&volume->gate, &volume->set->arbiters[volume->description.group],
			    request))
		start(request);
}

void volume_hurry(struct volume *volume, bool hurry)
{
	qos_gate_hurry(&volume->gate, hurry);
}

static bool busy(const struct request_queue *queue)
{
	return queue->running || !list_empty(&queue->waiting);
}

void volume_set_drain(struct volume_set *set)
{
	for (uint32_t i = 0; i < volume_count(set); i++)
		volume_hurry(volume_at(set, i), true);
	while (busy(&set->queues[0]) || busy(&set->queues[1]))
		condition_wait(&set->idle);
}
