#include "pool/compact.h"

#include "runtime/platform.h"
#include "segment/allocate.h"
#include "segment/stream.h"

#define RETRY_NS (30 * SECOND_NS)

static bool weak(struct store *store, const struct segment *segment)
{
	const struct placement wanted = store_metadata_placement(store);
	uint32_t good = 0;

	for (uint32_t column = 0; column < parity_width(segment->shape.parity); column++)
		good += member_takes_data(store_column_member(store, &segment->shape, column)) &&
			!(segment->state.damaged_columns >> column & 1);
	return segment->shape.serial < store->metadata_misplaced_before ||
	       good < max_u32(parity_width(allocate_parity(store, &wanted)),
			      parity_width(segment->shape.parity));
}

/* On a cache, metadata may take half of the zones. */
static bool has_room_for_garbage(const struct store *store)
{
	uint32_t zones = 0;

	for (uint32_t slot = 0; slot < store->slots; slot++) {
		const struct member *const member = &store->members[slot];

		if (member->description.group != CACHE_GROUP && member->metadata_zones)
			return false;
		zones += member_takes_data(member) && member->description.group == CACHE_GROUP
				 ? member->description.zone_count
				 : 0;
	}
	return store->groups[CACHE_GROUP].metadata_zones < zones / 4;
}

/* The weak first, then the emptiest of those that are mostly garbage. */
static struct segment *choose(struct store *store, uint64_t after_serial, bool only_weak)
{
	const uint32_t emptiness = has_room_for_garbage(store) ? 8 : 2;
	struct segment *best = NULL;

	list_for_each(each, &store->families) {
		const struct family *const family = CONTAINER_OF(each, struct family, link);

		if (family->placement.class != SEGMENT_METADATA)
			continue;
		list_for_each(link, &family->segments) {
			struct segment *const segment =
				CONTAINER_OF(link, struct segment, family_link);

			if (segment_is_dead(segment) || segment->compacted_at > after_serial ||
			    segment->retry_at_ns > platform_now_ns())
				continue;
			if (weak(store, segment))
				return segment;
			if (!only_weak && !segment->open &&
			    segment->state.live_blocks < segment->shape.rows / emptiness &&
			    (!best || segment->state.live_blocks < best->state.live_blocks))
				best = segment;
		}
	}
	return best;
}

static int relocate(struct pool *pool, uint32_t id, uint32_t *budget)
{
	struct segment_table *const table = &pool->store.table;
	struct volume_set *const set = &pool->set;
	int result = 0;

	for (uint32_t page = 0; page < table->capacity / TABLE_PAGE_SEGMENTS; page++)
		table->pages[page].dirty |= location_segment(table->pages[page].location) == id;
	for (size_t i = 0; i < set->layer_count && *budget; i++) {
		struct layer *const layer = set->layers[i];

		layer->pins++;
		result = map_relocate(&layer->map, id, budget) ?: result;
		layer_unpin(set, layer);
	}
	return result;
}

void compact_metadata(struct pool *pool, uint32_t budget)
{
	struct store *const store = &pool->store;
	struct segment *segment;

	while (budget && (segment = choose(store, store->checkpoints_begun, false))) {
		segment->compacted_at = store->checkpoints_begun + 1;
		if (segment->open)
			stream_close_segment(store, segment);
		if (relocate(pool, segment->shape.id, &budget))
			segment->retry_at_ns = platform_now_ns() + RETRY_NS;
	}
}

bool compact_weak_metadata_remains(struct pool *pool)
{
	return choose(&pool->store, UINT64_MAX, true) != NULL;
}
