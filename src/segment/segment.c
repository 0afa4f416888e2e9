#include "segment/segment.h"

#include <string.h>

#include "runtime/platform.h"
#include "segment/class.h"
#include "segment/table.h"
#include "segment/write/write_buffer.h"
#include "space/admission.h"
#include "store/flush.h"
#include "store/store.h"

static void count_zones(struct store *store, const struct segment *segment, int32_t change)
{
	for (uint32_t column = 0; column < parity_width(segment->shape.parity); column++) {
		struct member *const member = store_column_member(store, &segment->shape, column);

		if (member)
			member_count_dead(member, segment->shape.columns[column].zone, change);
	}
}

static void count_filing(struct store *store, struct segment *segment, int32_t change)
{
	if (segment->filed_in == &store_segments(store)->dead) {
		store_segments(store)->dead_segments += (uint32_t)change;
		count_zones(store, segment, change);
	} else if (segment->filed_in) {
		segment->class->closed_segments += (uint32_t)change;
	}
}

static void file_in(struct store *store, struct segment *segment, struct list *list)
{
	count_filing(store, segment, -1);
	list_remove(&segment->link);
	segment->filed_in = list;
	if (list)
		list_append(list, &segment->link);
	count_filing(store, segment, 1);
}

uint32_t segment_weight(const struct segment *segment)
{
	const uint64_t blocks = shape_blocks(&segment->shape);
	const uint64_t zeroings =
		min_u64(segment->state.zeroed_blocks, segment->state.zero_entry_count);

	if (!zeroings)
		return (uint32_t)min_u64(blocks, segment->state.live_blocks);
	return (uint32_t)min_u64(
		blocks, segment->state.live_blocks +
				divide_up(zeroings * blocks, shape_most_entries(&segment->shape)));
}

static struct list *list_for(struct store *store, const struct segment *segment)
{
	if (segment_is_open(segment))
		return NULL;
	/* One that holds only unapplied copies must not pass for space that is coming free. */
	if (segment_is_dead(segment))
		return segment->unapplied_moves ? NULL : &store_segments(store)->dead;
	return &segment->class->by_fullness[segment_weight(segment) * FULLNESS_STEPS /
					    (shape_blocks(&segment->shape) + 1)];
}

static void count_zeroings(struct store *store, struct segment *segment)
{
	const struct shape *const shape = &segment->shape;
	const uint32_t weight = segment_weight(segment);
	const uint32_t blocks = (weight - min_u32(weight, segment->state.live_blocks)) *
				parity_width(shape->parity) / shape->parity.data;

	admission_note_zeroings(store, shape->placement.group,
				((int64_t)blocks - segment->zeroing_blocks) * (int64_t)BLOCK_BYTES);
	segment->zeroing_blocks = blocks;
}

void segment_changed(struct store *store, struct segment *segment)
{
	struct list *const list = list_for(store, segment);

	if (segment->shape.placement.role != SEGMENT_METADATA)
		store_segments(store)->table.pages[segment->shape.id / TABLE_PAGE_SEGMENTS].dirty =
			true;
	if (segment->state.zero_entry_count && segment->shape.placement.role == SEGMENT_DATA)
		count_zeroings(store, segment);
	if (list == segment->filed_in)
		return;
	file_in(store, segment, list);
	ASSERT(segment->phase == SEGMENT_CLOSED || segment->phase == SEGMENT_RECLAIMABLE);
	segment->phase =
		list == &store_segments(store)->dead ? SEGMENT_RECLAIMABLE : SEGMENT_CLOSED;
	if (segment->phase != SEGMENT_RECLAIMABLE)
		return;
	write_buffer_drop(store, segment);
	store_call_attention(store);
}

void segment_unpin(struct store *store, struct segment *segment)
{
	ASSERT(segment->pins);
	if (--segment->pins == 0 && segment->phase >= SEGMENT_RECLAIMABLE)
		store_call_attention(store);
}

void segment_claim(struct segment *segment)
{
	segment->claims++;
	segment_pin(segment);
}

void segment_unclaim(struct store *store, struct segment *segment)
{
	segment->claims--;
	segment_unpin(store, segment);
	store_call_attention(store);
	store_note_progress(store);
}

void segment_await_applied(struct store *store, struct segment *segment)
{
	segment_pin(segment);
	while (segment->unapplied_from != POSITION_NONE)
		store_await_attention(store);
	segment_unpin(store, segment);
}

static void count_live(struct store *store, struct segment *segment, int64_t blocks)
{
	segment->class->live_blocks += (uint64_t)blocks;
	if (segment->shape.placement.role != SEGMENT_METADATA)
		store_segments(store)->groups[segment->shape.placement.group].live_blocks +=
			(uint64_t)blocks;
}

