/* What a running pool says about itself. Nothing here waits. */
#include "format/frame.h"
#include "jobs/reclaim/destage.h"
#include "jobs/repair/repair.h"
#include "pool/admin/handling.h"
#include "pool/internal.h"
#include "pool/logbook.h"
#include "pool/logbook/keeper.h"
#include "store/health.h"
#include "volume/account.h"
#include "volume/transfer/stage.h"

const char *pool_name(const struct pool *pool)
{
	return store_name(&pool->store);
}

const char *pool_state_name(enum pool_state state)
{
	static const char *const names[] = { "healthy",	   "damaged",	"degraded",
					     "rebuilding", "read-only", "failed" };

	return names[state];
}

static void describe_device(const struct store *store, const struct member *member,
			    struct pool_device_status *device)
{
	const struct member_description *const description = member_description(member);

	*device = (struct pool_device_status){
		.uuid = description->uuid,
		.path = member_device(member) ? member_device(member)->path : NULL,
		.kind = description->kind,
		.state = member_state_name(description->state),
		.size_bytes = (uint64_t)description->zone_count *
			      description->zone_capacity_blocks * BLOCK_BYTES,
		.defect = member_device(member) ? member_device(member)->defect : DEVICE_SOUND,
		.zones = description->zone_count,
		.free_zones = member_free_zones(member),
		.retired_zones = member_retired_zones(member),
		.read_errors = member_errors(member)->reads,
		.write_errors = member_errors(member)->writes,
		.checksum_errors = member_errors(member)->checksums,
		.zones_finished = member_finishes(member)->zones,
		.finish_bytes = member_finishes(member)->padded_blocks * BLOCK_BYTES,
	};
	memcpy(device->group, store_group(store, description->group)->name, NAME_BYTES);
	if (member_device(member))
		device->counters = member_device(member)->counters;
}

static void describe_group(struct pool *pool, uint8_t index, struct pool_status *status)
{
	const struct group_description *const description = store_group(&pool->store, index);
	const struct room room = account_room(&pool->set, index, description->parity);
	const uint32_t members = space_capacity(&pool->store, index)->lasting_members;
	struct pool_group_status *const group = &status->groups[status->group_count++];

	*group =
		(struct pool_group_status){ .parity = capacity_narrow(description->parity, members),
					    .designed_parity = description->parity,
					    .full = room.full,
					    .size_bytes = room.size_bytes,
					    .used_bytes = room.used_bytes,
					    .free_bytes = room.free_bytes,
					    .overhead = { room.reserved_bytes, room.class_bytes,
							  room.overflow_bytes } };
	memcpy(group->name, description->name, NAME_BYTES);
	for (uint32_t i = 0; i < status->device_count; i++)
		group->device_count += !strcmp(status->devices[i].group, group->name);
	status->size_bytes += group->size_bytes;
	status->used_bytes += group->used_bytes;
	status->free_bytes += group->free_bytes;
	status->overhead.reserved_bytes += group->overhead.reserved_bytes;
	status->overhead.affinity_bytes += group->overhead.affinity_bytes;
	status->overhead.metadata_bytes += group->overhead.metadata_bytes;
	status->cache_copies_unsafe |=
		status->cache_copies && status->cache_copies <= description->parity.redundancy;
}

/* Absent members that were removed can leave a group too few for a volume's redundancy. */
static bool lacks_members(const struct pool *pool, uint8_t group)
{
	const struct layout_extremes most = volume_set_extremes(&pool->set, group);

	return store_present_members(&pool->store, group) < max_u32(most.copies, most.cold_copies);
}

/* It works, but its image will not open again. */
static bool is_doomed(const struct member *member)
{
	return member_working(member) && member_device(member)->defect > DEVICE_MOVED;
}

static enum pool_state find_state(struct pool *pool, const char **cause)
{
	struct store *const store = &pool->store;
	bool degraded = false, unreadable = false;

	for (uint32_t slot = 0; slot < store_slots(store); slot++)
		degraded |= member_awaited(store_member(store, slot)) ||
			    is_doomed(store_member(store, slot));

	const bool awaiting = degraded;

