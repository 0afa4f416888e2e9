#include "segment/segment.h"

#include <string.h>

#include "runtime/platform.h"
#include "segment/allocate.h"
#include "segment/flush.h"
#include "segment/index.h"
#include "segment/resident.h"
#include "segment/store.h"

int segment_table_reserve(struct store *store, uint32_t count)
{
	struct segment_table *const table = &store->table;

	if (count <= table->capacity)
		return 0;

	const uint32_t capacity =
		(uint32_t)round_up(max_u32(count, min_u32(table->capacity / 2 * 3, MAX_SEGMENTS)),
				   TABLE_PAGE_SEGMENTS);
	struct segment **const segments = platform_allocate(capacity * sizeof(void *));
	struct table_page *const pages =
		platform_allocate(capacity / TABLE_PAGE_SEGMENTS * sizeof(*pages));

	if (!segments || !pages) {
		platform_free(segments);
		platform_free(pages);
		return -ENOMEM;
	}
	if (table->capacity) {
		memcpy(segments, table->segments, table->capacity * sizeof(void *));
		memcpy(pages, table->pages, table->capacity / TABLE_PAGE_SEGMENTS * sizeof(*pages));
	}
	platform_free(table->segments);
	platform_free(table->pages);
	table->segments = segments;
	table->pages = pages;
	table->capacity = capacity;
	return 0;
}

int segment_table_free_id(struct store *store)
{
	struct segment_table *const table = &store->table;

	table->lowest_free = max_u32(table->lowest_free, 1);
	while (store_segment(store, table->lowest_free))
		table->lowest_free++;
	if (table->lowest_free > MAX_SEGMENTS)
		return -ENOSPC;
	return segment_table_reserve(store, table->lowest_free + 1) ?: (int)table->lowest_free;
}

static void count_zones(struct store *store, const struct segment *segment, int32_t change)
{
	for (uint32_t column = 0; column < parity_width(segment->shape.parity); column++) {
		struct member *const member = store_column_member(store, &segment->shape, column);

		if (member)
			member->dead_zones += (uint32_t)change;
	}
}

