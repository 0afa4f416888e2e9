#include "segment/write/stream.h"

#include "segment/read/index.h"
#include "segment/write/stripe.h"
#include "store/finisher.h"
#include "store/mark.h"

/* A stream that has not written for this long gives way at once; a busy one, after the second. */
#define IDLE_STREAM_NS (2 * MILLISECOND_NS)
#define SLOT_PATIENCE_NS (20 * MILLISECOND_NS)

static struct stream *stream_of(struct list *link)
{
	return CONTAINER_OF(link, struct stream, link);
}

static int write_footer(struct store *store, struct segment *segment)
{
	const struct shape *const shape = &segment->shape;
	const struct footer footer = index_footer(segment);
	const uint32_t stripe = shape_stripe_blocks(shape), blocks = index_footer_span(segment);
	const uint32_t batch = min_u32(blocks, (uint32_t)round_up(64, stripe));
	struct workspace *const workspace = stripes_take_workspace(store, batch);
	uint32_t packed = 0;
	int result = 0;

	for (uint32_t first = 0; first < blocks && !result; first += batch) {
		const uint32_t count = min_u32(batch, blocks - first);

		for (uint32_t i = 0; i < count; i++) {
			uint8_t *const block = workspace->scratch + i * BLOCK_BYTES;
			const struct block_address address =
				store_address(store, shape, footer.length + first + i);

			index_encode_footer(segment, first + i, &packed, block);
			block_seal(block, BLOCK_FOOTER, &address);
			workspace->blocks[i] = block;
		}
		result = stripes_write(store, segment, workspace, footer.length + first, count);
	}
	stripes_return_workspace(store, workspace);
	return result;
}

/* The flush comes first, so that a footer on disk proves that the records before it are whole. */
static void seal(struct store *store, struct segment *segment)
{
	if (segment->broken || !segment->state.length ||
	    segment->shape.placement.role == SEGMENT_METADATA)
		return;
	if (segment->unindexed_length && !index_complete(store, segment))
		return;
	index_measure(segment);
	mark(MARK_SEGMENT_SEALING);
	segment_flush(store, segment);
	mark(MARK_SEGMENT_FLUSHED);
	segment_update_durable(store, segment);
	if (write_footer(store, segment))
		return;
	segment_note_write(store, segment, false);
	segment->state.has_footer = true;
	segment_changed(store, segment);
}

void stream_close(struct store *store, struct stream *stream)
{
	struct segment *const segment = stream->segment;

	if (!segment)
		return;
	seal(store, segment);
	for (uint32_t column = 0; column < parity_width(segment->shape.parity); column++) {
		struct member *const member = store_column_member(store, &segment->shape, column);
		const uint32_t zone = segment->shape.columns[column].zone;

		if (!member)
			continue;
		member_park_zone(member, zone);
		finisher_wake(member, false);
	}
	stream->class->open_streams -= list_linked(&stream->link);
	store_segments(store)->open_segments -= list_linked(&stream->link);
	store_segments(store)->groups[segment->shape.placement.group].open_segments -=
		list_linked(&stream->link);
	list_remove(&stream->link);
	stream->segment = NULL;
	index_close(store, segment);
	segment_close(store, segment);
	store_call_attention(store);
	store_note_progress(store);
}

void stream_close_segment(struct store *store, struct segment *segment)
{
	struct stream *const stream = segment->stream;

	if (!stream)
		return;
	segment_pin(segment);
	turn_take(&stream->turn);
	if (stream->segment == segment)
		stream_close(store, stream);
	turn_release(&stream->turn);
	segment_unpin(store, segment);
}

uint32_t stream_close_all(struct store *store,
			  bool (*wanted)(const struct segment *segment, const void *context),
			  const void *context)
{
	const uint64_t first_newer = store_segments(store)->next_serial;
	uint32_t closed = 0;

	for (struct list *link = store_segments(store)->open_streams.next;
	     link != &store_segments(store)->open_streams;) {
		struct segment *const segment = stream_of(link)->segment;

		link = link->next;
		if (segment->shape.serial >= first_newer || (wanted && !wanted(segment, context)))
			continue;
		stream_close_segment(store, segment);
		closed++;
		link = store_segments(store)->open_streams.next;
	}
	return closed;
}

static bool is_on(const struct segment *segment, const struct member *member)
{
	return !member || shape_uses_slot(&segment->shape, member_slot(member));
}

static uint32_t rows_left(const struct segment *segment)
{
	return segment->shape.rows - segment->state.length / segment->shape.parity.data;
}

/*
 * Closes a segment on a member, or with NULL anywhere: the fullest of the idler half, since the
 * rest of it is wasted. Returns false if there is none.
 */
static bool evict(struct store *store, const struct member *member)
{
	struct segment *best = NULL;
	uint32_t count = 0, seen = 0;

	list_for_each(link, &store_segments(store)->open_streams)
		count += is_on(stream_of(link)->segment, member);
	list_for_each(link, &store_segments(store)->open_streams) {
		struct segment *const segment = stream_of(link)->segment;

		if (is_on(segment, member) && 2 * seen++ < count &&
		    (!best || rows_left(segment) < rows_left(best)))
			best = segment;
	}
	if (best)
		stream_close_segment(store, best);
	return best != NULL;
}

static bool lacks_slot(const struct member *member)
{
	return member_working(member) && !member_spare_slots(member);
}

static bool free_slot(struct store *store, struct member *member)
{
	return finisher_free_slot(member) || evict(store, member);
}

void stream_make_slot(struct store *store, struct member *member)
{
	while (lacks_slot(member) && free_slot(store, member))
		continue;
}

void stream_keep_budget(struct store *store, struct member *member)
{
	while (member_exceeds_budget(member) && free_slot(store, member))
		continue;
}

