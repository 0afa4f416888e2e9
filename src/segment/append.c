#include "segment/append.h"

#include <string.h>

#include "runtime/platform.h"
#include "segment/flush.h"
#include "segment/index.h"
#include "segment/layout.h"
#include "segment/stream.h"
#include "segment/stripe.h"

#define MOST_FAILURES 12

/* From this size on, one write keeps a zone as busy as appends do. */
#define LARGE_PIECE_BLOCKS 4

/* The checksums that an append lacks. */
struct checksumming {
	uint32_t count;
	const uint8_t *const *blocks;
	uint32_t *checksums;
	uint16_t indices[STRIPES_MAX_BLOCKS]; /* into both */
};

static void compute_checksums(void *context, uint32_t first, uint32_t end)
{
	const struct checksumming *const work = context;

	for (uint32_t i = first; i < end; i++)
		work->checksums[work->indices[i]] = block_checksum(work->blocks[work->indices[i]]);
}

static void gather_blocks(struct store *store, struct segment *segment, struct append *append,
			  struct workspace *workspace, uint32_t start)
{
	struct checksumming work = { .blocks = workspace->blocks,
				     .checksums = &segment->checksums[start] };

	for (uint32_t i = 0; i < append->placed_count; i++) {
		struct entry *const entry = &append->placed[i].entry;
		const struct piece *const piece = &append->pieces[append->placed[i].piece];
		const uint64_t skipped = entry->address - piece->entry.address;

		if (!entry->sequence)
			entry->sequence = store->next_sequence++;
		segment->entries[segment->state.entry_count + i] = *entry;
		for (uint32_t j = 0; entry->kind == ENTRY_DATA && j < entry->blocks; j++) {
			const uint16_t index = (uint16_t)(entry->position - start + j);

			workspace->blocks[index] = piece->data + (skipped + j) * BLOCK_BYTES;
			if (piece->checksums)
				work.checksums[index] = piece->checksums[skipped + j];
			else
				work.indices[work.count++] = index;
		}
	}
	platform_spread(compute_checksums, &work, work.count, BLOCK_BYTES);
}

/* `table` is the stripe table of an appended segment's one record, or NULL. */
static void make_summaries(struct store *store, const struct segment *segment,
			   const struct append *append, const struct layout *layout,
			   struct workspace *workspace, const uint8_t *table)
{
	const uint32_t table_bytes = order_summary_bytes(&segment->shape);

	for (uint32_t i = 0; i < layout->record_count; i++) {
		const bool last = i + 1 == layout->record_count;
		const uint32_t position = layout->records[i].position;
		const uint32_t first = layout->records[i].first_placed;
		const struct block_address address =
			store_address(store, &segment->shape, position);
		uint8_t *const block = workspace->scratch + i * BLOCK_BYTES;
		const struct summary summary = {
			.next = last ? (uint32_t)round_up(layout->end,
							  shape_stripe_blocks(&segment->shape))
				     : layout->records[i + 1].position,
			.durable = segment->durable,
			.entry_count = (last ? append->placed_count
					     : layout->records[i + 1].first_placed) -
				       first,
			.block_count = layout->records[i].block_count,
			.moved = append->moved,
			.wall_seconds = platform_wall_seconds(),
		};

		summary_encode(&summary, &segment->entries[segment->state.entry_count + first],
			       &segment->checksums[position + 1], block);
		if (table)
			memcpy(block + BLOCK_BYTES - table_bytes, table, table_bytes);
		block_seal(block, BLOCK_SUMMARY, &address);
		workspace->blocks[position - layout->start] = block;
		segment->checksums[position] = block_checksum(block);
		for (uint32_t padding = layout->end; last && padding < summary.next; padding++)
			segment->checksums[padding] = store->zero_checksum;
	}
}