static void note_death(struct segment *segment)
{
	if (!segment->struck || segment_age_of_last_death(segment) > SPELL_GAP_BIRTHS)
		segment->first_struck = segment->class->births;
	segment->struck = segment->class->births;
}

/* Keeps the remainder, and returns by how many blocks the frames change what is live. */
static int64_t count_frames(struct segment *segment, frame_slot_t slot, int64_t frames)
{
	const int64_t bytes = frames * slot_cost_bytes(slot) - segment->state.slack_bytes;

	segment->state.has_frames = true;
	segment->state.slack_bytes = (uint16_t)((uint64_t)-bytes % BLOCK_BYTES);
	return (bytes + segment->state.slack_bytes) / (int64_t)BLOCK_BYTES;
}

struct segment *segment_account(struct store *store, location_t location, int64_t count)
{
	struct segment *const segment = table_segment(store, location_segment(location));

	if (!segment)
		return NULL;
	if (location_is_data(location)) {
		const int64_t blocks =
			location_is_frame(location)
				? count_frames(segment, location_slot(location), count)
				: count;

		segment->state.live_blocks += (uint32_t)blocks;
		if (segment->state.live_blocks >
		    shape_most_live_blocks(&segment->shape, segment->state.has_frames)) {
			segment->state.live_blocks -= (uint32_t)blocks;
			store_halt(store, -EUCLEAN, "a map disagrees with the segment table");
			return segment;
		}
		count_live(store, segment, blocks);
		if (count < 0)
			note_death(segment);
	} else {
		segment->state.zeroed_blocks += (uint64_t)count;
	}
	segment_changed(store, segment);
	return segment;
}

void segment_suspect(struct store *store, struct segment *segment, uint32_t position)
{
	list_remove(&segment->suspect_link);
	if (position == POSITION_NONE) {
		segment->state.suspect_from = POSITION_NONE;
	} else {
		position = (uint32_t)round_down(position, shape_stripe_blocks(&segment->shape));
		segment->state.suspect_from = min_u32(segment->state.suspect_from, position);
		list_append(&store_segments(store)->suspects, &segment->suspect_link);
		store_call_attention(store);
	}
	segment_changed(store, segment);
}

static void count_column(struct store *store, struct segment *segment, uint32_t column,
			 int32_t change)
{
	struct member *const member = store_column_member(store, &segment->shape, column);

	if (!member)
		return;
	if (change > 0) {
		member_claim_zone(member, segment->shape.columns[column].zone);
		segment->on_disks |= member_description(member)->kind == DEVICE_SMR;
	}
	member_count_columns(member, change);
	if (segment->shape.placement.role == SEGMENT_METADATA)
		member_count_metadata(member, change);
}

void segment_set_column(struct store *store, struct segment *segment, uint32_t column,
			struct column place)
{
	file_in(store, segment, NULL);
	count_column(store, segment, column, -1);
	segment->shape.columns[column] = place;
	count_column(store, segment, column, 1);
	segment->state.damaged_columns &= ~(UINT32_C(1) << column);
	segment_changed(store, segment);
}

void segment_insert(struct store *store, struct allocation_class *class, struct segment *segment)
{
	store_segments(store)->table.segments[segment->shape.id] = segment;
	segment->class = class;
	class->users++;
	class->segment_count++;
	segment->birth = class->births++;
	segment->generation = ++store_segments(store)->generation;
	list_append(&class->segments, &segment->class_link);
	for (uint32_t column = 0; column < parity_width(segment->shape.parity); column++)
		count_column(store, segment, column, 1);
	count_live(store, segment, segment->state.live_blocks);
	segment_changed(store, segment);
}

bool segment_shape_fits(struct store *store, const struct shape *shape)
{
	for (uint32_t column = 0; column < parity_width(shape->parity); column++) {
		const struct member *const member = store_column_member(store, shape, column);
		const uint32_t zone = shape->columns[column].zone;

		if (member && (zone >= member_zone_count(member) ||
			       member_zone_is(member, zone, ZONE_IN_USE) ||
			       shape->header_rows + shape->rows >
				       member_description(member)->zone_capacity_blocks))
			return false;
	}
	return true;
}

int segment_load(struct store *store, const struct segment_description *description)
{
	if (table_segment(store, description->shape.id) ||
	    !segment_shape_fits(store, &description->shape))
		return -EBADMSG;
	while (table_reserve(store, description->shape.id + 1))
		wait_for_memory();

	struct allocation_class *const class = class_get(store, &description->shape.placement);
	struct segment *const segment = wait_allocate(sizeof(*segment));

	segment->shape = description->shape;
	segment->state = description->state;
	segment->phase = SEGMENT_CLOSED;
	segment->unapplied_from = segment->state.replay_from;
	segment->durable = segment->state.length;
	segment_insert(store, class, segment);
	class_put(class);
	if (segment->state.suspect_from != POSITION_NONE)
		segment_suspect(store, segment, segment->state.suspect_from);
	return 0;
}

