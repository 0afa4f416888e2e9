/* Snapshots, clones and rollback. Each adds one empty layer and takes a checkpoint; no data is
 * touched. */
#include <stdio.h>

#include "jobs/merge.h"
#include "pool/create.h"
#include "pool/volumes.h"
#include "runtime/platform.h"
#include "volume/note.h"
#include "volume/space.h"

static int find_snapshot(struct pool *pool, const char *name, struct volume **snapshot,
			 struct error *error)
{
	*snapshot = pool_find_volume(pool, name);
	if (*snapshot && volume_is_snapshot(&(*snapshot)->description))
		return 0;
	return error_set(error, -ENOENT,
			 "there is no snapshot %s/%s; 'shale volume list' shows them",
			 pool->store.name, name);
}

static int check_snapshot(struct pool *pool, const struct volume *volume, const char *name,
			  struct error *error)
{
	const struct volume_description *const description = &volume->description;
	char full[FULL_NAME_BYTES];

	if (pool_check_name("snapshot", name, error))
		return -EINVAL;
	snprintf(full, sizeof(full), "%s@%s", description->name, name);
	if (pool_find_volume(pool, full))
		return error_set(error, -EEXIST,
				 "snapshot %s/%s already exists; choose another name",
				 pool->store.name, full);
	if (pool->set.snapshot_count == MAX_SNAPSHOTS)
		return error_set(error, -EMLINK,
				 "a pool holds %u snapshots at most; remove one first",
				 MAX_SNAPSHOTS);
	if (volumes_check_metadata_room(pool))
		return pool_explain(pool, -ENOSPC, "take the snapshot", error);
	return volumes_check_ids(pool, error);
}

/* A reserved volume must be able to overwrite all that the snapshot keeps. */
static bool reservation_holds(struct volume *volume)
{
	const struct layer *const layer = volume->layer;

	return !volume->description.reserved ||
	       space_of_group(volume->set, layer_charged(layer)->group,
			      layer_charged(layer)->parity)
			       .free_blocks >= layer->charged_blocks;
}

/*
 * Writes go on as soon as the layers have changed: should the checkpoint not come, recovery puts
 * them in the old top layer, whose span is then still open.
 */
static int freeze_top(struct volume *volume, struct volume *snapshot)
{
	struct volume_set *const set = volume->set;
	struct layer *const old = volume->layer;
	const struct layer_description next = layer_describe_new(
		set->next_id++, old->branch, old, &old->placement, &old->siting.handling);
	struct layer *top = NULL;

	volume_pause(volume);
	if (reservation_holds(volume)) {
		top = layer_add(set, &next);
		old->end_sequence = set->store->next_sequence++;
		volume_set_layer(volume, top);
		volume_set_layer(snapshot, old);
		volume_list(snapshot);
	}
	volume_resume(volume);
	return top ? 0 : -ENOSPC;
}

static int take_snapshot(struct pool *pool, const char *name, const char *snapshot_name,
			 struct error *error)
{
	struct volume *volume;
	int result = volumes_find_writable(pool, name, &volume, error)
			     ?: check_snapshot(pool, volume, snapshot_name, error);

	if (result)
		return result;

	struct volume *const snapshot = volume_make(&pool->set, &volume->description);
	struct volume_description *const description = &snapshot->description;

	description->id = pool->set.next_id++;
	description->uuid = create_uuid();
	description->created = platform_wall_seconds();
	description->reserved = false;
	description->note_stale = true;
	snprintf(description->snapshot, NAME_BYTES, "%s", snapshot_name);
	if (freeze_top(volume, snapshot)) {
		volume_discard(snapshot);
		return error_set(
			error, -ENOSPC,
			"pool %s lacks the room to keep the reservation of %s beside a snapshot; free some space first",
			pool->store.name, name);
	}
	return pool_explain(pool, volumes_commit(pool), "take the snapshot", error);
}

