#include "volume/write_queue.h"

#include "runtime/platform.h"
#include "segment/write/append.h"
#include "segment/write/stream.h"
#include "space/pressure.h"
#include "store/mark.h"
#include "volume/account.h"

#define SHORTEST_PAUSE_NS (100 * MICROSECOND_NS)
#define GATHERING_NS (200 * MICROSECOND_NS)
#define MOST_AWAITED 64
#define UNPADDED_STRIPES UINT64_C(40)

/*
 * Ranks this close count as equal, so that volumes' runs of small writes are not shuffled together.
 */
#define RANK_STEP_BLOCKS 64

struct batch {
	uint32_t count;
	uint64_t stored_bytes;
	bool optional, stays; /* if all of its changes say so */
	bool fua;	      /* if any does */
	struct change *changes[APPEND_MAX_PIECES];
	struct piece pieces[APPEND_MAX_PIECES];
	struct placed placed[APPEND_MAX_PIECES + APPEND_MAX_SPLITS];
};

struct write_queue *write_queue_get(struct volume_set *set, const struct placement *placement)
{
	struct write_queue *const made = wait_allocate(sizeof(*made));
	struct allocation_class *const class = class_get(set->store, placement);

	list_for_each(link, &set->write_queues) {
		struct write_queue *const queue = CONTAINER_OF(link, struct write_queue, link);

		if (queue->class == class) {
			class_put(class);
			platform_free(made);
			queue->users++;
			return queue;
		}
	}
	*made = (struct write_queue){ .set = set, .class = class, .users = 1, .usual_changes = 4 };
	for (uint32_t index = 0; index < CLASS_STREAMS; index++)
		list_init(&made->stream_queues[index].changes);
	condition_init(&made->gathered);
	list_append(&set->write_queues, &made->link);
	return made;
}

struct write_queue *write_queue_hold(struct write_queue *queue)
{
	if (queue)
		queue->users++;
	return queue;
}

void write_queue_put(struct write_queue *queue)
{
	if (!queue || --queue->users)
		return;
	list_remove(&queue->link);
	class_put(queue->class);
	platform_free(queue);
}

static struct change *change_of(const struct list *link)
{
	return CONTAINER_OF(link, struct change, link);
}

static bool ranks_before(const struct change *change, const struct change *other)
{
	return change->rank / RANK_STEP_BLOCKS < other->rank / RANK_STEP_BLOCKS;
}

/* Start-time fair queueing: a layer with nothing queued starts level with the head of the queue. */
static uint64_t next_rank(const struct stream_queue *stream_queue, const struct layer *layer)
{
	for (const struct list *link = stream_queue->changes.previous;
	     link != &stream_queue->changes; link = link->previous) {
		const struct change *const last = change_of(link);

		if (last->layer == layer)
			return last->rank + (last->kind == ENTRY_DATA ? last->blocks : 1);
	}
	return list_empty(&stream_queue->changes) ? 0 : change_of(stream_queue->changes.next)->rank;
}

static void enqueue(struct stream_queue *stream_queue, struct change *change)
{
	struct list *before = stream_queue->changes.previous;

	change->rank = next_rank(stream_queue, change->layer);
	while (before != &stream_queue->changes && ranks_before(change, change_of(before)))
		before = before->previous;
	list_append(before->next, &change->link);
}

/* What is left of a long change goes behind those that it has held up. */
static void requeue(struct stream_queue *stream_queue, struct change *change)
{
	struct list *after = change->link.next;

	while (after != &stream_queue->changes && ranks_before(change_of(after), change))
		after = after->next;
	list_remove(&change->link);
	list_append(after, &change->link);
}

/* A frozen layer is written only to give its blocks another form. */
static bool is_frozen(const struct layer *layer)
{
	return layer->end_sequence != SEQUENCE_OPEN;
}

/* Returns false if that has filled the batch. */
static bool add_piece(struct batch *batch, struct change *change, struct piece piece)
{
	piece.entry.branch = change->layer->branch;
	if (is_frozen(change->layer))
		piece.entry.sequence = change->layer->end_sequence - 1;
	batch->changes[batch->count] = change;
	batch->pieces[batch->count] = piece;
	batch->stored_bytes += entry_stored_bytes(&piece.entry);
	batch->optional &= change->optional;
	batch->fua |= change->unflushed_slots != NULL;
	batch->stays &= change->stays;
	return ++batch->count < APPEND_MAX_PIECES;
}

