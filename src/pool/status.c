/* What a running pool says about itself. Nothing here waits. */
#include "jobs/round.h"
#include "pool/handling.h"
#include "pool/internal.h"
#include "segment/allocate.h"
#include "segment/health.h"
#include "volume/space.h"

const char *pool_name(const struct pool *pool)
{
	return pool->store.name;
}

const char *pool_state_name(enum pool_state state)
{
	static const char *const names[] = { "healthy", "degraded", "rebuilding", "read-only",
					     "failed" };

	return names[state];
}

static void describe_device(const struct store *store, const struct member *member,
			    struct pool_device_status *device)
{
	const struct member_description *const description = &member->description;

	*device = (struct pool_device_status){
		.uuid = description->uuid,
		.path = member->device ? member->device->path : NULL,
		.kind = description->kind,
		.state = member_state_name(description->state),
		.size_bytes = (uint64_t)description->zone_count *
			      description->zone_capacity_blocks * BLOCK_BYTES,
		.zones = description->zone_count,
		.free_zones = member->free_zones,
		.retired_zones = member->retired_zones,
		.read_errors = member->errors.reads,
		.write_errors = member->errors.writes,
		.checksum_errors = member->errors.checksums,
	};
	memcpy(device->group, store->groups[description->group].description.name, NAME_BYTES);
	if (member->device)
		device->counters = member->device->counters;
}

static void describe_group(struct pool *pool, uint8_t index, struct pool_status *status)
{
	const struct group_description *const description = &pool->store.groups[index].description;
	const struct space space = space_of_group(&pool->set, index, description->parity);
	struct pool_group_status *const group = &status->groups[status->group_count++];

	*group = (struct pool_group_status){ .parity = description->parity,
					     .size_bytes = space.size_blocks * BLOCK_BYTES,
					     .used_bytes = space.used_blocks * BLOCK_BYTES,
					     .free_bytes = space.free_blocks * BLOCK_BYTES };
	memcpy(group->name, description->name, NAME_BYTES);
	for (uint32_t i = 0; i < status->device_count; i++)
		group->device_count += !strcmp(status->devices[i].group, group->name);
	status->size_bytes += group->size_bytes;
	status->used_bytes += group->used_bytes;
	status->free_bytes += group->free_bytes;
	status->cache_copies_unsafe |=
		status->cache_copies && status->cache_copies <= description->parity.redundancy;
}

/* Absent members that were removed can leave a group too few for a volume's redundancy. */
static bool lacks_members(const struct store *store, const struct volume_description *volume)
{
	const uint8_t cold = volume->handling.cold_group ?: volume->group;

	return min_u32(allocate_members(store, volume->group), allocate_members(store, cold)) <=
	       volume->parity.redundancy;
}

static enum pool_state find_state(struct pool *pool, const char **cause)
{
	struct store *const store = &pool->store;
	bool degraded = false, unreadable = false;

	for (uint32_t slot = 0; slot < store->slots; slot++)
		degraded |= member_awaited(&store->members[slot]);

	const bool awaiting = degraded;

	for (uint32_t i = 0; i < pool->set.volume_count; i++)
		degraded |= lacks_members(store, &pool->set.volumes[i]->description);
	for (uint32_t id = 0; id < store->table.capacity; id++) {
		const struct segment *const segment = store->table.segments[id];

		if (!segment || !segment->state.live_blocks)
			continue;
		degraded |= health_absent_columns(store, &segment->shape) ||
			    (segment->shape.placement.class == SEGMENT_DATA &&
			     segment->shape.parity.redundancy <
				     segment->shape.placement.parity.redundancy);
		unreadable |= health_awaits_members(store, &segment->shape);
	}
	*cause = store->halted ? store->halt_cause : pool->read_only_cause;
	if (unreadable) {
		*cause =
			*cause ?: "more devices are gone than the parity covers, so some data cannot be read";
		return POOL_FAILED;
	}
	if (store->halted || store->read_only)
		return POOL_READ_ONLY;
	if (store_has_departing(store) ||
	    (degraded && !awaiting && (pool->jobs.repair.running || store->repair_wanted)))
		return POOL_REBUILDING;
	return degraded ? POOL_DEGRADED : POOL_HEALTHY;
}

