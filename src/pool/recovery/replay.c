#include "pool/recovery/replay.h"

#include "runtime/platform.h"
#include "runtime/sort.h"
#include "segment/read/tail.h"
#include "volume/account.h"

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

static int look_in_zone(struct store *store, struct column grant)
{
	struct member *const member = store_member(store, grant.slot);
	struct segment_description found = { .state = { .replay_from = 0,
							.suspect_from = POSITION_NONE } };
	struct header header;

	if (!member_readable(member) || grant.zone >= member_zone_count(member) ||
	    member_zone_is(member, grant.zone, ZONE_IN_USE | ZONE_BLANK) ||
	    tail_read_header(member, grant.zone, &header))
		return 0;
	found.shape = header.shape;

	const struct segment *const known = table_segment(store, found.shape.id);

	if (known && segment_shape(known)->nonce == found.shape.nonce &&
	    found.shape.serial < table_checkpointed_serial(store))
		member_note_stale_copy(member, grant.zone);
	if (found.shape.serial < table_checkpointed_serial(store) ||
	    found.shape.placement.role == SEGMENT_METADATA)
		return 0;
	return segment_load(store, &found);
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

	for (uint32_t i = 0; i < manifest->counts.grants && !manifest->clean && !result; i++) {
		pool->granted_slots |= UINT64_C(1) << manifest->grants[i].slot;
		result = look_in_zone(&pool->store, manifest->grants[i]);
	}
	return result;
}

/* A summary that is beyond repair no longer says whose writes it described. */
static void doubt_writers(struct pool *pool, const struct placement *placement)
{
	for (uint32_t i = 0; i < volume_count(&pool->set); i++) {
		const struct volume *const volume = volume_at(&pool->set, i);
		const struct volume_description *const description = volume_description(volume);

		if (!volume_is_snapshot(description) &&
		    (placement->group == CACHE_GROUP || placement->group == description->group))
			losses_doubt(volume_layer(volume), pool->root.destaged_until);
	}
}

void replay_scan(struct pool *pool, struct replay *replay)
{
	struct store *const store = &pool->store;
	struct entry_list list = { 0 };

	for (uint32_t id = 0; id < table_id_limit(store); id++) {
		struct segment *const segment = table_segment(store, id);

		if (!segment || segment_unapplied_from(segment) == POSITION_NONE)
			continue;
		/* A checkpoint may name an empty segment before its headers are durable. */
		if (!segment_unapplied_from(segment) &&
		    tail_lacks_a_header(store, segment_shape(segment)))
			segment_suspect(store, segment, 0);
		list.count = 0;
		if (!tail_recover(store, segment, segment_unapplied_from(segment), false, &list))
			doubt_writers(pool, &segment_shape(segment)->placement);
		for (size_t i = 0; i < list.count; i++)
			if (!is_orphan_note(&pool->set, &list.entries[i]))
				replay_add(replay, &list.entries[i], id);
	}
	platform_free(list.entries);
}

/*
 * The members of a group that may have been written since the checkpoint, and cannot be read now.
 * The root's word is not enough: a start or a dismissal writes a new one for the same manifest.
 */
static uint32_t newly_absent(const struct pool *pool, uint8_t group)
{
	uint32_t count = 0;

	for (uint32_t slot = 0; slot < store_slots(&pool->store); slot++) {
		const struct member_description *const was = &pool->root.membership.members[slot];

		count += (member_in_service(was) ||
			  (pool->granted_slots >> slot & 1 && was->state != MEMBER_VACANT)) &&
			 was->group == group && !member_readable(store_member(&pool->store, slot));
	}
	return count;
}

