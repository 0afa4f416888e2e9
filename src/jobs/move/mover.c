#include "jobs/move/mover.h"

#include "format/frame.h"
#include "jobs/move/cargo.h"
#include "jobs/move/loader.h"
#include "jobs/move/steering.h"
#include "runtime/platform.h"
#include "segment/write/append.h"
#include "space/pressure.h"
#include "store/mark.h"
#include "volume/placement/placement.h"
#include "volume/write_queue.h"

#define BLOCKS_BETWEEN_FLUSHES 16384
#define UPDATES_BETWEEN_PAUSES 1024
#define MOST_HELD 32
#define LOADING_STEPS 16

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
	struct loader *loader;
	bool damaged;
	bool outdated; /* some copies were dropped, since their layers no longer want them there */

	struct write_queue *queue; /* of the class where the batch goes */
	const struct item *first;  /* of the batch */
	bool stays;		   /* it ends with its stream's segment */
	uint32_t piece_count;
	struct piece *pieces;
	struct cursor *origins;
	struct placed *placed;

	struct cargo *cargo;  /* NULL until a survey has a frame */
	struct cursor loaded; /* where what is in the cargo ends */
	uint64_t moved_bytes;
	uint8_t span[FRAME_MOST_SPAN_BLOCKS * BLOCK_BYTES]; /* of the frame that is being loaded */

	struct copy *copies;
	size_t copy_count, copy_capacity;
	uint64_t copied_blocks;
	struct segment *held[MOST_HELD]; /* the copies' segments, pinned */
	uint32_t held_count;
	uint32_t write_cache_losses;
};

static struct item *item_at(const struct mover *mover, struct cursor cursor)
{
	return &mover->survey.items[cursor.item];
}

static bool in_batch(const struct mover *mover, struct cursor cursor)
{
	if (cursor.item == mover->survey.count ||
	    item_at(mover, cursor)->temperature != mover->first->temperature ||
	    item_at(mover, cursor)->object != mover->first->object ||
	    (mover->first->temperature == TEMPERATURE_RUN &&
	     item_at(mover, cursor)->layer != mover->first->layer))
		return false;

	const struct placement placement = survey_placement(mover->set, item_at(mover, cursor));

	return placement_equal(&placement, class_placement(write_queue_class(mover->queue)));
}

/* A conversion may have passed these blocks since they were copied, and would not come back. */
static void enter_copy(struct mover *mover, const struct copy *copy)
{
	struct layer *const layer = layer_find(mover->set, copy->layer);

	if (layer_queue(layer) &&
	    layer_misplaced(layer, table_segment(mover->store, location_segment(copy->to))))
		mover->outdated = true;
	else if (map_move(layer_map(layer), copy->address, copy->blocks, copy->from, copy->to))
		mover->damaged = true;
}

/*
 * Flushes the copies, and points the maps at them unless a device lost its write cache meanwhile.
 */