static void count_filing(struct store *store, struct segment *segment, int32_t change)
{
	if (segment->filed_in == &store->dead) {
		store->dead_segments += (uint32_t)change;
		count_zones(store, segment, change);
		allocate_measure_groups(store);
	} else if (segment->filed_in) {
		segment->family->closed_segments += (uint32_t)change;
		segment->family->closed_blocks +=
			(uint64_t)((int64_t)change * shape_blocks(&segment->shape));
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
	if (segment->open)
		return NULL;
	/* One that holds only unapplied copies must not pass for space that is coming free. */
	if (segment_is_dead(segment))
		return segment->unapplied_moves ? NULL : &store->dead;
	return &segment->family->by_fullness[segment_weight(segment) * FULLNESS_STEPS /
					     (shape_blocks(&segment->shape) + 1)];
}

static void count_zeroings(struct store *store, struct segment *segment)
{
	const struct shape *const shape = &segment->shape;
	const uint32_t weight = segment_weight(segment);
	const uint32_t blocks = (weight - min_u32(weight, segment->state.live_blocks)) *
				parity_width(shape->parity) / shape->parity.data;

	store->groups[shape->placement.group].zeroing_blocks +=
		(uint64_t)blocks - segment->zeroing_blocks;
	segment->zeroing_blocks = blocks;
}

void segment_changed(struct store *store, struct segment *segment)
{
	struct list *const list = list_for(store, segment);

	if (segment->shape.placement.class != SEGMENT_METADATA)
		store->table.pages[segment->shape.id / TABLE_PAGE_SEGMENTS].dirty = true;
	if (segment->state.zero_entry_count && segment->shape.placement.class == SEGMENT_DATA)
		count_zeroings(store, segment);
	if (list == segment->filed_in)
		return;
	ASSERT(!segment->dying);
	file_in(store, segment, list);
	if (list != &store->dead)
		return;
	resident_drop(store, segment);
	condition_broadcast(&store->attention);
}

void segment_unpin(struct store *store, struct segment *segment)
{
	ASSERT(segment->pins);
	if (--segment->pins == 0 && segment->filed_in == &store->dead)
		condition_broadcast(&store->attention);
}

static void count_live(struct store *store, struct segment *segment, int64_t blocks)
{
	segment->family->live_blocks += (uint64_t)blocks;
	if (segment->shape.placement.class != SEGMENT_METADATA)
		store->groups[segment->shape.placement.group].live_blocks += (uint64_t)blocks;
}

struct segment *segment_account(struct store *store, location_t location, int64_t blocks)
{
	struct segment *const segment = store_segment(store, location_segment(location));

	if (!segment)
		return NULL;
	if (location_is_data(location)) {
		segment->state.live_blocks += (uint32_t)blocks;
		if (segment->state.live_blocks > 2 * shape_blocks(&segment->shape)) {
			segment->state.live_blocks -= (uint32_t)blocks;
			store_halt(store, -EUCLEAN, "a map disagrees with the segment table");
			return segment;
		}
		count_live(store, segment, blocks);
		if (blocks < 0)
			segment->struck = segment->family->births;
	} else {
		segment->state.zeroed_blocks += (uint64_t)blocks;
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
		list_append(&store->suspects, &segment->suspect_link);
		condition_broadcast(&store->attention);
	}
	segment_changed(store, segment);
}

static void count_column(struct store *store, const struct segment *segment, uint32_t column,
			 int32_t change)
{
	struct member *const member = store_column_member(store, &segment->shape, column);

	if (!member)
		return;
	if (change > 0)
		member->zones[segment->shape.columns[column].zone] |= ZONE_IN_USE;
	member->columns += (uint32_t)change;
	if (segment->shape.placement.class == SEGMENT_METADATA)
		member->metadata_zones += (uint32_t)change;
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

void segment_insert(struct store *store, struct family *family, struct segment *segment)
{
	store->table.segments[segment->shape.id] = segment;
	segment->family = family;
	family->users++;
	family->segment_count++;
	segment->birth = family->births++;
	segment->stirred_at = ++store->stirs;
	list_append(&family->segments, &segment->family_link);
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

		if (member &&
		    (zone >= member->description.zone_count || member->zones[zone] & ZONE_IN_USE ||
		     shape->header_rows + shape->rows > member->description.zone_capacity_blocks))
			return false;
	}
	return true;
}

int segment_restore(struct store *store, const struct segment_description *description)
{
	if (store_segment(store, description->shape.id) ||
	    !segment_shape_fits(store, &description->shape))
		return -EBADMSG;
	while (segment_table_reserve(store, description->shape.id + 1))
		wait_ns(MILLISECOND_NS);

	struct family *const family = family_get(store, &description->shape.placement);
	struct segment *const segment = wait_allocate(sizeof(*segment));

	segment->shape = description->shape;
	segment->state = description->state;
	segment->unapplied_from = segment->state.replay_from;
	segment->durable = segment->state.length;
	segment_insert(store, family, segment);
	family_put(family);
	if (segment->state.suspect_from != POSITION_NONE)
		segment_suspect(store, segment, segment->state.suspect_from);
	return 0;
}

struct segment_description segment_describe(const struct segment *segment)
{
	struct segment_description description = { segment->shape, segment->state };

	description.state.replay_from = segment->unapplied_from;
	if (segment->open && segment->shape.placement.class != SEGMENT_METADATA)
		description.state.replay_from =
			min_u32(segment->unapplied_from, segment->state.length);
	return description;
}

static void discard(struct store *store, struct segment *segment)
{
	index_forget(store, segment);
	resident_drop(store, segment);
	store->table.segments[segment->shape.id] = NULL;
	store->table.lowest_free = min_u32(store->table.lowest_free, segment->shape.id);
	list_remove(&segment->family_link);
	list_remove(&segment->suspect_link);
	list_remove(&segment->link);
	segment->family->segment_count--;
	family_put(segment->family);
	platform_free(segment);
}

void segment_release_zone(struct store *store, struct column place)
{
	if (place.slot == SLOT_NONE)
		return;

	struct member *const member = &store->members[place.slot];

	if (!(member->zones[place.zone] & ZONE_BLANK))
		member_reset_zone(member, place.zone);
	if (member->description.group != CACHE_GROUP && allocate_members(store, CACHE_GROUP))
		member_erase_header(member, place.zone);
	member->zones[place.zone] &= ~ZONE_IN_USE;
	member_offer_zone(member, place.zone);
	if (store->groups[member->description.group].space_waiters)
		condition_broadcast(&store->progress);
}

void segment_wipe_zone(struct store *store, struct column place)
{
	struct member *const member = place.slot == SLOT_NONE ? NULL : &store->members[place.slot];

	if (!member_working(member))
		return;
	member_reset_zone(member, place.zone);
	member_erase_header(member, place.zone);
	flush_member(member);
}

void segment_wipe(struct store *store, const struct segment *segment)
{
	for (uint32_t column = 0; column < parity_width(segment->shape.parity); column++)
		segment_wipe_zone(store, segment->shape.columns[column]);
}

void segment_release(struct store *store, struct segment *segment)
{
	const uint32_t width = parity_width(segment->shape.parity);

	ASSERT(segment_can_go(segment) && segment->dying);
	for (uint32_t column = 0; column < width; column++)
		segment_release_zone(store, segment->shape.columns[column]);
	for (uint32_t column = 0; column < width; column++)
		count_column(store, segment, column, -1);
	file_in(store, segment, NULL);
	discard(store, segment);
}

void segment_table_free(struct store *store)
{
	for (uint32_t id = 0; id < store->table.capacity; id++)
		if (store->table.segments[id])
			discard(store, store->table.segments[id]);
	ASSERT(list_empty(&store->families));
	platform_free(store->table.segments);
	platform_free(store->table.pages);
}