	for (uint8_t group = CACHE_GROUP + 1; group < MAX_GROUPS; group++)
		degraded |= lacks_members(pool, group);
	for (uint32_t id = 0; id < table_id_limit(store); id++) {
		const struct segment *const segment = table_segment(store, id);

		if (!segment || !segment_live_blocks(segment))
			continue;
		degraded |= health_absent_columns(store, segment_shape(segment)) ||
			    (segment_role(segment) == SEGMENT_DATA &&
			     segment_shape(segment)->parity.redundancy <
				     segment_shape(segment)->placement.parity.redundancy);
		unreadable |= health_awaits_members(store, segment_shape(segment));
	}
	*cause = store_halted(store) ? store_halt_cause(store) : pool->read_only_cause;
	if (unreadable) {
		*cause =
			*cause ?: "more devices are gone than the parity covers, so some data cannot be read";
		return POOL_FAILED;
	}
	if (store_halted(store) || store_is_read_only(store))
		return POOL_READ_ONLY;
	if (store_is_evacuating(store) ||
	    (degraded && !awaiting && repair_is_under_way(pool->scheduler)))
		return POOL_REBUILDING;
	if (degraded)
		return POOL_DEGRADED;
	return keeper_knows_of_loss(pool) ? POOL_DAMAGED : POOL_HEALTHY;
}

static uint32_t count_lasting(const struct store *store, uint8_t group, enum device_kind kind)
{
	uint32_t count = 0;

	for (uint32_t slot = 0; slot < store_slots(store); slot++) {
		const struct member *const member = store_member(store, slot);

		count += member_group(member) == group &&
			 member_description(member)->kind == kind &&
			 (member_takes_data(member) || member_awaited(member));
	}
	return count;
}

/*
 * The journal's copies that find no cache device go to the volume's own group. Flash may well do
 * without any cache, and disks may not. An absent cache counts, since it is reported as absent.
 */
static uint32_t caches_lacking_for(const struct store *store, uint8_t group, uint32_t asked_copies)
{
	const uint32_t caches = count_lasting(store, CACHE_GROUP, DEVICE_CACHE);
	const uint32_t copies = store_cache_copies(store) ?: asked_copies;

	return caches || count_lasting(store, group, DEVICE_SMR) ? copies - min_u32(copies, caches)
								 : 0;
}

static uint32_t count_caches_lacking(const struct pool *pool)
{
	const struct store *const store = &pool->store;
	uint32_t most = 0;

	for (uint8_t group = CACHE_GROUP + 1; group < MAX_GROUPS; group++) {
		const uint32_t own = store_has_group(store, group)
					     ? store_group(store, group)->parity.redundancy + 1U
					     : 0;
		const uint32_t copies =
			max_u32(own, volume_set_extremes(&pool->set, group).writable_copies);

		if (copies)
			most = max_u32(most, caches_lacking_for(store, group, copies));
	}
	return most;
}

void pool_get_status(struct pool *pool, struct pool_status *status)
{
	const struct store *const store = &pool->store;

	*status = (struct pool_status){
		.uuid = *store_uuid(store),
		.host = pool->heartbeat.displaced ? pool->heartbeat.rival : pool->owner.machine,
		.displaced = pool->heartbeat.displaced,
		.spare_percent = store_spare_percent(store),
		.cache_copies = store_cache_copies(store),
		.volume_count = volume_count(&pool->set) - volume_set_snapshot_count(&pool->set),
		.snapshot_count = volume_set_snapshot_count(&pool->set)
	};
	memcpy(status->name, store_name(store), NAME_BYTES);
	handling_default_affinity(pool, status->default_affinity);
	for (const struct volume *volume = NULL;
	     (volume = volume_next_writable(&pool->set, volume));)
		status->volume_count -= stage_is_hidden(volume);
	status->state = find_state(pool, &status->cause);
	status->caches_lacking = count_caches_lacking(pool);
	status->journal_bytes = destage_backlog_blocks(store) * BLOCK_BYTES;
	status->rebuild_bytes = repair_backlog(&pool->store) * BLOCK_BYTES;
	for (uint32_t slot = 0; slot < store_slots(store); slot++)
		if (member_state(store_member(store, slot)) != MEMBER_VACANT)
			describe_device(store, store_member(store, slot),
					&status->devices[status->device_count++]);
	for (uint8_t index = CACHE_GROUP + 1; index < MAX_GROUPS; index++)
		if (store_has_group(store, index))
			describe_group(pool, index, status);
	for (uint8_t index = CACHE_GROUP + 1; index < MAX_GROUPS; index++)
		status->cache_copies_unsafe |=
			store_cache_copies(store) &&
			store_cache_copies(store) < volume_set_extremes(&pool->set, index).copies;
}

