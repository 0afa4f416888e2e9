/* Snapshots. Each adds one empty layer and takes a checkpoint; no data is touched. */
#include <stdio.h>

#include "pool/admin/create.h"
#include "pool/admin/volumes.h"
#include "runtime/platform.h"
#include "store/mark.h"
#include "volume/account.h"
#include "volume/note.h"

static int check_snapshot(struct pool *pool, const struct volume *volume, const char *name,
			  struct error *error)
{
	const struct volume_description *const description = volume_description(volume);
	char full[FULL_NAME_BYTES];

	if (pool_check_name("snapshot", name, error))
		return -EINVAL;
	snprintf(full, sizeof(full), "%s@%s", description->name, name);
	if (pool_find_volume(pool, full))
		return error_set(error, -EEXIST,
				 "snapshot %s/%s already exists; choose another name",
				 store_name(&pool->store), full);
	if (volume_set_snapshot_count(&pool->set) == MAX_SNAPSHOTS)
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
	const struct layer *const layer = volume_layer(volume);

	return !volume_description(volume)->reserved ||
	       account_free_blocks(volume_set_of(volume), layer) >= layer_data_blocks(layer);
}

/*
 * Writes go on as soon as the layers have changed: should the checkpoint not come, recovery puts
 * them in the old top layer, whose span is then still open.
 */
static int freeze_top(struct volume *volume, struct volume *snapshot)
{
	struct volume_set *const set = volume_set_of(volume);
	struct layer *const old = volume_layer(volume);
	const struct layer_description next =
		layer_describe_new(volume_set_take_id(set), layer_branch(old), old,
				   layer_placement(old), layer_handling(old));
	struct layer *top = NULL;

	volume_pause(volume);
	mark_branch(MARK_BRANCH_HELD, layer_branch(old));
	mark(MARK_VOLUME_PAUSED);
	if (reservation_holds(volume)) {
		top = layer_add(set, &next);
		layer_freeze(old);
		volume_attach_layer(volume, top);
		volume_attach_layer(snapshot, old);
		volume_list(snapshot);
	}
	mark_branch(MARK_BRANCH_RELEASED, layer_branch(old));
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

	struct volume *const snapshot = volume_make(&pool->set, volume_description(volume));

	volume_become_snapshot(snapshot, snapshot_name, create_uuid());
	if (freeze_top(volume, snapshot)) {
		volume_discard(snapshot);
		return error_set(
			error, -ENOSPC,
			"pool %s lacks the room to keep the reservation of %s beside a snapshot; free some space first",
			store_name(&pool->store), name);
	}
	return pool_explain(pool, volumes_commit(pool), "take the snapshot", error);
}

int pool_snapshot_volume(struct pool *pool, const char *name, const char *snapshot,
			 struct error *error)
{
	return pool_begin_change(pool, error)
		       ?: pool_end_change(pool, take_snapshot(pool, name, snapshot, error));
}