static int publish(struct mover *mover)
{
	struct move_ledger *const ledger = mover->move->ledger;
	int result = 0;

	if (mover->held_count)
		mark(MARK_COPIES_WRITTEN);
	for (uint32_t i = 0; i < mover->held_count; i++)
		segment_flush(mover->store, mover->held[i]);
	if (mover->held_count &&
	    mover->write_cache_losses != store_write_cache_losses(mover->store))
		result = -EAGAIN;
	for (size_t i = 0; i < mover->copy_count && !result; i++) {
		const struct copy *const copy = &mover->copies[i];

		if (i % UPDATES_BETWEEN_PAUSES == UPDATES_BETWEEN_PAUSES - 1)
			wait_briefly();
		mark_blocks(MARK_COPY_PUBLISHED, copy->to, copy->blocks);
		if (ledger)
			ledger->copied(ledger, copy->item, copy->address, copy->blocks, copy->to);
		else
			enter_copy(mover, copy);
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

static void add_piece(struct mover *mover, struct cursor cursor, uint64_t blocks,
		      const struct loaded *loaded)
{
	struct piece *const piece = &mover->pieces[mover->piece_count];

	if (continues_piece(mover, cursor, loaded->data)) {
		piece[-1].entry.blocks += blocks;
		return;
	}
	*piece = (struct piece){ item_at(mover, cursor)->entry, loaded->data, loaded->checksums };
	piece->entry.address += cursor.offset;
	piece->entry.blocks = blocks;
	mover->origins[mover->piece_count++] = cursor;
}

/* Makes pieces of the blocks that were read, less the unreadable. Returns where they end. */
static struct cursor make_pieces(struct mover *mover, uint32_t read)
{
	struct cursor cursor = mover->cursor;
	const uint64_t end = cursor.number + read;

	mover->piece_count = 0;
	while (mover->piece_count < APPEND_MAX_PIECES && in_batch(mover, cursor)) {
		const struct entry *const entry = &item_at(mover, cursor)->entry;
		const uint64_t left = entry->blocks - cursor.offset;
		const struct loaded loaded = loader_blocks(
			mover->loader, cursor.number, (uint32_t)min_u64(left, end - cursor.number));
		uint64_t good = entry->kind == ENTRY_ZERO ? left : 0;

		if (!good && !loaded.blocks)
			break;
		while (good < loaded.blocks && !loaded.failures[good])
			good++;
		if (good)
			add_piece(mover, cursor, good, &loaded);
		else
			losses_suspect_block(layer_find(mover->set, item_at(mover, cursor)->layer),
					     entry->address + cursor.offset,
					     survey_location(&mover->survey, cursor));
		cursor = survey_advance(&mover->survey, cursor, max_u64(good, 1));
	}
	return cursor;
}

/* Whether all of a frame's blocks could be read. They may wrap round the loader's ring. */
static bool load_span(struct mover *mover, uint32_t blocks)
{
	bool whole = true;

	for (uint32_t done = 0; done < blocks;) {
		const uint64_t number = mover->loaded.number + done;
		const struct loaded loaded = loader_blocks(
			mover->loader, number, loader_await(mover->loader, number, blocks - done));

		memcpy(mover->span + done * BLOCK_BYTES, loaded.data, loaded.blocks * BLOCK_BYTES);
		whole &= !memchr(loaded.failures, true, loaded.blocks);
		done += loaded.blocks;
	}
	return whole;
}

/* These two add to the cargo what is readable, and return how far the cursor is to go. */
static uint64_t load_frame(struct mover *mover, const struct item *item)
{
	struct piece piece = { .entry = item->entry,
			       .data = mover->span +
				       slot_first_grain(item->entry.slot) * GRAIN_BYTES };

	if (load_span(mover, slot_span_blocks(item->entry.slot))) {
		frame_get_origin(piece.data, &piece.entry);
		cargo_add(mover->cargo, &piece, mover->loaded);
	} else {
		losses_suspect(layer_find(mover->set, item->layer), item->entry.address,
			       item->entry.blocks);
	}
	return survey_item_blocks(item);
}

static uint64_t load_blocks(struct mover *mover, const struct item *item, uint32_t room)
{
	const struct cursor cursor = mover->loaded;
	const uint32_t most = (uint32_t)min_u64(item->entry.blocks - cursor.offset,
						min_u32(room, loader_batch_blocks(mover->loader)));
	const struct loaded loaded = loader_blocks(
		mover->loader, cursor.number, loader_await(mover->loader, cursor.number, most));
	struct piece piece = { item->entry, loaded.data, loaded.checksums };

	piece.entry.address += cursor.offset;
	for (piece.entry.blocks = 0;
	     piece.entry.blocks < loaded.blocks && !loaded.failures[piece.entry.blocks];)
		piece.entry.blocks++;
	if (piece.entry.blocks)
		cargo_add(mover->cargo, &piece, cursor);
	else
		losses_suspect(layer_find(mover->set, item->layer), piece.entry.address, 1);
	return max_u64(piece.entry.blocks, 1);
}

/* Makes pieces of what the last batch left over, and of as much more as makes `blocks`. */
static void load_cargo(struct mover *mover, uint32_t blocks)
{
	for (uint32_t room;
	     (room = cargo_room(mover->cargo, blocks)) && in_batch(mover, mover->loaded);) {
		const struct item *const item = item_at(mover, mover->loaded);
		uint64_t step = item->entry.blocks;

		if (item->entry.kind == ENTRY_ZERO)
			cargo_add(mover->cargo, &(struct piece){ .entry = item->entry },
				  mover->loaded);
		else
			step = item->entry.kind == ENTRY_FRAME ? load_frame(mover, item)
							       : load_blocks(mover, item, room);
		mover->loaded = survey_advance(&mover->survey, mover->loaded, step);
		wait_pace(LOADING_STEPS);
	}
	mover->piece_count = cargo_unload(mover->cargo, mover->pieces, mover->origins);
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
				: segment_state(table_segment(mover->store, item->segment))
					  ->touched;
		const location_t from = entry_location(&item->entry, item->segment);

		blocks = min_u64(entry->blocks - done, item->entry.blocks - origin->offset);
		mover->copies[mover->copy_count++] =
			(struct copy){ origin->item,
				       item->layer,
				       entry->address + done,
				       blocks,
				       location_after(from, origin->offset),
				       location_after(entry_location(entry, segment_id(segment)),
						      done) };
		segment_touch(segment, touched);
		if (item->stays)
			segment_inherit_opening(segment,
						table_segment(mover->store, item->segment));
		*origin = survey_advance(&mover->survey, *origin,
					 entry->kind == ENTRY_FRAME ? survey_item_blocks(item)
								    : blocks);
	}
}

/*
 * Notes the copies, and takes them off the pieces from `first` on. Returns the first that is left.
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
		mover->copied_blocks += max_u64(entry_span_blocks(entry), 1);
		mover->move->moved_blocks -= mover->moved_bytes / BLOCK_BYTES;
		mover->moved_bytes += entry_stored_bytes(entry);
		mover->move->moved_blocks += mover->moved_bytes / BLOCK_BYTES;
		if (entry->kind == ENTRY_DATA) {
			piece->data += entry->blocks * BLOCK_BYTES;
			piece->checksums += entry->blocks;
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
	const uint8_t group = class_placement(write_queue_class(mover->queue))->group;
	int result;

	if (!mover->held_count)
		mover->write_cache_losses = store_write_cache_losses(store);
	append->purpose = mover->move->purpose;
	result = append_run(store, stream, append);
	if (result == -ENOSPC && pressure_checkpoint_helps(store, group))
		result = store_checkpoint(store) ?: append_run(store, stream, append);
	if (result == -ENOSPC && append->purpose == PURPOSE_CLEAN) {
		append->purpose = PURPOSE_LAST_RESORT;
		result = append_run(store, stream, append);
	}
	mover->move->full_group = group;
	return result;
}

/* Leaves a last partial stripe to the next batch, if there is one and this has made headway. */
static int write_pieces(struct mover *mover, struct stream *stream, struct cursor end)
{
	struct append append;
	bool pad = !in_batch(mover, end), headway = false;
	uint32_t first = 0;

	/* Frames seldom end with a stripe, so a cargo is cut only once. */
	while (first < mover->piece_count && !(mover->cargo && headway && !pad)) {
		int result = mover->held_count == MOST_HELD ? publish(mover) : 0;

		append.pieces = &mover->pieces[first];
		append.piece_count = mover->piece_count - first;
		append.placed = mover->placed;
		append.moved = true;
		append.stays = mover->stays;
		append.most_padding = pad ? PADDING_ANY : 0;
		result = result ?: append_somehow(mover, stream, &append);
		if (result)
			return result;
		if (append.placed_count) {
			first = record_copies(mover, &append, first);
			headway = true;
		} else if (headway || (mover->stays && !stream_segment(stream))) {
			break;
		} else {
			pad = true;
		}
	}
	mover->cursor = first < mover->piece_count ? mover->origins[first] : end;
	for (; mover->cargo && first < mover->piece_count; first++)
		cargo_add(mover->cargo, &mover->pieces[first], mover->origins[first]);
	return 0;
}

/*
 * With zones short, a move keeps to one stream, for which the reserve is enough. The survivors' is
 * then for cleaning alone, which may be counting on the room in it.
 */
static uint8_t take_stream(struct mover *mover)
{
	const struct item *const item = mover->first;

	mover->stays = false;
	if (pressure_bars(mover->store, class_placement(write_queue_class(mover->queue))->group,
			  PURPOSE_DESTAGE))
		return mover->move->purpose < PURPOSE_CLEAN &&
				       mover->move->temperature == TEMPERATURE_SURVIVOR
			       ? TEMPERATURE_FRESH
			       : (uint8_t)mover->move->temperature;
	if (!item->object && item->temperature != TEMPERATURE_RUN)
		return item->temperature;

	const struct volume *const volume = layer_volume(layer_find(mover->set, item->layer));

	if (volume && !item->object)
		return placement_own_stream(mover->queue, volume);

	const struct object_range *const hint = steering_hint(mover->set, item, &(uint64_t){ 1 });

	if (!hint)
		return (uint8_t)mover->move->temperature;
	return hinted_choose_for_move(
		mover->queue, hint,
		item->entry.address + (item->entry.kind == ENTRY_DATA ? mover->cursor.offset : 0),
		&mover->stays);
}

static uint32_t cargo_blocks(const struct mover *mover)
{
	return max_u32(store_batch_blocks(mover->store), loader_batch_blocks(mover->loader));
}

static int write_batch(struct mover *mover, struct stream *stream)
{
	const uint32_t most =
		mover->cargo ? cargo_blocks(mover) : loader_batch_blocks(mover->loader);
	const uint32_t room =
		(uint32_t)round_down(most, append_stripe_blocks(mover->store, stream)) ?: most;

	if (!mover->cargo)
		return write_pieces(mover, stream,
				    make_pieces(mover, loader_await(mover->loader,
								    mover->cursor.number, room)));
	load_cargo(mover, room);

	const int result = write_pieces(mover, stream, mover->loaded);

	if (result)
		mover->cursor = mover->loaded;
	return result;
}

static int move_batch(struct mover *mover)
{
	mover->first = item_at(mover, mover->cursor);
	if (!mover->queue || !in_batch(mover, mover->cursor)) {
		const struct placement placement = survey_placement(mover->set, mover->first);

		write_queue_put(mover->queue);
		mover->queue = write_queue_get(mover->set, &placement);
	}

	if (mover->first->waits)
		mark(MARK_COPY_WAITS);

	const uint64_t before = mover->move->moved_blocks;
	const uint8_t stream = take_stream(mover);
	const int result =
		write_batch(mover, class_stream(write_queue_class(mover->queue), stream));

	lease_return(mover->queue, stream, mover->move->moved_blocks - before);
	return !result && mover->copied_blocks >= BLOCKS_BETWEEN_FLUSHES ? publish(mover) : result;
}

/* One volume that cannot be written must not keep the others' blocks waiting. */
static int move_all(struct mover *mover)
{
	while (mover->cursor.item < mover->survey.count) {
		if (*mover->move->cancelled || store_halted(mover->store))
			return -ESHUTDOWN;

		const int result = move_batch(mover);

		if (result && result != -EIO)
			return result;
		mover->damaged |= result != 0;
		while (result && in_batch(mover, mover->cursor))
			mover->cursor =
				survey_advance(&mover->survey, mover->cursor,
					       survey_item_blocks(item_at(mover, mover->cursor)) -
						       mover->cursor.offset);
		if (result)
			mover->loaded = mover->cursor;
		wait_briefly();
		if (mover->move->interrupted && *mover->move->interrupted &&
		    mover->cursor.item < mover->survey.count)
			return -EINTR;
	}
	return 0;
}

/*
 * A write is flushed before it is copied. A power cut could otherwise drop the write and keep its
 * copy, which a salvage would then bring back.
 */
static int flush_sources(const struct mover *mover, uint32_t losses_before_survey)
{
	const struct survey *const survey = &mover->survey;
	const struct segment *last = NULL;

	for (size_t i = 0; i < survey->count; i++) {
		struct segment *const source =
			table_segment(mover->store, survey->items[i].segment);

		if (source == last || !segment_needs_flush(source))
			continue;
		segment_flush(mover->store, source);
		if (losses_before_survey != store_write_cache_losses(mover->store))
			return -EAGAIN;
		last = source;
	}
	return 0;
}

static bool has_frames(const struct survey *survey)
{
	for (size_t i = 0; i < survey->count; i++)
		if (survey->items[i].entry.kind == ENTRY_FRAME)
			return true;
	return false;
}

static size_t batch_bytes(size_t pieces)
{
	return pieces * (sizeof(struct piece) + sizeof(struct cursor)) +
	       (pieces + APPEND_MAX_SPLITS) * sizeof(struct placed);
}

static void lay_out_batch(struct mover *mover, void *memory, size_t pieces)
{
	mover->pieces = memory;
	mover->origins = (void *)(mover->pieces + pieces);
	mover->placed = (void *)(mover->origins + pieces);
}

static void add_cargo(struct mover *mover)
{
	mover->cargo = cargo_new(cargo_blocks(mover));

	const size_t pieces = cargo_most_pieces(mover->cargo);

	lay_out_batch(mover, wait_allocate(batch_bytes(pieces)), pieces);
}

static int load_and_move(struct mover *mover)
{
	if (!mover->cargo && has_frames(&mover->survey))
		add_cargo(mover);
	loader_start(mover->loader, &mover->survey);

	const int result = move_all(mover);

	mover->damaged |= !loader_stop(mover->loader);
	return result;
}

/* A ledger's blocks must all be moved, so those that are to wait do so in the journal. */
static void list_from_ledger(struct mover *mover)
{
	struct survey *const survey = &mover->survey;

	mover->move->ledger->list(mover->move->ledger, survey);
	for (struct item *item = survey->items; item < survey->items + survey->count; item++)
		survey_admit(mover->set, mover->move, layer_find(mover->set, item->layer), item);
}

static int move_part(struct mover *mover)
{
	struct move *const move = mover->move;
	const uint32_t write_cache_losses = store_write_cache_losses(mover->store);

	if (move->ledger)
		list_from_ledger(mover);
	else
		mover->damaged |= (move->ranges ? survey_ranges : survey_make)(
					  &mover->survey, mover->set, move) != 0;
	move->moved_items += mover->survey.count;
	mover->cursor = mover->loaded = (struct cursor){ 0 };
	mark(MARK_MOVE_SURVEYED);

	const int flushed = flush_sources(mover, write_cache_losses);
	const int moved = flushed ?: load_and_move(mover), published = publish(mover);

	if (move->ranges)
		survey_unpin(&mover->survey, mover->store);
	layer_release_all(mover->set, &mover->survey.held_layers);
	if (!moved && !published && move->ranges && mover->survey.source < move->range_count)
		return move_interruption(move);
	return moved ?: published;
}

int mover_run(struct volume_set *set, struct move *move)
{
	struct mover *const mover = wait_allocate(sizeof(*mover) + batch_bytes(APPEND_MAX_PIECES));
	int result;

	mover->set = set;
	mover->store = volume_set_store(set);
	mover->move = move;
	lay_out_batch(mover, mover + 1, APPEND_MAX_PIECES);
	mover->loader = loader_new(mover->store, move);
	do
		result = move_part(mover);
	while (!result && !move->ledger &&
	       mover->survey.source < move->source_count + move->range_count);
	if (!result && (mover->damaged || mover->outdated))
		result = mover->damaged ? -EIO : -EINTR;
	move->left_waiting = mover->survey.left_waiting;

	write_queue_put(mover->queue);
	platform_free(mover->survey.items);
	platform_free(mover->copies);
	platform_free(mover->cargo ? mover->pieces : NULL);
	cargo_free(mover->cargo);
	loader_free(mover->loader);
	platform_free(mover);
	return result;
}
