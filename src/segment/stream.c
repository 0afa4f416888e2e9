#include "segment/stream.h"

#include "segment/flush.h"
#include "segment/index.h"
#include "segment/stripe.h"

/* Each keeps its footer in memory. */
#define MOST_OPEN_SEGMENTS 128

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
	    segment->shape.placement.class == SEGMENT_METADATA)
		return;
	flush_segment(store, segment);
	flush_update_durable(store, segment);
	if (write_footer(store, segment))
		return;
	flush_note_write(store, segment, false);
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

		if (member && member->zones[zone] & ZONE_HOLDS_SLOT)
			member_finish_zone(member, zone);
	}
	store->open_segments -= list_linked(&stream->link);
	store->groups[segment->shape.placement.group].open_segments -= list_linked(&stream->link);
	list_remove(&stream->link);
	stream->segment = NULL;
	segment->open = false;
	index_close(store, segment);
	segment_changed(store, segment);
	condition_broadcast(&store->attention);
	condition_broadcast(&store->progress);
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
	const uint64_t first_newer = store->next_serial;
	uint32_t closed = 0;

	for (struct list *link = store->open_streams.next; link != &store->open_streams;) {
		struct segment *const segment = stream_of(link)->segment;

		link = link->next;
		if (segment->shape.serial >= first_newer || (wanted && !wanted(segment, context)))
			continue;
		stream_close_segment(store, segment);
		closed++;
		link = store->open_streams.next;
	}
	return closed;
}

/* Closes the idlest segment on a member, or with NULL anywhere. Returns false if there is none. */
static bool evict(struct store *store, const struct member *member)
{
	list_for_each(link, &store->open_streams) {
		struct segment *const segment = stream_of(link)->segment;

		if (!member || shape_uses_slot(&segment->shape, member_slot(member))) {
			stream_close_segment(store, segment);
			return true;
		}
	}
	return false;
}

/* A zone whose finish failed keeps its slot, and has no stream to close. */
static bool free_stray_slot(struct member *member)
{
	for (uint32_t zone = 0; zone < member->description.zone_count; zone++) {
		if (!(member->zones[zone] & ZONE_HOLDS_SLOT) || zone == member->rebuilding_zone)
			continue;
		if (!(member->zones[zone] & ZONE_CHANGING))
			return !member_finish_zone(member, zone);
		wait_ns(MILLISECOND_NS);
		return true;
	}
	return false;
}

static bool lacks_slot(const struct member *member)
{
	return member_working(member) && !member_spare_slots(member);
}

static bool free_slot(struct store *store, struct member *member)
{
	return evict(store, member) || free_stray_slot(member);
}

void stream_make_slot(struct store *store, struct member *member)
{
	while (lacks_slot(member) && free_slot(store, member))
		continue;
}

/* Returns with a slot free on every member at once, unless none can be freed. */
static bool make_slots(struct store *store, const struct shape *shape)
{
	for (uint32_t column = 0; column < parity_width(shape->parity);) {
		struct member *const member = store_column_member(store, shape, column++);

		if ((store->open_segments >= MOST_OPEN_SEGMENTS && evict(store, NULL)) ||
		    (lacks_slot(member) && free_slot(store, member)))
			column = 0;
		else if (lacks_slot(member))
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
			member_resurvey_zones(member);
		if (member && !(member->zones[zone] & ZONE_BLANK) &&
		    member_reset_zone(member, zone))
			return false;
	}
	return true;
}

int stream_open(struct store *store, struct stream *stream, struct segment *segment)
{
	const struct shape *const shape = &segment->shape;

	stream->segment = segment;
	stream->renew = false;
	segment->stream = stream;
	if (shape->placement.class != SEGMENT_METADATA)
		segment->checksums = wait_allocate(shape_blocks(shape) * sizeof(uint32_t));
	if (!reset_zones(store, shape) || !make_slots(store, shape) || segment->broken) {
		segment->broken = true;
		stream_close(store, stream);
		return -EIO;
	}
	for (uint32_t column = 0; column < parity_width(shape->parity); column++)
		if (shape->columns[column].slot != SLOT_NONE)
			member_hold_slot(store_column_member(store, shape, column),
					 shape->columns[column].zone);
	list_append(&store->open_streams, &stream->link);
	store->open_segments++;
	store->groups[shape->placement.group].open_segments++;
	return 0;
}

uint32_t stream_spare_slots(const struct store *store, uint8_t group)
{
	uint32_t spare = MOST_OPEN_SEGMENTS - min_u32(store->open_segments, MOST_OPEN_SEGMENTS);

	for (uint32_t slot = 0; slot < store->slots; slot++) {
		const struct member *const member = &store->members[slot];

		if (member_takes_data(member) && member->description.group == group)
			spare = min_u32(spare, member_spare_slots(member));
	}
	return spare;
}

/* Whether the group's idlest segment has taken no write since a reading of the clock. */
static bool has_idle_stream(const struct store *store, uint8_t group, uint64_t since)
{
	list_for_each(link, &store->open_streams) {
		const struct stream *const stream = stream_of(link);

		if (stream->family->placement.group == group)
			return !stream->turn.taken && stream->segment->written_at <= since;
	}
	return true;
}

void stream_await_slot(struct store *store, const struct stream *stream)
{
	const uint8_t index = stream->family->placement.group;
	struct group *const group = &store->groups[index];

	if (stream->segment || (!group->slot_turn.taken && stream_spare_slots(store, index)))
		return;
	turn_take(&group->slot_turn);
	for (uint64_t waited_ns = 0;
	     waited_ns < SLOT_PATIENCE_NS && !stream_spare_slots(store, index);
	     waited_ns += IDLE_STREAM_NS) {
		const uint64_t before = store->clock;

		wait_ns(IDLE_STREAM_NS);
		if (has_idle_stream(store, index, before))
			break;
	}
	turn_release(&group->slot_turn);
}
