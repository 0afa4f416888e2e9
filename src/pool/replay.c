#include "pool/replay.h"

#include "runtime/platform.h"
#include "runtime/sort.h"
#include "segment/health.h"
#include "segment/tail.h"
#include "volume/space.h"

/* Past any number that a write or a segment which recovery did not see could have had. */
#define SEQUENCE_LEAP (UINT64_C(1) << 32)
#define SERIAL_LEAP (UINT64_C(1) << 20)

void replay_add(struct replay *replay, const struct entry *entry, uint32_t segment)
{
	replay->entries = wait_grow(replay->entries, &replay->capacity, replay->count + 1,
				    sizeof(*replay->entries));
	replay->entries[replay->count++] = (struct located_entry){ *entry, segment };
}

void replay_free(struct replay *replay)
{
	platform_free(replay->entries);
}

/* Salvage takes a segment that lacks a header for one that was being freed. */
static bool lacks_a_header(struct store *store, const struct shape *shape)
{
	struct shape found;
	uint32_t found_column;

	for (uint32_t column = 0; column < parity_width(shape->parity); column++) {
		struct member *const member = store_column_member(store, shape, column);

		if (member_working(member) &&
		    !(tail_read_header(member, shape->columns[column].zone, &found,
				       &found_column) &&
		      found.nonce == shape->nonce))
			return true;
	}
	return false;
}

static int look_in_zone(struct store *store, struct column grant)
{
	struct member *const member = &store->members[grant.slot];
	struct segment_description found = { .state = { .replay_from = 0,
							.suspect_from = POSITION_NONE } };
	uint32_t column;

	if (!member_readable(member) || grant.zone >= member->description.zone_count ||
	    member->zones[grant.zone] & (ZONE_IN_USE | ZONE_BLANK) ||
	    !tail_read_header(member, grant.zone, &found.shape, &column))
		return 0;

	const struct segment *const known = store_segment(store, found.shape.id);

	if (known && known->shape.nonce == found.shape.nonce &&
	    found.shape.serial < store->checkpointed_serial)
		member->zones[grant.zone] |= ZONE_STALE_COPY;
	if (found.shape.serial < store->checkpointed_serial ||
	    found.shape.placement.class == SEGMENT_METADATA)
		return 0;
	return segment_restore(store, &found);
}

/* Of a volume whose creation no checkpoint recorded. */
static bool is_orphan_note(const struct volume_set *set, const struct entry *entry)
{
	return entry->branch == NOTES_LAYER && entry->kind == ENTRY_DATA &&
	       !volume_find_id(set, (uint32_t)entry->address);
}

int replay_find_segments(struct pool *pool, const struct manifest *manifest)
{
	int result = 0;

	for (uint32_t i = 0; i < manifest->counts.grants && !manifest->clean && !result; i++)
		result = look_in_zone(&pool->store, manifest->grants[i]);
	return result;
}

void replay_scan(struct pool *pool, struct replay *replay)
{
	struct store *const store = &pool->store;
	struct entry_list list = { 0 };

	for (uint32_t id = 0; id < store->table.capacity; id++) {
		struct segment *const segment = store->table.segments[id];

		if (!segment || segment->unapplied_from == POSITION_NONE)
			continue;
		/* A checkpoint may name an empty segment before its headers are durable. */
		if (!segment->unapplied_from && lacks_a_header(store, &segment->shape))
			segment_suspect(store, segment, 0);
		list.count = 0;
		tail_recover(store, segment, segment->unapplied_from, false, &list);
		for (size_t i = 0; i < list.count; i++)
			if (!is_orphan_note(&pool->set, &list.entries[i]))
				replay_add(replay, &list.entries[i], id);
	}
	platform_free(list.entries);
}

/* The members of a group that the last root had in service, and that are not working now. */
static uint32_t newly_absent(const struct pool *pool, uint8_t group)
{
	uint32_t count = 0;

	for (uint32_t slot = 0; slot < pool->store.slots; slot++) {
		const struct member_description *const was = &pool->root.membership.members[slot];

		count += member_in_service(was) && was->group == group &&
			 !member_readable(&pool->store.members[slot]);
	}
	return count;
}

