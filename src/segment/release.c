#include "segment/release.h"

#include "runtime/platform.h"
#include "segment/class.h"
#include "segment/read/index.h"
#include "space/pressure.h"
#include "store/flush.h"
#include "store/mark.h"

static void discard(struct store *store, struct segment *segment)
{
	index_forget(store, segment);
	write_buffer_drop(store, segment);
	window_disregard_all(segment);
	store_segments(store)->table.segments[segment->shape.id] = NULL;
	store_segments(store)->table.lowest_free =
		min_u32(store_segments(store)->table.lowest_free, segment->shape.id);
	list_remove(&segment->class_link);
	list_remove(&segment->suspect_link);
	list_remove(&segment->link);
	segment->class->segment_count--;
	class_put(segment->class);
	platform_free(segment);
}

void release_zone(struct store *store, struct column place)
{
	if (place.slot == SLOT_NONE)
		return;

	struct member *const member = store_member(store, place.slot);

	member_ready_zone(member, place.zone);
	if (member_group(member) != CACHE_GROUP && store_present_members(store, CACHE_GROUP))
		member_erase_header(member, place.zone);
	mark(MARK_ZONE_RELEASED);
	member_give_back_zone(member, place.zone);
	if (pressure_has_waiters(store, member_group(member)))
		store_note_progress(store);
}

void release_wipe_zone(struct store *store, struct column place)
{
	struct member *const member =
		place.slot == SLOT_NONE ? NULL : store_member(store, place.slot);

	if (!member_working(member))
		return;
	member_reset_zone(member, place.zone);
	member_erase_header(member, place.zone);
	flush_member(member);
}

void release_wipe_segment(struct store *store, const struct segment *segment)
{
	for (uint32_t column = 0; column < parity_width(segment->shape.parity); column++)
		release_wipe_zone(store, segment->shape.columns[column]);
	mark_segment(MARK_SEGMENT_WIPED, segment->shape.id);
}

struct releasing {
	struct store *store;
	struct segment *const *segments;
	uint32_t count;
};

static void release_from_member(void *context, uint32_t slot)
{
	const struct releasing *const releasing = context;

	for (uint32_t i = 0; i < releasing->count; i++) {
		const struct shape *const shape = &releasing->segments[i]->shape;

		for (uint32_t column = 0; column < parity_width(shape->parity); column++)
			if (shape->columns[column].slot == slot)
				release_zone(releasing->store, shape->columns[column]);
	}
}

void release_segments(struct store *store, struct segment *const *segments, uint32_t count)
{
	for (uint32_t i = 0; i < count; i++)
		ASSERT(segment_can_go(segments[i]) && segment_is_condemned(segments[i]));
	wait_each(release_from_member, &(struct releasing){ store, segments, count },
		  count ? store_slots(store) : 0);
	for (uint32_t i = 0; i < count; i++) {
		segment_strike_off(store, segments[i]);
		discard(store, segments[i]);
	}
}

void release_memory(struct store *store)
{
	for (uint32_t id = 0; id < store_segments(store)->table.capacity; id++)
		if (store_segments(store)->table.segments[id])
			discard(store, store_segments(store)->table.segments[id]);
	ASSERT(list_empty(&store_segments(store)->classes));
	platform_free(store_segments(store)->table.segments);
	platform_free(store_segments(store)->table.pages);
}