void pool_get_stats(const struct pool *pool, struct pool_stats *stats)
{
	const struct job_totals *const totals = jobs_totals(pool->scheduler);
	const struct volume_totals *const users = volume_set_totals(&pool->set);

	*stats = (struct pool_stats){
		.user_bytes_written = users->bytes_written,
		.user_bytes_read = users->bytes_read,
		.journal_bytes = users->journal_blocks * BLOCK_BYTES,
		.destaged_bytes = totals->destaged_blocks * BLOCK_BYTES,
		.cleaned_bytes = totals->moved_blocks[MOVE_TO_FREE_SPACE] * BLOCK_BYTES,
		.checkpoints = pool->checkpoints,
		.merged_bytes = totals->moved_blocks[MOVE_TO_CONSOLIDATE] * BLOCK_BYTES,
		.demoted_bytes = totals->moved_blocks[MOVE_TO_DEMOTE] * BLOCK_BYTES,
		.promoted_bytes = totals->moved_blocks[MOVE_TO_PROMOTE] * BLOCK_BYTES,
		.cached_read_bytes = read_cache_hit_blocks(&pool->store) * BLOCK_BYTES,
		.journal_read_back_bytes = totals->read_back_blocks * BLOCK_BYTES,
		.rebuilt_bytes = totals->moved_blocks[MOVE_TO_REPAIR] * BLOCK_BYTES,
		.converted_bytes = totals->moved_blocks[MOVE_TO_CONVERT] * BLOCK_BYTES,
		.replayed_bytes = pool->replayed_blocks * BLOCK_BYTES,
	};
}

void pool_get_progress(const struct pool *pool, enum pool_job job, struct pool_progress *progress)
{
	const struct job_progress *const blocks = &pool->progress[job];
	struct pool_scrub scrub;

	*progress = (struct pool_progress){ blocks->running, blocks->done_blocks * BLOCK_BYTES,
					    blocks->total_blocks * BLOCK_BYTES };
	if (job != POOL_JOB_SCRUB)
		return;
	pool_get_scrub(pool, &scrub);
	*progress = (struct pool_progress){ scrub.state == POOL_SCRUB_RUNNING, scrub.done_bytes,
					    scrub.total_bytes };
}

bool pool_volume_is_unread_snapshot(const struct volume *volume)
{
	return volume_is_snapshot(volume_description(volume)) && !volume_reads(volume)->count;
}

void pool_get_volume_status(const struct volume *volume, struct volume_status *status)
{
	const struct volume_description *const description = volume_description(volume);
	const struct map *const map = layer_map(volume_layer(volume));
	const struct store *const store = volume_set_store(volume_set_of(volume));
	const struct volume *const origin = volume_origin(volume);

	*status = (struct volume_status){ .uuid = description->uuid,
					  .size_bytes = description->size_bytes,
					  .used_bytes = map_data_blocks(map) * BLOCK_BYTES,
					  .sector_bytes = description->sector_bytes,

					  .parity = description->parity,
					  .extents = map_description(map)->extents,
					  .map_bytes = map_description(map)->pages * BLOCK_BYTES,
					  .holds = volume_holds(volume),
					  .qos = volume_qos(volume),
					  .reads = *volume_reads(volume),
					  .writes = *volume_writes(volume),
					  .snapshot = volume_is_snapshot(description),
					  .reserved = description->reserved,
					  .created = description->created,
					  .converting = layer_is_converting(volume_layer(volume)) };
	handling_report(volume, status);
	compression_format(compression_load(&description->extensions), status->compress);
	volume_full_name(description, status->name);
	if (origin)
		volume_full_name(volume_description(origin), status->origin);
	memcpy(status->group, store_group(store, description->group)->name, NAME_BYTES);
	memcpy(status->affinity, description->affinity_name, NAME_BYTES);
	for (uint32_t group = 0; group < MAX_GROUPS; group++) {
		if (!map_description(map)->blocks_by_group[group])
			continue;
		memcpy(status->by_group[status->group_count].name,
		       store_group(store, (uint8_t)group)->name, NAME_BYTES);
		status->by_group[status->group_count++].bytes =
			map_description(map)->blocks_by_group[group] * BLOCK_BYTES;
	}
}
