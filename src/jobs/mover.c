#include "jobs/mover.h"

#include "jobs/survey.h"
#include "runtime/platform.h"
#include "segment/append.h"
#include "segment/flush.h"
#include "segment/reader.h"
#include "segment/stripe.h"
#include "volume/lane.h"
#include "volume/steer.h"

#define BATCH_BLOCKS 256
#define BLOCKS_BETWEEN_FLUSHES 16384
#define UPDATES_BETWEEN_PAUSES 1024
#define MOST_HELD 32
#define ITEMS_AHEAD 2

/* A block of the survey. */
struct cursor {
	size_t item;
	uint64_t offset;
};

/* Blocks that have been copied, and that the map does not know of yet. */
struct copy {
	size_t item;
	uint32_t layer;
	uint64_t address, blocks;
	location_t from, to;
};

struct mover {
	struct volume_set *set;
	struct store *store;
	struct move *move;
	struct survey survey;
	struct cursor cursor;
	bool damaged;

	struct lane *lane;	  /* of the family where the batch goes */
	const struct item *first; /* of the batch */
	uint8_t *buffer;
	size_t buffer_blocks;
	uint32_t checksums[STRIPES_MAX_BLOCKS];
	bool failures[STRIPES_MAX_BLOCKS];
	uint32_t piece_count;
	struct piece pieces[APPEND_MAX_PIECES];
	struct cursor origins[APPEND_MAX_PIECES];

	struct copy *copies;
	size_t copy_count, copy_capacity;
	uint64_t copied_blocks;
	struct segment *held[MOST_HELD]; /* the copies' segments, pinned */
	uint32_t held_count;
	uint32_t lapses;
};

static struct item *item_at(const struct mover *mover, struct cursor cursor)
{
	return &mover->survey.items[cursor.item];
}

static location_t source_of(const struct mover *mover, struct cursor cursor)
{
	const struct item *const item = item_at(mover, cursor);

	return location_after(entry_location(&item->entry, item->segment), cursor.offset);
}

static struct cursor advance(const struct mover *mover, struct cursor cursor, uint64_t blocks)
{
	cursor.offset += blocks;
	if (cursor.offset == item_at(mover, cursor)->entry.blocks)
		return (struct cursor){ cursor.item + 1, 0 };
	return cursor;
}

/* A note stays with the kind of segment that it was written to, while its group lasts. */
static struct placement destination(const struct mover *mover, struct cursor cursor)
{
	const struct item *const item = item_at(mover, cursor);
	const struct store *const store = mover->store;

	if (item->layer != NOTES_LAYER) {
		const struct layer *const layer = layer_find(mover->set, item->layer);

		return item->cold ? *layer_charged(layer) : layer->placement;
	}

	struct placement placement = store_segment(store, item->segment)->shape.placement;

	for (uint8_t group = CACHE_GROUP + 1;
	     group < MAX_GROUPS && !allocate_members(store, placement.group); group++)
		if (allocate_members(store, group))
			placement =
				(struct placement){ SEGMENT_DATA, group,
						    store->groups[group].description.parity, 0 };
	return placement;
}

static bool in_batch(const struct mover *mover, struct cursor cursor)
{
	if (cursor.item == mover->survey.count ||
	    item_at(mover, cursor)->temperature != mover->first->temperature ||
	    item_at(mover, cursor)->object != mover->first->object)
		return false;

	const struct placement placement = destination(mover, cursor);

	return placement_equal(&placement, &mover->lane->family->placement);
}

/* Flushes the copies, and points the maps at them unless a device lapsed meanwhile. */
static int publish(struct mover *mover)
{
	struct move_ledger *const ledger = mover->move->ledger;
	int result = 0;

	for (uint32_t i = 0; i < mover->held_count; i++)
		flush_segment(mover->store, mover->held[i]);
	if (mover->held_count && mover->lapses != mover->store->lapses)
		result = -EAGAIN;
	for (size_t i = 0; i < mover->copy_count && !result; i++) {
		const struct copy *const copy = &mover->copies[i];

		if (i % UPDATES_BETWEEN_PAUSES == UPDATES_BETWEEN_PAUSES - 1)
			wait_briefly();
		if (ledger)
			ledger->copied(ledger, copy->item, copy->address, copy->blocks, copy->to);
		else if (map_move(&layer_find(mover->set, copy->layer)->map, copy->address,
				  copy->blocks, copy->from, copy->to))
			mover->damaged = true;
	}
	while (mover->held_count)
		append_applied(mover->store, mover->held[--mover->held_count], true);
	mover->copy_count = 0;
	mover->copied_blocks = 0;
	return result;
}