static void keep_budget(void *store, uint32_t slot)
{
	stream_keep_budget(store, store_member(store, slot));
}

void stream_keep_budgets(struct store *store)
{
	for (uint32_t slot = 0; slot < store_slots(store); slot++) {
		if (member_exceeds_budget(store_member(store, slot))) {
			wait_each(keep_budget, store, store_slots(store));
			return;
		}
	}
}

/* The first member that lacks a slot, or NULL. The others that do start on their finishes. */
static struct member *find_lacking(struct store *store, const struct shape *shape)
{
	struct member *first = NULL;

	for (uint32_t column = 0; column < parity_width(shape->parity); column++) {
		struct member *const member = store_column_member(store, shape, column);

		if (lacks_slot(member) && first)
			finisher_wake(member, true);
		else if (lacks_slot(member))
			first = member;
	}
	return first;
}

/* Returns with a slot free on every member at once, unless none can be freed. */
static bool make_slots(struct store *store, const struct shape *shape)
{
	for (;;) {
		if (store_segments(store)->open_segments >= STREAM_MOST_OPEN && evict(store, NULL))
			continue;

		struct member *const member = find_lacking(store, shape);

		if (!member)
			return true;
		if (!free_slot(store, member))
			return false;
	}
}

/* A zone that was taken for active after a write-cache loss may have been finished meanwhile. */
static bool zones_are_blank(struct store *store, const struct shape *shape)
{
	for (uint32_t column = 0; column < parity_width(shape->parity); column++) {
		const struct member *const member = store_column_member(store, shape, column);

		if (member && !member_zone_is(member, shape->columns[column].zone, ZONE_BLANK))
			return false;
	}
	return true;
}

static bool reset_zones(struct store *store, const struct shape *shape)
{
	for (uint32_t column = 0; column < parity_width(shape->parity); column++) {
		struct member *const member = store_column_member(store, shape, column);
		const uint32_t zone = shape->columns[column].zone;

		if (member)
			member_rescan_zones(member);
		if (member && member_ready_zone(member, zone))
			return false;
	}
	return true;
}

void stream_adopt(struct store *store, struct stream *stream, struct segment *segment)
{
	const struct shape *const shape = &segment->shape;

	stream->segment = segment;
	segment->stream = stream;
	for (uint32_t column = 0; column < parity_width(shape->parity); column++) {
		struct member *const member = store_column_member(store, shape, column);

		if (shape->columns[column].slot == SLOT_NONE)
			continue;
		member_hold_slot(member, shape->columns[column].zone);
		finisher_wake(member, false);
	}
	list_append(&store_segments(store)->open_streams, &stream->link);
	stream->class->open_streams++;
	store_segments(store)->open_segments++;
	store_segments(store)->groups[shape->placement.group].open_segments++;
}

int stream_open(struct store *store, struct stream *stream, struct segment *segment)
{
	const struct shape *const shape = &segment->shape;

	stream->segment = segment;
	stream->renew = false;
	segment->stream = stream;
	mark(MARK_SEGMENT_ALLOCATED);
	if (shape->placement.role != SEGMENT_METADATA)
		segment->checksums = wait_allocate(shape_blocks(shape) * sizeof(uint32_t));
	if (!reset_zones(store, shape) || !make_slots(store, shape) ||
	    !zones_are_blank(store, shape) || segment->broken) {
		segment->broken = true;
		stream_close(store, stream);
		return -EIO;
	}
	stream_adopt(store, stream, segment);
	return 0;
}

uint32_t stream_spare_slots(const struct store *store, uint8_t group)
{
	uint32_t spare =
		STREAM_MOST_OPEN - min_u32(store_segments(store)->open_segments, STREAM_MOST_OPEN);

	for (uint32_t slot = 0; slot < store_slots(store); slot++) {
		const struct member *const member = store_member(store, slot);

		if (member_takes_data(member) && member_group(member) == group)
			spare = (uint32_t)min_u64(spare, (uint64_t)member_spare_slots(member) +
								 member_parked_zones(member));
	}
	return spare;
}

/* Whether the group's idlest segment has taken no write since a reading of the clock. */
static bool has_idle_stream(const struct store *store, uint8_t group, uint64_t since)
{
	list_for_each(link, &store_segments(store)->open_streams) {
		const struct stream *const stream = stream_of(link);

		if (stream->class->placement.group == group)
			return !stream->turn.taken && stream->segment->written_at <= since;
	}
	return true;
}

void stream_await_slot(struct store *store, const struct stream *stream)
{
	const uint8_t index = stream->class->placement.group;
	struct group_segments *const group = &store_segments(store)->groups[index];

	if (stream->segment || (!group->slot_turn.taken && stream_spare_slots(store, index)))
		return;
	turn_take(&group->slot_turn);
	for (uint64_t waited_ns = 0;
	     waited_ns < SLOT_PATIENCE_NS && !stream_spare_slots(store, index);
	     waited_ns += IDLE_STREAM_NS) {
		const uint64_t before = store_clock(store);

		wait_ns(IDLE_STREAM_NS);
		if (has_idle_stream(store, index, before))
			break;
	}
	turn_release(&group->slot_turn);
}

uint32_t stream_open_segments(const struct store *store, uint8_t group)
{
	return store_segments(store)->groups[group].open_segments;
}

void stream_redirect(struct stream *stream, enum temperature temperature, bool at_once)
{
	stream->temperature = (uint8_t)temperature;
	stream->renew |= at_once;
}

void stream_take_turn(struct stream *stream)
{
	turn_take(&stream->turn);
}

void stream_release_turn(struct stream *stream)
{
	turn_release(&stream->turn);
}