static void gather(const struct stream_queue *stream_queue, struct batch *batch)
{
	batch->count = 0;
	batch->stored_bytes = 0;
	batch->optional = batch->stays = true;
	batch->fua = false;
	list_for_each(link, &stream_queue->changes) {
		struct change *const change = change_of(link);
		const struct piece only = { .entry = { .kind = change->kind,
						       .address = change->address,
						       .blocks = change->blocks },
					    .data = change->data };

		if (!change->pieces && !add_piece(batch, change, only))
			return;
		for (uint32_t i = 0; change->pieces && i < change->piece_count; i++)
			if (!add_piece(batch, change, change->pieces[i]))
				return;
	}
}

/* Only when the whole batch has been applied: a change lives on its task's stack. */
static void release_finished(const struct batch *batch)
{
	for (uint32_t i = 0; i < batch->count; i++) {
		struct change *const change = batch->changes[i];

		if (change->task && !list_linked(&change->link)) {
			task_wake(change->task);
			change->task = NULL;
		}
	}
}

static void dismiss(const struct batch *batch, int result)
{
	for (uint32_t i = 0; i < batch->count; i++) {
		batch->changes[i]->result = result;
		list_remove(&batch->changes[i]->link);
	}
	release_finished(batch);
}

/* Takes what has been written off the front of a compressed write. */
static void consume_piece(struct change *change, const struct entry *entry)
{
	struct piece *const piece = change->pieces;

	piece->entry.address += entry->blocks;
	piece->entry.blocks -= entry->blocks;
	if (piece->entry.blocks) {
		piece->data += entry->blocks * BLOCK_BYTES;
	} else {
		change->pieces++;
		change->piece_count--;
	}
}

/* Indexes and senders remember where a frozen layer's blocks are, until they hear of a move. */
static int enter_as_move(struct map *map, const struct entry *entry, uint32_t segment)
{
	struct extent extent;
	int result = 0;

	for (uint64_t done = 0; done < entry->blocks && !result;) {
		const location_t to = location_after(entry_location(entry, segment), done);

		result = map_lookup(map, entry->address + done, entry->blocks - done, &extent);
		if (extent.location == to)
			done += extent.blocks;
		else if (!result)
			result = map_move(map, entry->address + done, extent.blocks,
					  extent.location, to);
	}
	return result;
}

static void apply(struct write_queue *queue, struct change *change, const struct entry *entry,
		  uint32_t segment)
{
	struct volume_set *const set = queue->set;
	struct layer *const layer = change->layer;

	if (!change->result)
		change->result = is_frozen(layer) ? enter_as_move(&layer->map, entry, segment)
						  : map_enter(&layer->map, entry, segment);
	mark_entry(MARK_WRITE_APPLIED, entry, segment);
	change->unmapped = change->result != 0;
	change->address += entry->blocks;
	change->blocks -= entry->blocks;
	if (change->pieces)
		consume_piece(change, entry);
	else if (change->kind == ENTRY_DATA)
		change->data += entry->blocks * BLOCK_BYTES;
	change->rank += change->kind == ENTRY_DATA ? entry->blocks : 0;
	if (change->reserved_bytes > change->blocks * BLOCK_BYTES) {
		account_release(set, layer, change->reserved_bytes - change->blocks * BLOCK_BYTES);
		change->reserved_bytes = change->blocks * BLOCK_BYTES;
	}
	account_settle(set, layer);
	if (!change->blocks || change->result)
		list_remove(&change->link);
	else
		requeue(&queue->stream_queues[change->stream], change);
}

static bool worth_writing(const struct store *store, const struct stream *stream,
			  const struct batch *batch, uint32_t most_padding)
{
	if (!batch->optional)
		return true;
	/*
	 * Where a segment would have to close for it, too, it is better off waiting in the cache.
	 */
	if (store_present_members(store, CACHE_GROUP) &&
	    (batch->stored_bytes / BLOCK_BYTES < LEAST_BLOCKS_PAST_CACHE ||
	     (!stream_segment(stream) &&
	      !stream_spare_slots(store, class_placement(stream_class(stream))->group))))
		return false;
	return batch->stored_bytes / BLOCK_BYTES + 1 + most_padding >=
	       append_stripe_blocks(store, stream);
}

static void pause_for_jobs(const struct store *store, const struct placement *placement)
{
	const uint64_t pause_ns = pressure_pause_ns(store, placement);

	if (pause_ns >= SHORTEST_PAUSE_NS)
		wait_ns(pause_ns);
}