/* Whether the blocks at the cursor can share the last piece's entry. */
static bool continues_piece(const struct mover *mover, struct cursor cursor, const uint8_t *data)
{
	const struct piece *const last =
		mover->piece_count ? &mover->pieces[mover->piece_count - 1] : NULL;
	const struct item *const item = item_at(mover, cursor);

	return last && last->entry.kind == ENTRY_DATA && item->entry.kind == ENTRY_DATA &&
	       last->entry.sequence == item->entry.sequence &&
	       last->entry.branch == item->entry.branch &&
	       last->entry.address + last->entry.blocks == item->entry.address + cursor.offset &&
	       last->data + last->entry.blocks * BLOCK_BYTES == data;
}

static void add_piece(struct mover *mover, struct cursor cursor, uint64_t blocks, uint32_t slot)
{
	uint8_t *const data = mover->buffer + slot * BLOCK_BYTES;
	struct piece *const piece = &mover->pieces[mover->piece_count];

	if (continues_piece(mover, cursor, data)) {
		piece[-1].entry.blocks += blocks;
		return;
	}
	*piece = (struct piece){ item_at(mover, cursor)->entry, data, &mover->checksums[slot] };
	piece->entry.address += cursor.offset;
	piece->entry.blocks = blocks;
	mover->origins[mover->piece_count++] = cursor;
}

static void read_item(struct mover *mover, struct reader *reader, struct cursor cursor,
		      uint32_t blocks, uint32_t slot)
{
	const struct read read = { source_of(mover, cursor), blocks,
				   mover->buffer + slot * BLOCK_BYTES, &mover->checksums[slot],
				   &mover->failures[slot] };
	struct segment *const source = store_segment(mover->store, location_segment(read.location));

	if (resident_read(mover->store, source, location_position(read.location), blocks,
			  read.buffer, read.checksums))
		return;
	mover->move->read_back_blocks +=
		source->shape.placement.class == SEGMENT_JOURNAL ? blocks : 0;
	reader_add(reader, &read);
}

/* Sorting has scattered the sources, so each would otherwise start with a wait for memory. */
static void prefetch_item(const struct mover *mover, size_t index)
{
	const struct item *const item =
		index < mover->survey.count ? &mover->survey.items[index] : NULL;

	if (item && item->entry.kind == ENTRY_DATA)
		resident_prefetch(mover->store, store_segment(mover->store, item->segment),
				  item->entry.position);
}

/* Reads up to `room` blocks from the cursor on. Returns how many. */
static uint32_t read_blocks(struct mover *mover, uint32_t room)
{
	struct cursor cursor = mover->cursor;
	struct reader reader;
	uint32_t used = 0;

	memset(mover->failures, 0, room);
	reader_init(&reader, mover->store);
	for (uint32_t count = 0;
	     used < room && count < APPEND_MAX_PIECES && in_batch(mover, cursor); count++) {
		const struct entry *const entry = &item_at(mover, cursor)->entry;
		uint64_t blocks = entry->blocks - cursor.offset;

		if (entry->kind == ENTRY_DATA) {
			blocks = min_u64(blocks, room - used);
			prefetch_item(mover, cursor.item + ITEMS_AHEAD);
			read_item(mover, &reader, cursor, (uint32_t)blocks, used);
			used += (uint32_t)blocks;
		}
		cursor = advance(mover, cursor, blocks);
	}
	mover->damaged |= reader_finish(&reader) != 0;
	return used;
}

/* Makes pieces of the blocks that were read, less the unreadable. Returns where they end. */
static struct cursor make_pieces(struct mover *mover, uint32_t read)
{
	struct cursor cursor = mover->cursor;
	uint32_t slot = 0;

	mover->piece_count = 0;
	while (mover->piece_count < APPEND_MAX_PIECES && in_batch(mover, cursor)) {
		const struct entry *const entry = &item_at(mover, cursor)->entry;
		const uint64_t left = entry->blocks - cursor.offset;
		uint32_t good = 0;

		if (entry->kind == ENTRY_ZERO) {
			add_piece(mover, cursor, left, 0);
			cursor = advance(mover, cursor, left);
			continue;
		}
		if (slot == read)
			break;
		while (good < left && slot + good < read && !mover->failures[slot + good])
			good++;
		if (good)
			add_piece(mover, cursor, good, slot);
		slot += max_u32(good, 1);
		cursor = advance(mover, cursor, max_u32(good, 1));
	}
	return cursor;
}

