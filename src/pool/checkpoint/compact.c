#include "pool/checkpoint/compact.h"

#include "pool/logbook/pages.h"
#include "runtime/platform.h"
#include "segment/allocate.h"
#include "segment/write/stream.h"
#include "space/space.h"

#define RETRY_NS (30 * SECOND_NS)

/* The last time that a segment's pages were dirtied. */
struct compaction {
	uint64_t checkpoint;  /* for which that was */
	uint64_t retry_at_ns; /* if some could not be read */
};

static bool is_due(const struct pool *pool, const struct segment *segment, uint64_t checkpoint)
{
	const struct compaction *const last = side_table_find(
		&pool->compactions, sizeof(*last), segment_id(segment), segment_serial(segment));

	return !last || (last->checkpoint <= checkpoint && last->retry_at_ns <= platform_now_ns());
}

static bool weak(struct pool *pool, const struct segment *segment)
{
	struct store *const store = &pool->store;
	const struct placement wanted = space_metadata_placement(store);
	uint32_t good = 0;

	for (uint32_t column = 0; column < parity_width(segment_shape(segment)->parity); column++)
		good += member_takes_data(
				store_column_member(store, segment_shape(segment), column)) &&
			!(segment_state(segment)->damaged_columns >> column & 1);
	return segment_serial(segment) < pool->metadata_misplaced_before ||
	       good < max_u32(parity_width(allocate_parity(store, &wanted)),
			      parity_width(segment_shape(segment)->parity));
}

/* On a cache, metadata may take half of the zones. */
static bool has_room_for_garbage(const struct store *store)
{
	uint32_t zones = 0, metadata_zones = 0;

	for (uint32_t slot = 0; slot < store_slots(store); slot++) {
		const struct member *const member = store_member(store, slot);

		if (member_group(member) != CACHE_GROUP && member_metadata_zones(member))
			return false;
		metadata_zones += member_metadata_zones(member);
		zones += member_serves(member, CACHE_GROUP) ? member_zone_count(member) : 0;
	}
	return metadata_zones < zones / 4;
}

/*
 * If an open segment fills up or is closed, the checkpoint takes another zone. Where that is a
 * member's last, it must free one too: a start needs a new zone for its own checkpoint, and frees
 * none before that.
 */
static bool may_stay_open(const struct store *store, const struct segment *segment)
{
	const struct shape *const shape = segment_shape(segment);

	for (uint32_t column = 0; column < parity_width(shape->parity); column++) {
		const struct member *const member = store_column_member(store, shape, column);

		if (member && member_free_zones(member) == 1)
			return false;
	}
	return segment_is_open(segment);
}

/* The weak first, then the emptiest of those that are mostly garbage. */
static struct segment *choose(struct pool *pool, uint64_t checkpoint, bool only_weak)
{
	struct store *const store = &pool->store;
	const uint32_t emptiness = has_room_for_garbage(store) ? 8 : 2;
	struct segment *best = NULL;

	class_for_each(class, store) {
		if (class_placement(class)->role != SEGMENT_METADATA)
			continue;
		class_for_each_segment(segment, class) {
			if (segment_is_dead(segment) || !is_due(pool, segment, checkpoint))
				continue;
			if (weak(pool, segment))
				return segment;
			if (!only_weak && !may_stay_open(store, segment) &&
			    segment_live_blocks(segment) <
				    segment_shape(segment)->rows / emptiness &&
			    (!best || segment_live_blocks(segment) < segment_live_blocks(best)))
				best = segment;
		}
	}
	return best;
}

static int rewrite_pages(struct pool *pool, uint32_t id, uint32_t *budget)
{
	struct store *const store = &pool->store;
	struct volume_set *const set = &pool->set;
	int result = 0;

	for (uint32_t page = 0; page < table_page_count(store); page++)
		if (location_segment(table_page(store, page).location) == id)
			table_dirty_page(store, page);
	logbook_rewrite_pages(pool, id);
	catalog_rewrite(set, id, budget);
	for (size_t i = 0; i < layer_count(set) && *budget; i++) {
		struct layer *const layer = layer_at(set, i);

		layer_pin(layer);
		result = map_rewrite_pages(layer_map(layer), id, budget) ?: result;
		wait_pace(1);
		layer_unpin(set, layer);
	}
	return result;
}

void compact_metadata(struct pool *pool, uint32_t budget)
{
	struct store *const store = &pool->store;
	struct segment *segment;

	while (budget && (segment = choose(pool, store_checkpoints_begun(store), false))) {
		struct compaction *const compaction =
			side_table_get(&pool->compactions, sizeof(*compaction), segment_id(segment),
				       segment_serial(segment));

		compaction->checkpoint = store_checkpoints_begun(store) + 1;
		if (segment_is_open(segment))
			stream_close_segment(store, segment);
		if (rewrite_pages(pool, segment_id(segment), &budget))
			compaction->retry_at_ns = platform_now_ns() + RETRY_NS;
	}
}

bool compact_weak_metadata_remains(struct pool *pool)
{
	return choose(pool, UINT64_MAX, true) != NULL;
}
