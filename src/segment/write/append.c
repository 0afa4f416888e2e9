#include "segment/write/append.h"

#include <string.h>

#include "format/frame.h"
#include "runtime/platform.h"
#include "segment/read/index.h"
#include "segment/write/layout.h"
#include "segment/write/linger.h"
#include "segment/write/stream.h"
#include "segment/write/stripe.h"
#include "space/pressure.h"
#include "space/space.h"

#define MOST_FAILURES 12 /* in a row; each costs a new segment */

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

/* Copies a frame to its place in the scratch blocks, of which `*unused` is the first free one. */
static void pack_frame(const struct entry *entry, const uint8_t *frame, uint32_t start,
		       uint8_t **unused, struct workspace *workspace, struct checksumming *work)
{
	const bool shares = slot_first_grain(entry->slot);
	uint8_t *const first = *unused - shares * BLOCK_BYTES;
	uint8_t *const end = first + slot_end_grain(entry->slot) * GRAIN_BYTES;

	for (uint32_t i = shares; i < slot_span_blocks(entry->slot); i++, *unused += BLOCK_BYTES) {
		work->indices[work->count++] = (uint16_t)(entry->position - start + i);
		workspace->blocks[entry->position - start + i] = *unused;
	}
	memcpy(first + slot_first_grain(entry->slot) * GRAIN_BYTES, frame,
	       slot_grains(entry->slot) * GRAIN_BYTES);
	frame_set_origin(first + slot_first_grain(entry->slot) * GRAIN_BYTES, entry);
	memset(end, 0, (size_t)(*unused - end));
}

static void gather_blocks(struct store *store, struct segment *segment, struct append *append,
			  struct workspace *workspace, const struct layout *layout)
{
	const uint32_t start = layout->start;
	uint8_t *unused = workspace->scratch + layout->record_count * BLOCK_BYTES;
	struct checksumming work = { .blocks = workspace->blocks,
				     .checksums = &segment->checksums[start] };

	for (uint32_t i = 0; i < append->placed_count; i++) {
		struct entry *const entry = &append->placed[i].entry;
		const struct piece *const piece = &append->pieces[append->placed[i].piece];
		const uint64_t skipped = entry->address - piece->entry.address;

		if (!entry->sequence)
			entry->sequence = store_segments(store)->next_sequence++;
		segment->entries[segment->state.entry_count + i] = *entry;
		if (entry->kind == ENTRY_FRAME)
			pack_frame(entry, piece->data, start, &unused, workspace, &work);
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
			segment->checksums[padding] = store_zero_checksum(store);
	}
}

static uint64_t shape_slots(const struct shape *shape)
{
	uint64_t slots = 0;

	for (uint32_t column = 0; column < parity_width(shape->parity); column++)
		if (shape->columns[column].slot != SLOT_NONE)
			slots |= UINT64_C(1) << shape->columns[column].slot;
	return slots;
}

/* Hot blocks mostly die in the journal, and an E-region's wait long, so neither is worth memory. */
static bool is_buffered(const struct segment *segment)
{
	const uint8_t temperature = segment->shape.temperature;

	return segment_role(segment) == SEGMENT_JOURNAL &&
	       (temperature == TEMPERATURE_FRESH || temperature == TEMPERATURE_RUN ||
		(temperature == TEMPERATURE_SURVIVOR && linger_suits(segment)));
}

static void keep_buffered(struct store *store, struct segment *segment, const struct entry *entry,
			  const struct piece *piece)
{
	if (entry->kind == ENTRY_FRAME)
		write_buffer_keep_frame(store, segment, entry, piece->data);
	else if (entry->kind == ENTRY_DATA)
		write_buffer_keep(store, segment, entry->position, (uint32_t)entry->blocks,
				  piece->data +
					  (entry->address - piece->entry.address) * BLOCK_BYTES);
}