static void note_written(struct store *store, struct segment *segment, struct append *append,
			 const struct layout *layout)
{
	segment->state.length =
		(uint32_t)round_up(layout->end, shape_stripe_blocks(&segment->shape));
	segment->state.entry_count += append->placed_count;
	for (uint32_t i = 0; i < append->placed_count; i++) {
		const struct entry *const entry = &append->placed[i].entry;

		segment->state.entry_bytes += entry_packed_bytes(
			i ? &append->placed[i - 1].entry : &layout->before, entry);
		segment->state.zero_entry_count += entry->kind == ENTRY_ZERO;
	}
	if (append->moved) {
		segment->unapplied_moves++;
	} else {
		ASSERT(segment->unapplied_from == POSITION_NONE);
		segment->unapplied_from = layout->start;
	}
	flush_note_write(store, segment, !append->moved);
	segment_changed(store, segment);
	segment_pin(segment);
	append->segment = segment;
	/* Replay steps over moved blocks, at the price of their summaries. */
	store->replay_blocks +=
		append->moved ? layout->record_count
			      : max_u32(layout->end - layout->start, append->placed_count);
	if (store->replay_blocks >= store->replay_limit_blocks)
		store_want_checkpoint(store);
}

static int write_in_order(struct store *store, struct segment *segment, const struct append *append,
			  const struct layout *layout, struct workspace *workspace)
{
	make_summaries(store, segment, append, layout, workspace, NULL);
	return stripes_write(store, segment, workspace, layout->start, layout->end - layout->start);
}

/* The summary follows the rest of its group, so that it can say where the drives put that. */
static __attribute__((noinline)) int write_group(struct store *store, struct segment *segment,
						 const struct append *append,
						 const struct layout *layout,
						 struct workspace *workspace)
{
	const uint32_t start = layout->start, count = layout->end - start;
	uint8_t table[ORDER_GROUP_ROWS * MAX_WIDTH] = { 0 };

	if (stripes_begin_group(store, segment, workspace, start, count, table))
		return -EIO;
	make_summaries(store, segment, append, layout, workspace, table);
	index_note_order(segment, start,
			 (uint32_t)round_up(layout->end, shape_stripe_blocks(&segment->shape)),
			 table);
	return stripes_end_group(store, segment, workspace, start, count);
}

static int write_records(struct store *store, struct segment *segment, struct append *append,
			 const struct layout *layout)
{
	struct workspace *const workspace = stripes_take_workspace(store, layout->record_count);

	segment->entries =
		wait_grow(segment->entries, &segment->entry_capacity,
			  segment->state.entry_count + append->placed_count, sizeof(struct entry));
	flush_update_durable(store, segment);
	gather_blocks(store, segment, append, workspace, layout->start);

	const int result = (segment->shape.appended ? write_group : write_in_order)(
		store, segment, append, layout, workspace);

	stripes_return_workspace(store, workspace);
	if (!result)
		note_written(store, segment, append, layout);
	return result;
}

/* Whether every member that a new segment may get takes Zone Append. */
static bool drives_append(const struct store *store, const struct placement *placement)
{
	for (uint32_t slot = 0; slot < store->slots; slot++) {
		const struct member *const member = &store->members[slot];
		const uint8_t group = member->description.group;
		const bool candidate =
			group == placement->group ||
			(group == CACHE_GROUP && placement->class == SEGMENT_JOURNAL);

		if (candidate && member_takes_data(member) && !member->device->geometry.appends)
			return false;
	}
	return true;
}

static bool is_small(const struct append *append)
{
	uint64_t blocks = 0;

	for (uint32_t i = 0; i < append->piece_count; i++)
		if (append->pieces[i].entry.kind == ENTRY_DATA)
			blocks += append->pieces[i].entry.blocks;
	return blocks < (uint64_t)append->piece_count * LARGE_PIECE_BLOCKS;
}

/* Users' small writes go to small chunks, by append. So does all of a journal, to keep it in one.
 */
static struct stream *choose_stream(const struct store *store, struct stream *stream,
				    const struct append *append)
{
	const struct placement *const placement = &stream->family->placement;

	if (store->zone_append && stream->twin && !append->moved &&
	    (placement->class == SEGMENT_JOURNAL || is_small(append)) &&
	    drives_append(store, placement))
		return stream->twin;
	return stream;
}

static int open_segment(struct store *store, struct stream *stream, enum purpose purpose,
			bool is_twin)
{
	struct segment *segment;
	const int result =
		allocate_segment(store, stream->family, stream->temperature, purpose, &segment);

	if (result)
		return result;

	/* The members may have changed since the stream was chosen. */
	if (is_twin && segment->shape.header_rows == 1 &&
	    drives_append(store, &stream->family->placement)) {
		segment->shape.appended = true;
		segment->shape.chunk_rows = 1;
	}
	return stream_open(store, stream, segment);
}

