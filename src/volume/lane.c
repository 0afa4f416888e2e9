#include "volume/lane.h"

#include "runtime/platform.h"
#include "segment/append.h"
#include "segment/stream.h"
#include "volume/space.h"

#define SHORTEST_PAUSE_NS (100 * MICROSECOND_NS)
#define LONGEST_PAUSE_NS (250 * MILLISECOND_NS)
#define GATHERING_NS (200 * MICROSECOND_NS)
#define MOST_AWAITED 64
#define UNPADDED_STRIPES UINT64_C(40)

/* Less than this is quicker through the cache, and worth sorting first. */
#define LEAST_BLOCKS_PAST_CACHE 64

/* Ranks this close count as equal, so that volumes' runs of small writes are not shuffled together.
 */
#define RANK_STEP_BLOCKS 64

struct batch {
	uint32_t count;
	uint64_t blocks;
	bool optional;
	struct change *changes[APPEND_MAX_PIECES];
	struct piece pieces[APPEND_MAX_PIECES];
};

struct lane *lane_get(struct volume_set *set, const struct placement *placement)
{
	struct lane *const made = wait_allocate(sizeof(*made));
	struct family *const family = family_get(set->store, placement);

	list_for_each(link, &set->lanes) {
		struct lane *const lane = CONTAINER_OF(link, struct lane, link);

		if (lane->family == family) {
			family_put(family);
			platform_free(made);
			lane->users++;
			return lane;
		}
	}
	*made = (struct lane){ .set = set, .family = family, .users = 1, .usual_changes = 4 };
	for (uint32_t index = 0; index < FAMILY_STREAMS; index++)
		list_init(&made->tracks[index].queue);
	condition_init(&made->gathered);
	list_append(&set->lanes, &made->link);
	return made;
}