struct segment_description segment_describe(const struct segment *segment)
{
	struct segment_description description = { segment->shape, segment->state };

	description.state.replay_from = segment->unapplied_from;
	if (segment_is_open(segment) && segment->shape.placement.role != SEGMENT_METADATA)
		description.state.replay_from =
			min_u32(segment->unapplied_from, segment->state.length);
	return description;
}

static void advance(struct segment *segment, enum segment_phase from, enum segment_phase to)
{
	ASSERT(segment->phase == from);
	segment->phase = to;
}

void segment_close(struct store *store, struct segment *segment)
{
	advance(segment, SEGMENT_OPEN, SEGMENT_CLOSED);
	segment_changed(store, segment);
}

void segment_abandon(struct store *store, struct segment *segment, uint32_t length)
{
	if (segment->phase == SEGMENT_OPEN)
		advance(segment, SEGMENT_OPEN, SEGMENT_CLOSED);
	segment->state.length = length;
	segment_changed(store, segment);
}

void segment_reopen(struct store *store, struct segment *segment)
{
	file_in(store, segment, NULL);
	advance(segment, SEGMENT_CLOSED, SEGMENT_OPEN);
	segment->unapplied_from = POSITION_NONE;
	segment->mixed = true;
	/* The next entry is measured before the one that it follows has been read. */
	segment->state.entry_bytes = min_u32(segment->state.entry_bytes + ENTRY_MOST_BYTES,
					     segment->state.entry_count * ENTRY_MOST_BYTES);
	segment_changed(store, segment);
}

void segment_condemn(struct segment *segment)
{
	ASSERT(!segment->pins);
	advance(segment, SEGMENT_RECLAIMABLE, SEGMENT_CONDEMNED);
}

void segment_reprieve(struct segment *segment)
{
	advance(segment, SEGMENT_CONDEMNED, SEGMENT_RECLAIMABLE);
}

void segment_strike_off(struct store *store, struct segment *segment)
{
	ASSERT(segment->phase == SEGMENT_CONDEMNED);
	for (uint32_t column = 0; column < parity_width(segment->shape.parity); column++)
		count_column(store, segment, column, -1);
	file_in(store, segment, NULL);
}

void segment_reserve_blocks(struct segment *segment, uint32_t blocks)
{
	ASSERT(segment->phase == SEGMENT_OPEN);
	segment->state.length += (uint32_t)round_up(blocks, shape_stripe_blocks(&segment->shape));
}

void segment_note_replayed(struct store *store, struct segment *segment)
{
	segment->unapplied_from = POSITION_NONE;
	segment_touch(segment, platform_wall_seconds());
	segment_changed(store, segment);
}

void segment_set_zero_entries(struct segment *segment, uint32_t count)
{
	segment->state.zero_entry_count = count;
}

void segment_note_damage(struct store *store, struct segment *segment, uint32_t column)
{
	if (segment_state(segment)->damaged_columns >> column & 1)
		return;
	segment->state.damaged_columns |= UINT32_C(1) << column;
	segment_changed(store, segment);
	if (segment_role(segment) == SEGMENT_METADATA)
		store_want_checkpoint(store);
	store_want_repair(store);
}

void segment_note_moved_out(struct store *store, uint32_t id)
{
	struct segment *const segment = table_segment(store, id);

	if (segment)
		segment->generation = ++store_segments(store)->generation;
}

void segment_note_write(struct store *store, struct segment *segment, bool for_user)
{
	segment->written_at = flush_note_write(store, &segment->shape, for_user);
}

void segment_note_durable_write(struct store *store, struct segment *segment)
{
	segment->written_at = flush_note_durable_write(store);
	segment->durable = segment->marked_length = segment->state.length;
}

void segment_flush(struct store *store, const struct segment *segment)
{
	flush_columns(store, &segment->shape, segment->written_at);
}

void segment_update_durable(struct store *store, struct segment *segment)
{
	const uint64_t flushed_at = flush_reached(store, &segment->shape);

	/* Under steady writing no flush covers the newest write, so an older mark is kept too. */
	if (segment->broken || flushed_at < segment->marked_at)
		return;
	segment->durable =
		flushed_at >= segment->written_at ? segment->state.length : segment->marked_length;
	segment->marked_at = segment->written_at;
	segment->marked_length = segment->state.length;
}