int pool_snapshot_volume(struct pool *pool, const char *name, const char *snapshot,
			 struct error *error)
{
	return pool_begin_change(pool, error)
		       ?: pool_end_change(pool, take_snapshot(pool, name, snapshot, error));
}

static int clone_snapshot(struct pool *pool, const char *snapshot_name, const char *name,
			  struct error *error)
{
	struct volume *snapshot;
	const int result = find_snapshot(pool, snapshot_name, &snapshot, error)
				   ?: volumes_check_new(pool, name, error);

	if (result)
		return result;

	struct volume_description description = snapshot->description;

	description.id = pool->set.next_id++;
	description.uuid = create_uuid();
	description.created = platform_wall_seconds();
	memset(description.snapshot, 0, NAME_BYTES);
	snprintf(description.name, NAME_BYTES, "%s", name);
	if (!strcmp(description.affinity_name, "exclusive"))
		description.affinity = description.id;
	return pool_explain(pool, volumes_add(pool, &description, snapshot->layer),
			    "make the clone", error);
}

int pool_clone_snapshot(struct pool *pool, const char *snapshot, const char *name,
			struct error *error)
{
	return pool_begin_change(pool, error)
		       ?: pool_end_change(pool, clone_snapshot(pool, snapshot, name, error));
}

static int roll_back(struct pool *pool, const char *name, struct error *error)
{
	struct volume *snapshot, *volume;
	int result = find_snapshot(pool, name, &snapshot, error) ?:
		     volumes_find_writable(pool, snapshot->description.name, &volume, error) ?:
			      volumes_check_ids(pool, error);

	if (result)
		return result;

	struct layer *const old = volume->layer;
	const struct placement placement = old->placement;
	const uint64_t size_blocks = divide_up(snapshot->description.size_bytes, BLOCK_BYTES);
	const struct layer_description next = layer_describe_new(
		pool->set.next_id++, 0, snapshot->layer, &placement, &old->siting.handling);

	if (volume->description.reserved &&
	    space_of_group(&pool->set, layer_charged(old)->group, layer_charged(old)->parity)
				    .free_blocks +
			    old->guaranteed_blocks <
		    size_blocks)
		return pool_explain(pool, -ENOSPC, "reserve the volume's old size", error);

	struct layer *const top = layer_add(&pool->set, &next);

	result = volumes_check_unused(pool, volume, error);
	if (result) {
		layer_reconsider(&pool->set, top);
		return result;
	}
	volume_pause(volume);
	volume->description.size_bytes = snapshot->description.size_bytes;
	volume->description.note_stale = true;
	volume_set_layer(volume, top);
	layer_reconsider(&pool->set, old);
	note_erase(&pool->set, next.id, &placement);
	result = volumes_commit(pool);
	volume_resume(volume);
	if (!result)
		jobs_erase(&pool->jobs);
	return pool_explain(pool, result, "roll back", error);
}

int pool_rollback_volume(struct pool *pool, const char *snapshot, struct error *error)
{
	return pool_begin_change(pool, error)
		       ?: pool_end_change(pool, roll_back(pool, snapshot, error));
}

int pool_measure_volume(struct pool *pool, struct volume *volume, struct volume_usage *usage,
			struct error *error)
{
	struct usage blocks = { volume->layer->map.data_blocks, volume->layer->map.data_blocks };
	int result = pool_enter(pool, false, error);

	if (result)
		return result;
	if (volume->layer->parent || volume->layer->children) {
		turn_take(&pool->jobs.turn);
		result = merge_measure(&pool->jobs, volume, &blocks);
		turn_release(&pool->jobs.turn);
	}
	blocks.referenced_blocks = max_u64(blocks.referenced_blocks, blocks.exclusive_blocks);
	*usage = (struct volume_usage){ blocks.referenced_blocks * BLOCK_BYTES,
					blocks.exclusive_blocks * BLOCK_BYTES };
	return pool_leave(pool, pool_explain(pool, result, "measure the volume", error));
}