/* For each group, a bit for each M that has a segment to replay which has lost more than it can. */
static void find_beyond_repair(struct store *store, uint8_t broken[MAX_GROUPS])
{
	for (uint32_t id = 0; id < table_id_limit(store); id++) {
		const struct segment *const segment = table_segment(store, id);
		uint32_t unreadable = 0;

		if (!segment || segment_unapplied_from(segment) == POSITION_NONE)
			continue;
		for (uint32_t column = 0; column < parity_width(segment_shape(segment)->parity);
		     column++)
			unreadable += !member_readable(
				store_column_member(store, segment_shape(segment), column));
		if (unreadable > segment_shape(segment)->parity.redundancy)
			broken[segment_group(segment)] |=
				1 << segment_shape(segment)->placement.parity.redundancy;
	}
}

/* A volume writes only to segments that were asked for with its own M, or the cache's. */
static bool may_have_used(const struct store *store, const struct volume_description *volume,
			  const uint8_t broken[MAX_GROUPS])
{
	const uint32_t own = 1U << volume->parity.redundancy;
	const uint32_t journals =
		store_cache_copies(store) ? 1U << (store_cache_copies(store) - 1) : 0;

	return (broken[CACHE_GROUP] | broken[volume->group]) & (own | journals);
}

/* Whether a whole segment of the volume's, or of its journal, could be on the absent members. */
static bool may_be_unseen(const struct pool *pool, const struct volume_description *volume)
{
	const uint32_t caches = newly_absent(pool, CACHE_GROUP),
		       others = newly_absent(pool, volume->group);
	const uint32_t copies = store_cache_copies(&pool->store) && caches
					? store_cache_copies(&pool->store)
					: volume->parity.redundancy + 1U;
	uint32_t all_caches = caches;

	for (uint32_t slot = 0; slot < store_slots(&pool->store); slot++)
		all_caches += member_working(store_member(&pool->store, slot)) &&
			      member_group(store_member(&pool->store, slot)) == CACHE_GROUP;
	return others > volume->parity.redundancy ||
	       caches + (all_caches < copies ? others : 0) >= copies;
}

uint32_t replay_mark_doubtful(struct pool *pool)
{
	uint8_t broken[MAX_GROUPS] = { 0 };
	uint32_t count = 0;

	find_beyond_repair(&pool->store, broken);
	for (uint32_t i = 0; i < volume_count(&pool->set) && !pool->clean; i++) {
		struct volume *const volume = volume_at(&pool->set, i);

		volume_set_doubtful(
			volume,
			!volume_is_snapshot(volume_description(volume)) &&
				(may_be_unseen(pool, volume_description(volume)) ||
				 may_have_used(&pool->store, volume_description(volume), broken)));
		count += volume_is_doubtful(volume);
	}
	return count;
}

void replay_give_up_doubtful(struct pool *pool)
{
	for (uint32_t i = 0; i < volume_count(&pool->set); i++) {
		struct volume *const volume = volume_at(&pool->set, i);

		if (volume_is_doubtful(volume))
			losses_doubt(volume_layer(volume), pool->root.destaged_until);
		volume_set_doubtful(volume, false);
	}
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
	for (size_t i = 0; i < replay->count && !store_halted(store); i++) {
		const struct entry *const entry = &replay->entries[i].entry;
		struct layer *const layer = layer_of_entry(&pool->set, entry);

		if (!layer || layer_is_erasing(layer))
			continue;
		unmapped += map_enter(layer_map(layer), entry, replay->entries[i].segment) != 0;
		account_settle(&pool->set, layer);
		pool->replayed_blocks += entry->kind != ENTRY_ZERO ? entry->blocks : 0;
	}
	replay->count = 0;
	return store_halted(store) ?: (unmapped ? -EIO : 0);
}

void replay_finish(struct pool *pool)
{
	struct store *const store = &pool->store;

	for (uint32_t id = 0; id < table_id_limit(store); id++) {
		struct segment *const segment = table_segment(store, id);

		if (!segment || segment_unapplied_from(segment) == POSITION_NONE)
			continue;
		segment_note_replayed(store, segment);
	}
	class_number_births(store);
}

void replay_leap(struct pool *pool)
{
	struct store *const store = &pool->store;

	table_skip_to(store, table_next_serial(store) + SERIAL_LEAP,
		      table_next_sequence(store) + SEQUENCE_LEAP);
}