/* With the stream's turn. */
static int try_append(struct store *store, struct stream *stream, struct append *append,
		      bool is_twin)
{
	struct layout layout = { 0 };
	int result;

	if (stream->segment && (stream->segment->broken || stream->renew ||
				!layout_fit(store, stream->segment, append, &layout)))
		stream_close(store, stream);
	if (!stream->segment) {
		result = open_segment(store, stream, append->purpose, is_twin);
		if (result)
			return result;
		ASSERT(layout_fit(store, stream->segment, append, &layout));
	}

	const uint32_t stripe = shape_stripe_blocks(&stream->segment->shape);

	if (round_up(layout.end, stripe) - layout.end > append->most_padding)
		layout_cut(&layout, append, (uint32_t)round_down(layout.end, stripe));
	if (!append->placed_count)
		return 0;
	list_remove(&stream->link);
	list_append(&store->open_streams, &stream->link);
	result = write_records(store, stream->segment, append, &layout);
	if (!result)
		return 0;
	/* Enough of it may be there to be replayed, until a checkpoint says where the segment ends.
	 */
	if (!append->moved)
		segment_suspect(store, stream->segment, layout.start);
	stream_close(store, stream);
	return result;
}

/* Returns -ENOSPC once the jobs have found that they can free nothing. */
static int wait_for_space(struct store *store, struct group *group)
{
	const uint32_t exhaustions = group->exhaustions;

	group->space_waiters++;
	condition_broadcast(&store->attention);
	condition_wait(&store->progress);
	group->space_waiters--;
	return group->exhaustions == exhaustions ? 0 : -ENOSPC;
}

static void wait_for_checkpoint(struct store *store)
{
	store_want_checkpoint(store);
	condition_wait(&store->progress);
}

int append_run(struct store *store, struct stream *stream, struct append *append)
{
	struct group *const group = &store->groups[stream->family->placement.group];
	bool waited = false;

	ASSERT(append->piece_count && append->piece_count <= APPEND_MAX_PIECES);
	/* However far checkpoints fall behind, recovery has only so much to do. */
	while (!append->moved && store->replay_blocks > 2 * store->replay_limit_blocks &&
	       !store->halted)
		wait_for_checkpoint(store);
	for (uint32_t failures = 0; !store->halted && failures < MOST_FAILURES;) {
		struct stream *const chosen = choose_stream(store, stream, append);

		if (!append->moved)
			stream_await_slot(store, chosen);
		turn_take(&chosen->turn);

		const int result =
			store->halted ?: try_append(store, chosen, append, chosen != stream);

		turn_release(&chosen->turn);
		if (!result && waited)
			group->fruitless_rounds = 0;
		if (!result)
			return 0;
		if (store->halted || result == -ENODEV)
			break;
		if (result == -EAGAIN)
			wait_for_checkpoint(store);
		else if (result == -ENOMEM)
			wait_ns(MILLISECOND_NS);
		else if (result != -ENOSPC)
			failures++;
		else if (append->purpose != PURPOSE_USER || wait_for_space(store, group))
			return -ENOSPC;
		else
			waited = true;
	}
	return -EIO;
}

void append_applied(struct store *store, struct segment *segment, bool moved)
{
	if (moved)
		segment->unapplied_moves--;
	else
		segment->unapplied_from = POSITION_NONE;
	segment_changed(store, segment);
	if (!moved && (!segment->open || segment->state.suspect_from != POSITION_NONE))
		condition_broadcast(&store->attention);
	segment_unpin(store, segment);
}

uint32_t append_stripe_blocks(const struct store *store, const struct stream *stream)
{
	const struct placement *const placement = &stream->family->placement;
	uint32_t chunk_rows = 1;

	if (stream->segment)
		return shape_stripe_blocks(&stream->segment->shape);
	for (uint32_t slot = 0; slot < store->slots; slot++) {
		const struct member *const member = &store->members[slot];

		if (member_takes_data(member) && member->description.group == placement->group)
			chunk_rows =
				max_u32(chunk_rows, allocate_chunk_rows(store, placement->parity,
									&member->description));
	}
	return chunk_rows * placement->parity.data;
}