static void note_written(struct store *store, struct segment *segment, struct append *append,
			 const struct layout *layout, bool durable)
{
	const uint32_t blocks = layout->end - layout->start;

	segment->state.length =
		(uint32_t)round_up(layout->end, shape_stripe_blocks(&segment->shape));
	segment->state.entry_count += append->placed_count;
	for (uint32_t i = 0; i < append->placed_count; i++) {
		const struct entry *const entry = &append->placed[i].entry;

		segment->state.entry_bytes += entry_packed_bytes(
			i ? &append->placed[i - 1].entry : &layout->before, entry);
		segment->state.zero_entry_count += entry->kind == ENTRY_ZERO;
		segment->cleaned_bytes += entry_stored_bytes(entry);
		if (!append->moved)
			linger_note_write(store, segment, entry);
		if (is_buffered(segment))
			keep_buffered(store, segment, entry,
				      &append->pieces[append->placed[i].piece]);
	}
	segment->frame_entries += layout->frames;
	segment->mixed |= append->purpose < PURPOSE_CLEAN;
	if (append->moved) {
		segment->unapplied_moves++;
	} else {
		ASSERT(segment->unapplied_from == POSITION_NONE);
		segment->unapplied_from = layout->start;
	}
	if (durable)
		segment_note_durable_write(store, segment);
	else
		segment_note_write(store, segment, !append->moved);
	append->unflushed_slots = durable ? 0 : shape_slots(&segment->shape);
	segment_changed(store, segment);
	segment_pin(segment);
	append->segment = segment;
	/* Replay steps over moved blocks, at the price of their summaries; a disk of a sweep. */
	store_add_replay(store, !append->moved	    ? max_u32(blocks, append->placed_count)
				: segment->on_disks ? blocks / 4
						    : layout->record_count);
	store_note_use(store, segment->shape.placement.group);
	append->device_blocks = (segment->state.length - layout->start) /
				segment->shape.parity.data * parity_width(segment->shape.parity);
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
	struct workspace *const workspace =
		stripes_take_workspace(store, layout->record_count + layout->frame_blocks);

	segment->entries =
		wait_grow(segment->entries, &segment->entry_capacity,
			  segment->state.entry_count + append->placed_count, sizeof(struct entry));
	segment_update_durable(store, segment);
	gather_blocks(store, segment, append, workspace, layout);

	const bool fua = !append->moved && append->fua && stripes_can_take_fua(store, segment);

	workspace->fua = fua;

	const int result = (segment->shape.appended ? write_group : write_in_order)(
		store, segment, append, layout, workspace);

	stripes_return_workspace(store, workspace);
	if (!result)
		note_written(store, segment, append, layout, fua);
	return result;
}

/* Whether every member that a new segment may get takes Zone Append. */
static bool drives_append(const struct store *store, const struct placement *placement)
{
	for (uint32_t slot = 0; slot < store_slots(store); slot++) {
		const struct member *const member = store_member(store, slot);
		const uint8_t group = member_group(member);
		const bool candidate = group == placement->group ||
				       (group == CACHE_GROUP && placement->role == SEGMENT_JOURNAL);

		if (candidate && member_takes_data(member) &&
		    !member_device(member)->geometry.appends)
			return false;
	}
	return true;
}

static bool is_small(const struct append *append)
{
	uint64_t blocks = 0;

	for (uint32_t i = 0; i < append->piece_count; i++)
		if (append->pieces[i].entry.kind != ENTRY_ZERO)
			blocks += append->pieces[i].entry.blocks;
	return blocks < (uint64_t)append->piece_count * LARGE_PIECE_BLOCKS;
}

/*
 * Users' small writes go to small chunks, by append. So does all of a journal, to keep it in one.
 */
static struct stream *choose_stream(const struct store *store, struct stream *stream,
				    const struct append *append)
{
	const struct placement *const placement = &stream->class->placement;

	if (store_uses_zone_append(store) && stream->twin && !append->moved &&
	    (placement->role == SEGMENT_JOURNAL || is_small(append)) &&
	    drives_append(store, placement))
		return stream->twin;
	return stream;
}