void lane_put(struct lane *lane)
{
	if (!lane || --lane->users)
		return;
	list_remove(&lane->link);
	family_put(lane->family);
	platform_free(lane);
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
static uint64_t next_rank(const struct track *track, const struct layer *layer)
{
	for (const struct list *link = track->queue.previous; link != &track->queue;
	     link = link->previous) {
		const struct change *const last = change_of(link);

		if (last->layer == layer)
			return last->rank + (last->kind == ENTRY_DATA ? last->blocks : 1);
	}
	return list_empty(&track->queue) ? 0 : change_of(track->queue.next)->rank;
}

static void enqueue(struct track *track, struct change *change)
{
	struct list *before = track->queue.previous;

	change->rank = next_rank(track, change->layer);
	while (before != &track->queue && ranks_before(change, change_of(before)))
		before = before->previous;
	list_append(before->next, &change->link);
}

/* What is left of a long change goes behind those that it has held up. */
static void requeue(struct track *track, struct change *change)
{
	struct list *after = change->link.next;

	while (after != &track->queue && ranks_before(change_of(after), change))
		after = after->next;
	list_remove(&change->link);
	list_append(after, &change->link);
}

static void gather(const struct track *track, struct batch *batch)
{
	batch->count = 0;
	batch->blocks = 0;
	batch->optional = true;
	list_for_each(link, &track->queue) {
		struct change *const change = change_of(link);

		batch->changes[batch->count] = change;
		batch->pieces[batch->count] = (struct piece){
			.entry = { .kind = change->kind,
				   .branch = change->layer->branch,
				   .address = change->address,
				   .blocks = change->blocks },
			.data = change->data,
		};
		batch->blocks += change->kind == ENTRY_DATA ? change->blocks : 0;
		batch->optional &= change->optional;
		if (++batch->count == APPEND_MAX_PIECES)
			break;
	}
}

/* Only when the whole batch has been applied: a change lives on its task's stack. */
static void release_finished(const struct batch *batch)
{
	for (uint32_t i = 0; i < batch->count; i++) {
		struct change *const change = batch->changes[i];

		if (!list_linked(&change->link)) {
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

static void apply(struct lane *lane, struct change *change, const struct entry *entry,
		  uint32_t segment)
{
	struct volume_set *const set = lane->set;
	struct layer *const layer = change->layer;

	if (!change->result)
		change->result = map_assign(&layer->map, entry->address, entry->blocks,
					    entry_location(entry, segment));
	change->unmapped = change->result != 0;
	change->address += entry->blocks;
	change->blocks -= entry->blocks;
	if (change->kind == ENTRY_DATA) {
		change->data += entry->blocks * BLOCK_BYTES;
		change->rank += entry->blocks;
	}
	if (change->reserved_blocks > change->blocks) {
		space_release(set, layer, change->reserved_blocks - change->blocks);
		change->reserved_blocks = change->blocks;
	}
	space_settle(set, layer);
	if (!change->blocks || change->result)
		list_remove(&change->link);
	else
		requeue(&lane->tracks[change->stream], change);
}

static bool worth_writing(const struct store *store, const struct stream *stream,
			  const struct batch *batch, uint32_t most_padding)
{
	if (!batch->optional)
		return true;
	/* Where a segment would have to close for it, too, it is better off waiting in the cache.
	 */
	if (allocate_members(store, CACHE_GROUP) &&
	    (batch->blocks < LEAST_BLOCKS_PAST_CACHE ||
	     (!stream->segment && !stream_spare_slots(store, stream->family->placement.group))))
		return false;
	return batch->blocks + 1 + most_padding >= append_stripe_blocks(store, stream);
}

/* Hot blocks mostly die in the journal, and an E-region's wait long, so neither is worth memory. */
static void keep_resident(struct store *store, const struct append *append,
			  const struct batch *batch)
{
	const struct shape *const shape = &append->segment->shape;

	if (shape->placement.class != SEGMENT_JOURNAL || shape->temperature != TEMPERATURE_FRESH)
		return;
	for (uint32_t i = 0; i < append->placed_count; i++) {
		const struct entry *const entry = &append->placed[i].entry;
		const struct piece *const piece = &batch->pieces[append->placed[i].piece];

		if (entry->kind == ENTRY_DATA)
			resident_keep(store, append->segment, entry->position,
				      (uint32_t)entry->blocks,
				      piece->data + (entry->address - piece->entry.address) *
							    BLOCK_BYTES);
	}
}

static void pause_for_jobs(struct track *track)
{
	if (track->pause_ns < SHORTEST_PAUSE_NS)
		return;
	wait_ns(track->pause_ns);
	track->pause_ns = 0;
}

/* Out of line: only the task that leads a batch needs this much stack. */
static __attribute__((noinline)) void run_batch(struct lane *lane, uint8_t index)
{
	struct track *const track = &lane->tracks[index];
	struct stream *const stream = &lane->family->streams[index];
	struct volume_set *const set = lane->set;
	const struct placement *const placement = &lane->family->placement;
	struct append append;
	struct batch batch;
	uint64_t written = 0;
	int result = 0;

	pause_for_jobs(track);
	gather(track, &batch);
	append.pieces = batch.pieces;
	append.piece_count = batch.count;
	append.purpose = PURPOSE_USER;
	append.moved = false;
	append.most_padding =
		batch.optional ? (uint32_t)min_u64(batch.blocks, set->store->batch_blocks) / 32
			       : PADDING_ANY;
	append.placed_count = 0;
	if (worth_writing(set->store, stream, &batch, append.most_padding))
		result = append_run(set->store, stream, &append);
	if (result || !append.placed_count) {
		dismiss(&batch, result);
		return;
	}
	append.segment->state.touched = platform_wall_seconds();
	keep_resident(set->store, &append, &batch);
	for (uint32_t i = 0; i < append.placed_count; i++) {
		const struct placed *const placed = &append.placed[i];

		apply(lane, batch.changes[placed->piece], &placed->entry, append.segment->shape.id);
		written += placed->entry.kind == ENTRY_DATA ? placed->entry.blocks : 0;
	}
	append_applied(set->store, append.segment, false);
	release_finished(&batch);
	set->journal_blocks += placement->class == SEGMENT_JOURNAL ? written : 0;
	track->pause_ns =
		min_u64(track->pause_ns + (written + 1) * space_pause_ns(set, placement->group),
			LONGEST_PAUSE_NS);
}

/* How many changes like this one make a batch that wastes little of the capacity drives. */
static uint32_t company_for(struct lane *lane, const struct change *change)
{
	const struct store *const store = lane->set->store;
	const uint8_t group = lane->family->placement.group;

	if (group == CACHE_GROUP || (change->optional && allocate_members(store, CACHE_GROUP)))
		return 0;
	if (change->blocks < LARGE_WRITE_BLOCKS)
		return !change->optional && space_is_short(lane->set, group) ? MOST_AWAITED : 0;
	return (uint32_t)divide_up(
		UNPADDED_STRIPES *
			append_stripe_blocks(store, &lane->family->streams[change->stream]),
		change->blocks);
}

/*
 * A batch costs a summary and the padding of a stripe. Where that matters it waits a moment for
 * more changes, but only for as many as have lately been in flight together.
 */
static void await_company(struct lane *lane, const struct change *change)
{
	const uint32_t wanted = lane->changes < lane->usual_changes
					? min_u32(company_for(lane, change), lane->usual_changes)
					: 0;

	if (lane->changes >= wanted)
		return;

	const uint64_t patience_ns =
		change->blocks < LARGE_WRITE_BLOCKS ? GATHERING_NS : 10 * GATHERING_NS;
	const uint64_t began_ns = platform_now_ns();

	lane->awaited_changes = wanted;
	condition_wait_for(&lane->gathered, patience_ns);
	if (platform_now_ns() - began_ns >= patience_ns && lane->changes < wanted)
		lane->usual_changes = wanted - (wanted - lane->changes + 3) / 4;
}

/* Writes batches until the leader's own change is done, and then passes the lead on. */
static void lead(struct lane *lane, const struct change *change)
{
	struct track *const track = &lane->tracks[change->stream];

	await_company(lane, change);
	/* Lets the requests that were submitted with this one join its batch. */
	task_yield();
	while (change->task)
		run_batch(lane, change->stream);
	track->leader = list_empty(&track->queue) ? NULL : change_of(track->queue.next);
	if (track->leader)
		task_wake(track->leader->task);
}

int lane_commit(struct lane *lane, struct change *change)
{
	struct track *const track = &lane->tracks[change->stream];

	change->result = 0;
	change->task = task_current();
	lane->users++;
	enqueue(track, change);
	lane->usual_changes = max_u32(lane->usual_changes, ++lane->changes);
	if (lane->changes == lane->awaited_changes)
		condition_broadcast(&lane->gathered);
	track->leader = track->leader ?: change;
	while (change->task && track->leader != change)
		task_suspend();
	if (change->task)
		lead(lane, change);
	lane->changes--;
	lane_put(lane);
	return change->result;
}