/* Notes a copy for each item that a written entry covers, and steps `origin` past them. */
static void record_entry(struct mover *mover, const struct entry *entry, struct segment *segment,
			 struct cursor *origin)
{
	for (uint64_t done = 0, blocks; done < entry->blocks; done += blocks) {
		const struct item *const item = item_at(mover, *origin);
		const uint64_t touched =
			mover->move->reason == MOVE_TO_PROMOTE
				? platform_wall_seconds()
				: store_segment(mover->store, item->segment)->state.touched;

		blocks = min_u64(entry->blocks - done, item->entry.blocks - origin->offset);
		mover->copies[mover->copy_count++] =
			(struct copy){ origin->item,
				       item->layer,
				       entry->address + done,
				       blocks,
				       source_of(mover, *origin),
				       location_after(entry_location(entry, segment->shape.id),
						      done) };
		segment->state.touched = max_u64(segment->state.touched, touched);
		*origin = advance(mover, *origin, blocks);
	}
}

/* Notes the copies, and takes them off the pieces from `first` on. Returns the first that is left.
 */
static uint32_t record_copies(struct mover *mover, const struct append *append, uint32_t first)
{
	mover->copies = wait_grow(mover->copies, &mover->copy_capacity,
				  mover->copy_count + append->placed_count + APPEND_MAX_PIECES,
				  sizeof(struct copy));
	for (uint32_t i = 0; i < append->placed_count; i++) {
		const struct entry *const entry = &append->placed[i].entry;
		const uint32_t index = first + append->placed[i].piece;
		struct piece *const piece = &mover->pieces[index];

		record_entry(mover, entry, append->segment, &mover->origins[index]);
		piece->entry.address += entry->blocks;
		piece->entry.blocks -= entry->blocks;
		mover->copied_blocks += entry->kind == ENTRY_DATA ? entry->blocks : 1;
		if (entry->kind == ENTRY_DATA) {
			piece->data += entry->blocks * BLOCK_BYTES;
			piece->checksums += entry->blocks;
			mover->move->moved_blocks += entry->blocks;
		}
	}
	if (mover->held_count && mover->held[mover->held_count - 1] == append->segment)
		append_applied(mover->store, append->segment, true);
	else
		mover->held[mover->held_count++] = append->segment;
	while (first < mover->piece_count && !mover->pieces[first].entry.blocks)
		first++;
	return first;
}

/* Dead segments are space too, once a checkpoint has freed them. */
static int append_somehow(struct mover *mover, struct stream *stream, struct append *append)
{
	struct store *const store = mover->store;
	const struct group *const group = &store->groups[mover->lane->family->placement.group];
	int result;

	if (!mover->held_count)
		mover->lapses = store->lapses;
	append->purpose = mover->move->purpose;
	result = append_run(store, stream, append);
	if (result == -ENOSPC && group->reclaimable_zones > group->free_zones)
		result = store_checkpoint(store) ?: append_run(store, stream, append);
	if (result == -ENOSPC && append->purpose == PURPOSE_CLEAN) {
		append->purpose = PURPOSE_LAST_RESORT;
		result = append_run(store, stream, append);
	}
	mover->move->full_group = mover->lane->family->placement.group;
	return result;
}

/* Leaves a last partial stripe to the next batch, if there is one and this has made headway. */
static int write_pieces(struct mover *mover, struct stream *stream, struct cursor end)
{
	struct append append;
	bool pad = !in_batch(mover, end), headway = false;

	for (uint32_t first = 0; first < mover->piece_count;) {
		int result = mover->held_count == MOST_HELD ? publish(mover) : 0;

		append.pieces = &mover->pieces[first];
		append.piece_count = mover->piece_count - first;
		append.moved = true;
		append.most_padding = pad ? PADDING_ANY : 0;
		result = result ?: append_somehow(mover, stream, &append);
		if (result)
			return result;
		if (append.placed_count) {
			first = record_copies(mover, &append, first);
			headway = true;
		} else if (headway) {
			end = mover->origins[first];
			break;
		} else {
			pad = true;
		}
	}
	mover->cursor = end;
	return 0;
}