static int open_segment(struct store *store, struct stream *stream, enum purpose purpose,
			bool is_twin)
{
	struct segment *segment;
	const int result =
		allocate_segment(store, stream->class, stream->temperature, purpose, &segment);

	if (result)
		return result;

	/* The members may have changed since the stream was chosen. */
	if (is_twin && segment->shape.header_rows == 1 &&
	    drives_append(store, &stream->class->placement)) {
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
	if (!stream->segment && append->stays) {
		append->placed_count = 0;
		return 0;
	}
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
	list_append(&store_segments(store)->open_streams, &stream->link);
	result = write_records(store, stream->segment, append, &layout);
	if (!result)
		return 0;
	/*
	 * Enough of it may be there to be replayed, until a checkpoint says where the segment ends.
	 */
	if (!append->moved)
		segment_suspect(store, stream->segment, layout.start);
	stream_close(store, stream);
	return result;
}

static void wait_for_checkpoint(struct store *store)
{
	store_want_checkpoint(store);
	store_await_progress(store);
}

/* It falls with each refusal to open a zone, and so bounds the tries that are not counted. */
static uint64_t sum_of_budgets(const struct store *store)
{
	uint64_t sum = 0;

	for (uint32_t slot = 0; slot < store_slots(store); slot++)
		sum += member_active_budget(store_member(store, slot));
	return sum;
}

int append_run(struct store *store, struct stream *stream, struct append *append)
{
	const uint8_t group = stream->class->placement.group;

	ASSERT(append->piece_count);
	/* However far checkpoints fall behind, recovery has only so much to do. */
	while (!append->moved && store_replay_is_overdue(store) && !store_halted(store))
		wait_for_checkpoint(store);

	uint64_t budgets = UINT64_MAX; /* at the last failure */

	for (uint32_t failures = 0; !store_halted(store) && failures < MOST_FAILURES;) {
		struct stream *const chosen = choose_stream(store, stream, append);

		if (!append->moved)
			stream_await_slot(store, chosen);
		turn_take(&chosen->turn);

		const int result =
			store_halted(store) ?: try_append(store, chosen, append, chosen != stream);

		turn_release(&chosen->turn);
		if (!result)
			return 0;
		if (store_halted(store) || result == -ENODEV)
			break;
		if (result == -EAGAIN) {
			wait_for_checkpoint(store);
		} else if (result == -ENOMEM) {
			wait_for_memory();
		} else if (result != -ENOSPC) {
			failures += !failures || sum_of_budgets(store) >= budgets;
			budgets = sum_of_budgets(store);
		} else if (append->purpose != PURPOSE_USER || pressure_wait(store, group)) {
			return -ENOSPC;
		}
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
	if (moved && !segment_is_open(segment))
		store_note_progress(store);
	if (!segment_is_open(segment) || segment->state.suspect_from != POSITION_NONE)
		store_call_attention(store);
	segment_unpin(store, segment);
}

uint32_t append_stripe_blocks(const struct store *store, const struct stream *stream)
{
	const struct placement *const placement = &stream->class->placement;
	uint32_t chunk_rows = 1;

	if (stream->segment)
		return shape_stripe_blocks(&stream->segment->shape);
	for (uint32_t slot = 0; slot < store_slots(store); slot++) {
		const struct member *const member = store_member(store, slot);

		if (member_serves(member, placement->group))
			chunk_rows = max_u32(chunk_rows,
					     space_chunk_rows(store, member, placement->parity));
	}
	return chunk_rows * placement->parity.data;
}

uint32_t append_longest_stripe(const struct store *store)
{
	uint32_t longest = 1;

	for (uint32_t slot = 0; slot < store_slots(store); slot++) {
		const struct member *const member = store_member(store, slot);

		for (uint32_t data = 1;
		     member_takes_data(member) && data <= space_widest(store, member_group(member));
		     data++)
			longest = max_u32(
				longest,
				data * space_chunk_rows(store, member,
							(struct parity){ (uint8_t)data, 1 }));
	}
	return longest;
}