/* For each group, a bit for each M that has a segment to replay which has lost more than it can. */
static void find_beyond_repair(struct store *store, uint8_t broken[MAX_GROUPS])
{
	for (uint32_t id = 0; id < store->table.capacity; id++) {
		const struct segment *const segment = store->table.segments[id];
		uint32_t unreadable = 0;

		if (!segment || segment->unapplied_from == POSITION_NONE)
			continue;
		for (uint32_t column = 0; column < parity_width(segment->shape.parity); column++)
			unreadable += !member_readable(
				store_column_member(store, &segment->shape, column));
		if (unreadable > segment->shape.parity.redundancy)
			broken[segment->shape.placement.group] |=
				1 << segment->shape.placement.parity.redundancy;
	}
}

/* A volume writes only to segments that were asked for with its own M, or the cache's. */
static bool may_have_used(const struct store *store, const struct volume_description *volume,
			  const uint8_t broken[MAX_GROUPS])
{
	const uint32_t own = 1U << volume->parity.redundancy;
	const uint32_t journals = store->cache_copies ? 1U << (store->cache_copies - 1) : 0;

	return (broken[CACHE_GROUP] | broken[volume->group]) & (own | journals);
}

/* Whether a whole segment of the volume's, or of its journal, could be on the absent members. */
static bool may_be_unseen(const struct pool *pool, const struct volume_description *volume)
{
	const uint32_t caches = newly_absent(pool, CACHE_GROUP),
		       others = newly_absent(pool, volume->group);
	const uint32_t copies = pool->store.cache_copies && caches ? pool->store.cache_copies
								   : volume->parity.redundancy + 1U;
	uint32_t all_caches = caches;

	for (uint32_t slot = 0; slot < pool->store.slots; slot++)
		all_caches += member_working(&pool->store.members[slot]) &&
			      pool->store.members[slot].description.group == CACHE_GROUP;
	return others > volume->parity.redundancy ||
	       caches + (all_caches < copies ? others : 0) >= copies;
}

uint32_t replay_mark_doubtful(struct pool *pool)
{
	uint8_t broken[MAX_GROUPS] = { 0 };
	uint32_t count = 0;

	find_beyond_repair(&pool->store, broken);
	for (uint32_t i = 0; i < pool->set.volume_count && !pool->clean; i++) {
		struct volume *const volume = pool->set.volumes[i];

		volume->doubtful = !volume_is_snapshot(&volume->description) &&
				   (may_be_unseen(pool, &volume->description) ||
				    may_have_used(&pool->store, &volume->description, broken));
		count += volume->doubtful;
	}
	return count;
}

static uint64_t sequence_key(const void *element)
{
	return ((const struct located_entry *)element)->entry.sequence;
}

void replay_sort(struct replay *replay)
{
	sort_by_key(replay->entries, replay->count, sizeof(*replay->entries), sequence_key);
}

int replay_apply(struct pool *pool, struct replay *replay)
{
	struct store *const store = &pool->store;
	uint64_t unmapped = 0;

	replay_sort(replay);
	for (size_t i = 0; i < replay->count && !store->halted; i++) {
		const struct entry *const entry = &replay->entries[i].entry;
		struct layer *const layer = layer_of_entry(&pool->set, entry);

		if (!layer || layer->erasing)
			continue;
		unmapped += map_assign(&layer->map, entry->address, entry->blocks,
				       entry_location(entry, replay->entries[i].segment)) != 0;
		space_settle(&pool->set, layer);
		pool->replayed_blocks += entry->kind == ENTRY_DATA ? entry->blocks : 0;
	}
	replay->count = 0;
	return store->halted ?: (unmapped ? -EIO : 0);
}

void replay_finish(struct pool *pool)
{
	struct store *const store = &pool->store;

	for (uint32_t id = 0; id < store->table.capacity; id++) {
		struct segment *const segment = store->table.segments[id];

		if (!segment || segment->unapplied_from == POSITION_NONE)
			continue;
		segment->unapplied_from = POSITION_NONE;
		segment->state.touched = platform_wall_seconds();
		segment_changed(store, segment);
	}
	family_number_births(store);
}

void replay_leap(struct pool *pool)
{
	pool->store.next_sequence += SEQUENCE_LEAP;
	pool->store.next_serial += SERIAL_LEAP;
}