/* With zones short, a move keeps to its one stream, for which the reserve is enough. */
static uint8_t take_stream(struct mover *mover)
{
	const struct item *const item = mover->first;
	const struct group *const group =
		&mover->store->groups[mover->lane->family->placement.group];

	if (group->free_zones < allocate_hard_floor(group) ||
	    group->reclaimable_zones < group->user_floor)
		return (uint8_t)mover->move->temperature;
	if (!item->object)
		return item->temperature;

	const struct volume *const volume = layer_find(mover->set, item->layer)->volume;
	uint64_t blocks = 1;
	const struct object_range *const range =
		volume ? objects_find(&mover->set->objects, volume->description.id,
				      item->entry.address, &blocks)
		       : NULL;

	return range ? steer_hinted(mover->lane, range, item->entry.address, 0)
		     : (uint8_t)mover->move->temperature;
}

static int write_batch(struct mover *mover, struct stream *stream)
{
	const uint32_t stripe = append_stripe_blocks(mover->store, stream);
	const uint32_t room = (uint32_t)min_u64(
		round_up(mover->move->thrifty ? APPEND_MAX_PIECES : BATCH_BLOCKS, stripe),
		max_u64(stripe, round_down(mover->store->batch_blocks, stripe)));

	if (room > mover->buffer_blocks) {
		platform_free(mover->buffer);
		mover->buffer = wait_allocate_blocks(room);
		mover->buffer_blocks = room;
	}
	return write_pieces(mover, stream, make_pieces(mover, read_blocks(mover, room)));
}

static int move_batch(struct mover *mover)
{
	mover->first = item_at(mover, mover->cursor);
	if (!mover->lane || !in_batch(mover, mover->cursor)) {
		const struct placement placement = destination(mover, mover->cursor);

		lane_put(mover->lane);
		mover->lane = lane_get(mover->set, &placement);
	}

	const uint64_t before = mover->move->moved_blocks;
	const uint8_t stream = take_stream(mover);
	const int result = write_batch(mover, &mover->lane->family->streams[stream]);

	berth_leave(mover->lane, stream, mover->move->moved_blocks - before);
	return !result && mover->copied_blocks >= BLOCKS_BETWEEN_FLUSHES ? publish(mover) : result;
}

/* One volume that cannot be written must not keep the others' blocks waiting. */
static int move_all(struct mover *mover)
{
	while (mover->cursor.item < mover->survey.count) {
		if (*mover->move->cancelled || mover->store->halted)
			return -ESHUTDOWN;

		const int result = move_batch(mover);

		if (result && result != -EIO)
			return result;
		mover->damaged |= result != 0;
		while (result && in_batch(mover, mover->cursor))
			mover->cursor = (struct cursor){ mover->cursor.item + 1, 0 };
		wait_briefly();
	}
	return 0;
}

/* Or a power cut could drop a write and keep its copy, for a salvage to bring back. */
static int flush_sources(const struct mover *mover, uint32_t lapses_before_survey)
{
	const struct survey *const survey = &mover->survey;

	for (size_t i = 0; i < survey->count; i++) {
		const struct segment *const source =
			store_segment(mover->store, survey->items[i].segment);

		if (source->durable < source->state.length) {
			flush_user_writes(mover->store);
			return lapses_before_survey == mover->store->lapses ? 0 : -EAGAIN;
		}
	}
	return 0;
}

static int move_part(struct mover *mover)
{
	struct move *const move = mover->move;
	const uint32_t lapses = mover->store->lapses;

	if (move->ledger)
		move->ledger->list(move->ledger, &mover->survey);
	else
		mover->damaged |= (move->ranges ? survey_ranges : survey_make)(
					  &mover->survey, mover->set, move) != 0;
	move->moved_items += mover->survey.count;
	mover->cursor = (struct cursor){ 0 };

	const int flushed = flush_sources(mover, lapses);
	const int moved = flushed ?: move_all(mover), published = publish(mover);

	if (move->ranges)
		survey_unpin(&mover->survey, mover->store);
	return moved ?: published;
}

int mover_run(struct volume_set *set, struct move *move)
{
	struct mover *const mover = wait_allocate(sizeof(*mover));
	int result;

	mover->set = set;
	mover->store = set->store;
	mover->move = move;
	for (uint32_t i = 0; i < move->source_count; i++)
		segment_pin(move->sources[i]);
	do
		result = move_part(mover);
	while (!result && !move->ledger &&
	       mover->survey.source < move->source_count + move->range_count);
	if (!result && mover->damaged)
		result = -EIO;

	lane_put(mover->lane);
	platform_free(mover->survey.items);
	platform_free(mover->copies);
	platform_free(mover->buffer);
	platform_free(mover);
	for (uint32_t i = 0; i < move->source_count; i++)
		segment_unpin(set->store, move->sources[i]);
	return result;
}