/* Out of line: only the task that leads a batch needs this much stack. */
static __attribute__((noinline)) void run_batch(struct write_queue *queue, uint8_t index)
{
	struct stream_queue *const stream_queue = &queue->stream_queues[index];
	struct stream *const stream = class_stream(queue->class, index);
	struct volume_set *const set = queue->set;
	const struct placement *const placement = class_placement(queue->class);
	struct append append;
	struct batch batch;
	uint64_t written = 0;
	int result = 0;

	pause_for_jobs(set->store, placement);
	gather(stream_queue, &batch);
	append.pieces = batch.pieces;
	append.placed = batch.placed;
	append.piece_count = batch.count;
	append.purpose = PURPOSE_USER;
	append.moved = false;
	append.fua = batch.fua;
	append.stays = batch.stays;
	append.most_padding = batch.optional ? (uint32_t)min_u64(batch.stored_bytes / BLOCK_BYTES,
								 store_batch_blocks(set->store)) /
						       32
					     : PADDING_ANY;
	append.placed_count = 0;
	if (worth_writing(set->store, stream, &batch, append.most_padding))
		result = append_run(set->store, stream, &append);
	if (result || !append.placed_count) {
		dismiss(&batch, result);
		return;
	}
	mark(MARK_WRITE_LANDED);
	segment_touch(append.segment, platform_wall_seconds());
	for (uint32_t i = 0; i < append.placed_count; i++) {
		const struct placed *const placed = &append.placed[i];
		struct change *const change = batch.changes[placed->piece];

		if (change->unflushed_slots)
			*change->unflushed_slots |= append.unflushed_slots;
		apply(queue, change, &placed->entry, segment_id(append.segment));
		written += entry_stored_bytes(&placed->entry);
	}
	append_applied(set->store, append.segment, false);
	release_finished(&batch);
	set->totals.journal_blocks +=
		placement->role == SEGMENT_JOURNAL ? divide_up(written, BLOCK_BYTES) : 0;
	pressure_note_write(set->store, placement, append.device_blocks);
}

/* How many changes like this one make a batch that wastes little of the capacity drives. */
static uint32_t company_for(struct write_queue *queue, const struct change *change)
{
	const struct store *const store = queue->set->store;
	const uint8_t group = class_placement(queue->class)->group;

	if (group == CACHE_GROUP || (change->optional && store_present_members(store, CACHE_GROUP)))
		return 0;
	if (change->blocks < LARGE_WRITE_BLOCKS)
		return !change->optional && pressure_of(store, group) != PRESSURE_NONE
			       ? MOST_AWAITED
			       : 0;
	return (uint32_t)divide_up(
		UNPADDED_STRIPES *
			append_stripe_blocks(store, class_stream(queue->class, change->stream)),
		change->blocks);
}

/*
 * A batch costs a summary and the padding of a stripe. Where that matters it waits a moment for
 * more changes, but only for as many as have lately been in flight together.
 */
static void await_company(struct write_queue *queue, const struct change *change)
{
	const uint32_t wanted = queue->changes < queue->usual_changes
					? min_u32(company_for(queue, change), queue->usual_changes)
					: 0;

	if (queue->changes >= wanted)
		return;

	const uint64_t patience_ns =
		change->blocks < LARGE_WRITE_BLOCKS ? GATHERING_NS : 10 * GATHERING_NS;
	const uint64_t began_ns = platform_now_ns();

	queue->awaited_changes = wanted;
	condition_wait_for(&queue->gathered, patience_ns);
	if (platform_now_ns() - began_ns >= patience_ns && queue->changes < wanted)
		queue->usual_changes = wanted - (wanted - queue->changes + 3) / 4;
}

/* Writes batches until the leader's own change is done, and then passes the lead on. */
static void lead(struct write_queue *queue, const struct change *change)
{
	struct stream_queue *const stream_queue = &queue->stream_queues[change->stream];

	await_company(queue, change);
	/* Lets the requests that were submitted with this one join its batch. */
	task_yield();
	while (change->task)
		run_batch(queue, change->stream);
	stream_queue->leader = list_empty(&stream_queue->changes)
				       ? NULL
				       : change_of(stream_queue->changes.next)->task;
	if (stream_queue->leader)
		task_wake(stream_queue->leader);
}

void write_queue_commit_all(struct write_queue *queue, struct change *const *changes,
			    uint32_t count)
{
	struct stream_queue *const stream_queue = &queue->stream_queues[changes[0]->stream];
	struct task *const task = task_current();

	queue->users++;
	for (uint32_t i = 0; i < count; i++) {
		changes[i]->result = 0;
		changes[i]->task = task;
		enqueue(stream_queue, changes[i]);
		queue->usual_changes = max_u32(queue->usual_changes, ++queue->changes);
		if (queue->changes == queue->awaited_changes)
			condition_broadcast(&queue->gathered);
	}
	stream_queue->leader = stream_queue->leader ?: task;
	for (uint32_t i = 0; i < count; i++) {
		while (changes[i]->task && stream_queue->leader != task)
			task_suspend();
		if (changes[i]->task)
			lead(queue, changes[i]);
	}
	queue->changes -= count;
	write_queue_put(queue);
}

int write_queue_commit(struct write_queue *queue, struct change *change)
{
	write_queue_commit_all(queue, &change, 1);
	return change->result;
}
