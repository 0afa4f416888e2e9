/*
 * Clones, rollback, and the restoring of a removed volume. Each starts a branch with one empty
 * layer on a snapshot's, and takes a checkpoint; no data is touched.
 */
#include <stdio.h>

#include "pool/admin/clones.h"
#include "pool/admin/compression.h"
#include "pool/admin/create.h"
#include "pool/admin/qos.h"
#include "pool/admin/retention.h"
#include "pool/admin/tags.h"
#include "pool/admin/volumes.h"
#include "runtime/platform.h"
#include "store/mark.h"
#include "volume/account.h"
#include "volume/note.h"

int clones_describe(struct pool *pool, const struct volume *snapshot,
		    const struct volume_design *design, struct volume_description *description,
		    struct error *error)
{
	*description = *volume_description(snapshot);

	const bool restores =
		!strcmp(design->name, description->name) && !pool_find_volume(pool, design->name);
	const int result = restores ? volumes_check_count(pool, error)
				    : volumes_check_new(pool, design->name, error);

	if (result)
		return result;
	description->id = volume_set_take_id(&pool->set);
	description->uuid = create_uuid();
	description->created = platform_wall_seconds();
	extensions_inherit(&description->extensions);
	memset(description->snapshot, 0, NAME_BYTES);
	snprintf(description->name, NAME_BYTES, "%s", design->name);
	if (!restores && !strcmp(description->affinity_name, "exclusive"))
		description->affinity = description->id;
	if (design->affinity &&
	    volumes_choose_affinity(pool, design->affinity, description->id, description, error))
		return -EINVAL;
	if (tags_apply(pool, design->tags, 0, &description->extensions, error) ||
	    retention_apply(pool, design->keep, &description->extensions, error) ||
	    qos_choose(pool, design->qos, &description->extensions, error))
		return error->code;
	return compression_choose(pool, design, description, error);
}

static int clone_snapshot(struct pool *pool, const char *snapshot_name,
			  const struct volume_design *design, struct error *error)
{
	struct volume_description description;
	struct volume *snapshot;

	if (volumes_find_snapshot(pool, snapshot_name, &snapshot, error))
		return -ENOENT;
	return clones_describe(pool, snapshot, design, &description, error)
		       ?: pool_explain(pool,
				       volumes_add(pool, &description, volume_layer(snapshot)),
				       strcmp(design->name, volume_description(snapshot)->name) != 0
					       ? "make the clone"
					       : "restore the volume",
				       error);
}

int pool_clone_snapshot(struct pool *pool, const char *snapshot, const struct volume_design *design,
			struct error *error)
{
	return pool_begin_change(pool, error)
		       ?: pool_end_change(pool, clone_snapshot(pool, snapshot, design, error));
}

/*
 * Ids only rise, so the branches that are older than a volume are those of its originals. One that
 * was restored counts from the oldest snapshot of its name.
 */
uint32_t pool_clone_depth(const struct volume *volume)
{
	const struct volume_description *const description = volume_description(volume);
	uint32_t depth = 0, branch = description->id;

	for (const struct layer *layer = volume_layer(volume); layer; layer = layer_parent(layer)) {
		const struct volume *const snapshot = layer_volume(layer);

		depth += layer_branch(layer) < branch;
		branch = min_u32(branch, layer_branch(layer));
		if (snapshot && !strcmp(volume_description(snapshot)->name, description->name))
			depth = 0;
	}
	return depth;
}

static int roll_back(struct pool *pool, const char *name, struct error *error)
{
	struct volume *snapshot, *volume;
	int result = volumes_find_snapshot(pool, name, &snapshot, error) ?:
		     volumes_find_writable(pool, volume_description(snapshot)->name, &volume, error) ?:
			      volumes_check_ids(pool, error);

	if (result)
		return result;

	struct layer *const old = volume_layer(volume);
	const struct placement placement = *layer_placement(old);
	const uint64_t size_blocks =
		divide_up(volume_description(snapshot)->size_bytes, BLOCK_BYTES);
	const struct layer_description next =
		layer_describe_new(volume_set_take_id(&pool->set), 0, volume_layer(snapshot),
				   &placement, layer_handling(old));

	if (volume_description(volume)->reserved &&
	    account_free_blocks(&pool->set, old) +
			    divide_up(volume_description(volume)->size_bytes, BLOCK_BYTES) <
		    size_blocks)
		return pool_explain(pool, -ENOSPC, "reserve the volume's old size", error);

	struct layer *const top = layer_add(&pool->set, &next);

	result = volumes_check_unused(pool, volume, error);
	if (result) {
		layer_reconsider(&pool->set, top);
		return result;
	}
	volume_pause(volume);
	volume_set_size(volume, volume_description(snapshot)->size_bytes);
	volume_attach_layer(volume, top);
	mark_branch(MARK_BRANCH_HELD, layer_branch(top));
	layer_reconsider(&pool->set, old);
	note_erase(&pool->set, next.id, &placement);
	result = volumes_commit(pool);
	mark_branch(MARK_BRANCH_RELEASED, layer_branch(top));
	volume_resume(volume);
	return pool_explain(pool, result, "roll back", error);
}

int pool_rollback_volume(struct pool *pool, const char *snapshot, struct error *error)
{
	return pool_begin_change(pool, error)
		       ?: pool_end_change(pool, roll_back(pool, snapshot, error));
}