void pool_get_status(struct pool *pool, struct pool_status *status)
{
	const struct store *const store = &pool->store;

	*status = (struct pool_status){ .uuid = store->uuid,
					.spare_percent = store->spare_percent,
					.cache_copies = store->cache_copies,
					.volume_count =
						pool->set.volume_count - pool->set.snapshot_count,
					.snapshot_count = pool->set.snapshot_count };
	memcpy(status->name, store->name, NAME_BYTES);
	status->state = find_state(pool, &status->cause);
	destage_backlog(store, SELECT_ANY_GROUP, &status->journal_bytes);
	status->journal_bytes *= BLOCK_BYTES;
	status->rebuild_bytes = repair_backlog(&pool->store) * BLOCK_BYTES;
	for (uint32_t slot = 0; slot < store->slots; slot++)
		if (store->members[slot].description.state != MEMBER_VACANT)
			describe_device(store, &store->members[slot],
					&status->devices[status->device_count++]);
	for (uint8_t index = CACHE_GROUP + 1; index < MAX_GROUPS; index++)
		if (store->groups[index].description.name[0])
			describe_group(pool, index, status);
	for (uint32_t i = 0; i < pool->set.volume_count; i++)
		status->cache_copies_unsafe |=
			store->cache_copies &&
			store->cache_copies <= pool->set.volumes[i]->description.parity.redundancy;
}

void pool_get_stats(const struct pool *pool, struct pool_stats *stats)
{
	*stats = (struct pool_stats){
		.user_bytes_written = pool->set.bytes_written,
		.user_bytes_read = pool->set.bytes_read,
		.journal_bytes = pool->set.journal_blocks * BLOCK_BYTES,
		.destaged_bytes = pool->jobs.destaged_blocks * BLOCK_BYTES,
		.cleaned_bytes = pool->jobs.moved_blocks[MOVE_TO_FREE_SPACE] * BLOCK_BYTES,
		.checkpoints = pool->checkpoints,
		.merged_bytes = pool->jobs.moved_blocks[MOVE_TO_MERGE] * BLOCK_BYTES,
		.demoted_bytes = pool->jobs.moved_blocks[MOVE_TO_DEMOTE] * BLOCK_BYTES,
		.promoted_bytes = pool->jobs.moved_blocks[MOVE_TO_PROMOTE] * BLOCK_BYTES,
		.cached_read_bytes = pool->store.read_cache.hit_blocks * BLOCK_BYTES,
		.journal_read_back_bytes = pool->jobs.read_back_blocks * BLOCK_BYTES,
		.rebuilt_bytes = pool->jobs.moved_blocks[MOVE_TO_REPAIR] * BLOCK_BYTES,
		.converted_bytes = pool->jobs.moved_blocks[MOVE_TO_CONVERT] * BLOCK_BYTES,
		.replayed_bytes = pool->replayed_blocks * BLOCK_BYTES,
	};
}

void pool_get_progress(const struct pool *pool, enum pool_job job, struct pool_progress *progress)
{
	const struct job_progress *const blocks = &pool->progress[job];

	*progress = (struct pool_progress){ blocks->running, blocks->done_blocks * BLOCK_BYTES,
					    blocks->total_blocks * BLOCK_BYTES };
}

/* The snapshot of another volume that this one was cloned from, if it is still there. */
static const struct volume *find_origin(const struct volume *volume)
{
	for (const struct layer *layer = volume->layer; layer; layer = layer->parent)
		if (layer->volume &&
		    strcmp(layer->volume->description.name, volume->description.name) != 0)
			return layer->volume;
	return NULL;
}

void pool_get_volume_status(const struct volume *volume, struct volume_status *status)
{
	const struct volume_description *const description = &volume->description;
	const struct map *const map = &volume->layer->map;
	const struct group *const groups = volume->set->store->groups;
	const struct volume *const origin = find_origin(volume);

	*status = (struct volume_status){ .uuid = description->uuid,
					  .size_bytes = description->size_bytes,
					  .used_bytes = map->data_blocks * BLOCK_BYTES,
					  .sector_bytes = description->sector_bytes,

					  .parity = description->parity,
					  .extents = map->description.extents,
					  .map_bytes = map->description.pages * BLOCK_BYTES,
					  .holds = volume->holds,
					  .reads = volume->reads,
					  .writes = volume->writes,
					  .snapshot = volume_is_snapshot(description),
					  .reserved = description->reserved,
					  .created = description->created,
					  .converting = volume->layer->converting };
	handling_report(volume, status);
	volume_full_name(description, status->name);
	if (origin)
		volume_full_name(&origin->description, status->origin);
	memcpy(status->group, groups[description->group].description.name, NAME_BYTES);
	memcpy(status->affinity, description->affinity_name, NAME_BYTES);
	for (uint32_t group = 0; group < MAX_GROUPS; group++) {
		if (!map->description.blocks_by_group[group])
			continue;
		memcpy(status->by_group[status->group_count].name, groups[group].description.name,
		       NAME_BYTES);
		status->by_group[status->group_count++].bytes =
			map->description.blocks_by_group[group] * BLOCK_BYTES;
	}
}
