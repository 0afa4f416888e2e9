/* The volume table. A change to it is made in memory, and becomes durable with a checkpoint. */
#include <stdio.h>

#include "format/key.h"
#include "pool/admin/compression.h"
#include "pool/admin/create.h"
#include "pool/admin/defaults.h"
#include "pool/admin/features.h"
#include "pool/admin/handling.h"
#include "pool/admin/limits.h"
#include "pool/admin/qos.h"
#include "pool/admin/retention.h"
#include "pool/admin/tags.h"
#include "pool/admin/volumes.h"
#include "pool/checkpoint/compact.h"
#include "runtime/platform.h"
#include "segment/suspect.h"
#include "store/flush.h"
#include "store/mark.h"
#include "util/text.h"
#include "volume/account.h"
#include "volume/note.h"
#include "volume/transfer/stage.h"
#include "volume/write.h"

static int choose_group(struct pool *pool, const struct volume_design *design,
			struct volume_description *volume, struct error *error)
{
	const struct store *const store = &pool->store;
	const int index = design->group ? pool_find_group(pool, design->group)
					: defaults_group(pool, design->parity);

	if (index < 0)
		return error_set(error, index,
				 "pool %s has no such group; 'shale pool status %s' lists them",
				 store_name(store), store_name(store));

	const struct group_description *const group = store_group(store, index);

	volume->group = (uint8_t)index;
	volume->parity = parity_width(design->parity) ? design->parity : group->parity;
	if (create_check_parity(volume->parity, error))
		return -EINVAL;

	const uint32_t members = space_capacity(&pool->store, volume->group)->lasting_members;
	const bool own = volume->parity.data == group->parity.data &&
			 volume->parity.redundancy == group->parity.redundancy;
	/*
	 * A group that has lost members for good narrows its own stripes, but never their
	 * redundancy.
	 */
	const uint32_t needed = own ? volume->parity.redundancy + 1U : parity_width(volume->parity);

	if (needed > members)
		return error_set(
			error, -EINVAL,
			"parity %u+%u needs %u devices, and group %s has %u; choose a narrower parity",
			volume->parity.data, volume->parity.redundancy,
			parity_width(volume->parity), group->name, members);
	return 0;
}

/* A label gets the number of the first layer that bore it, which nothing else will ever have. */
int volumes_choose_affinity(const struct pool *pool, const char *name, uint32_t unused_number,
			    struct volume_description *volume, struct error *error)
{
	if (pool_check_name("affinity", name, error))
		return -EINVAL;
	snprintf(volume->affinity_name, NAME_BYTES, "%s", name);
	volume->affinity = text_has_word("shared auto", name) ? 0 : unused_number;
	if (text_has_word("shared auto exclusive", name))
		return 0;
	for (uint32_t i = volume_count(&pool->set); i-- > 0;) {
		const struct volume_description *const other =
			volume_description(volume_at(&pool->set, i));

		if (!strcmp(other->affinity_name, name)) {
			volume->affinity = other->affinity;
			break;
		}
	}
	return 0;
}

static int check_size(uint64_t size_bytes, uint32_t sector_bytes, struct error *error)
{
	if (sector_bytes != REQUEST_SECTOR_BYTES && sector_bytes != BLOCK_BYTES)
		return error_set(error, -EINVAL, "the sector size must be 512 or 4096");
	if (!size_bytes || size_bytes > MAX_VOLUME_BLOCKS * BLOCK_BYTES)
		return error_set(error, -EINVAL,
				 "a volume's size must be more than 0, and 1 PiB at most");
	if (size_bytes % sector_bytes)
		return error_set(error, -EINVAL,
				 "the size must be a multiple of the sector size, %u bytes",
				 sector_bytes);
	return 0;
}

int volumes_check_more_ids(const struct pool *pool, uint32_t count, struct error *error)
{
	if (volume_set_next_id(&pool->set) < UINT32_MAX - count)
		return 0;
	return error_set(error, -EMLINK,
			 "pool %s has used up its four billion ids; copy its volumes to a new pool",
			 store_name(&pool->store));
}

int volumes_check_ids(const struct pool *pool, struct error *error)
{
	return volumes_check_more_ids(pool, 2, error);
}

int volumes_check_name(const struct pool *pool, const char *name, struct error *error)
{
	if (pool_check_name("volume", name, error))
		return -EINVAL;
	if (pool_find_volume(pool, name))
		return error_set(error, -EEXIST, "volume %s/%s already exists; choose another name",
				 store_name(&pool->store), name);
	if (volume_oldest_named(&pool->set, name))
		return error_set(
			error, -EEXIST,
			"snapshots of a former %s/%s still exist; remove them, choose another name, or restore it with 'shale volume rollback %s/%s@SNAP'",
			store_name(&pool->store), name, store_name(&pool->store), name);
	return 0;
}

int volumes_check_count(struct pool *pool, struct error *error)
{
	return volumes_check_ids(pool, error) ?: limits_admit(pool, 1, 0, error);
}

int volumes_check_new(struct pool *pool, const char *name, struct error *error)
{
	return volumes_check_name(pool, name, error) ?: volumes_check_count(pool, error);
}

int volumes_check_unused(const struct pool *pool, const struct volume *volume, struct error *error)
{
	char name[FULL_NAME_BYTES];

	if (!volume_is_in_use(volume))
		return 0;
	volume_full_name(volume_description(volume), name);
	if (volume_is_pinned(volume))
		return error_set(
			error, -EBUSY,
			"%s/%s is being sent or compared; wait for that to end, or interrupt it",
			store_name(&pool->store), name);
	return error_set(error, -EBUSY,
			 "volume %s/%s is in use; detach it and close its connections first",
			 store_name(&pool->store), name);
}

int volumes_check_whole(const struct pool *pool, const struct volume *volume, struct error *error)
{
	const char *const name = volume_description(volume)->name;

	if (!volume_is_stage(volume))
		return 0;
	return error_set(
		error, -EBUSY,
		"%s/%s has not been received whole; resume its stream, or run 'shale volume receive %s/%s --abort'",
		store_name(&pool->store), name, store_name(&pool->store), name);
}

int volumes_check_not_receiving(const struct pool *pool, const struct volume *volume,
				struct error *error)
{
	if (!stage_is_filling(volume))
		return 0;
	return error_set(error, -EBUSY,
			 "%s/%s is receiving a stream; wait for that to end, or interrupt it",
			 store_name(&pool->store), volume_description(volume)->name);
}

int volumes_find(struct pool *pool, const char *name, struct volume **volume, struct error *error)
{
	*volume = pool_find_volume(pool, name);
	if (*volume)
		return 0;
	error_set(error, -ENOENT, "there is no volume %s/%s; 'shale volume list' shows them",
		  store_name(&pool->store), name);
	return -ENOENT;
}

int volumes_find_writable(struct pool *pool, const char *name, struct volume **volume,
			  struct error *error)
{
	if (volumes_find(pool, name, volume, error))
		return -ENOENT;
	if (volume_is_snapshot(volume_description((*volume))))
		return error_set(error, -EROFS,
				 "%s/%s is a snapshot, and cannot change; clone it first",
				 store_name(&pool->store), name);
	return volumes_check_whole(pool, *volume, error);
}

int volumes_find_snapshot(struct pool *pool, const char *name, struct volume **snapshot,
			  struct error *error)
{
	*snapshot = pool_find_volume(pool, name);
	if (*snapshot && volume_is_snapshot(volume_description((*snapshot))))
		return 0;
	error_set(error, -ENOENT, "there is no snapshot %s/%s; 'shale volume list' shows them",
		  store_name(&pool->store), name);
	return -ENOENT;
}

int volumes_describe(struct pool *pool, const struct volume_design *design,
		     struct volume_description *volume, struct error *error)
{
	int result = volumes_check_new(pool, design->name, error);
	char affinity[NAME_BYTES];

	if (result)
		return result;
	handling_default_affinity(pool, affinity);
	*volume = (struct volume_description){ .id = volume_set_take_id(&pool->set),
					       .uuid = create_uuid(),
					       .created = platform_wall_seconds(),
					       .size_bytes = design->size_bytes,
					       .sector_bytes =
						       design->sector_bytes ?: REQUEST_SECTOR_BYTES,
					       .reserved = design->reserve == RESERVE_YES };
	snprintf(volume->name, NAME_BYTES, "%s", design->name);
	if (design->wrapped_key)
		wrapped_key_store(&volume->extensions, design->wrapped_key);
	result = check_size(volume->size_bytes, volume->sector_bytes, error)
			 ?: tags_apply(pool, design->tags, 0, &volume->extensions, error);
	result = result ?: choose_group(pool, design, volume, error);
	result = result ?: handling_choose(pool, design, volume, error);
	result = result
			 ?: volumes_choose_affinity(pool, design->affinity ?: affinity, volume->id,
						    volume, error);
	result = result ?: qos_choose(pool, design->qos, &volume->extensions, error);
	return result ?: retention_apply(pool, design->keep, &volume->extensions, error);
}

/* The metadata must survive all that the volume's parity does, before the volume takes a write. */
int pool_commit(struct pool *pool)
{
	int result;

	account_declare(&pool->set);
	mark(MARK_CATALOG_CHANGED);
	do
		result = store_checkpoint(&pool->store);
	while (!result && compact_weak_metadata_remains(pool));
	return result;
}

int volumes_commit(struct pool *pool)
{
	const int result = pool_commit(pool) ?: suspect_await_relocation(&pool->store);

	if (result)
		return result;
	note_refresh(&pool->set);
	flush_user_writes(&pool->store);
	return 0;
}

/* Much of what metadata takes may be garbage, which one checkpoint packs and the next frees. */
int volumes_check_metadata_room(struct pool *pool)
{
	for (uint32_t i = 0; i < 2 && admission_lacks_metadata_room(&pool->store); i++)
		store_checkpoint(&pool->store);
	if (!admission_lacks_metadata_room(&pool->store))
		return 0;
	account_watch(&pool->set, true);
	return -ENOSPC;
}

int volumes_add(struct pool *pool, const struct volume_description *description,
		const struct layer *origin)
{
	if (volumes_check_metadata_room(pool))
		return -ENOSPC;

	struct volume_set *const set = &pool->set;
	const struct placement placement = volume_placement(description);
	const struct layer_description layer =
		layer_describe_new(description->id, 0, origin, &placement, &description->handling);
	struct volume *const volume = volume_make(set, description);

	volume_attach_layer(volume, layer_add(set, &layer));
	volume_pause(volume);

	const bool fits = account_declare_newcomer(set, description);
	int result =
		description->reserved &&
				admission_overcommit(volume_set_store(set),
						     account_placement(volume_layer(volume))->group)
			? -EDQUOT
			: (fits ? note_write(volume) : -ENOSPC);

	if (result) {
		volume_discard(volume);
		account_declare(set);
		return result;
	}
	volume_list(volume);
	mark_branch(MARK_BRANCH_HELD, layer_branch(volume_layer(volume)));
	result = pool_commit(pool);
	mark_branch(MARK_BRANCH_RELEASED, layer_branch(volume_layer(volume)));
	volume_resume(volume);
	return result;
}

int volumes_enable_features(struct pool *pool, const struct volume_design *design,
			    struct error *error)
{
	static const struct feature encryption = FEATURE_ENCRYPTION;

	return design->wrapped_key ? features_enable(pool, &encryption, error) : 0;
}

static int create_volume(struct pool *pool, const struct volume_design *design, struct error *error)
{
	struct volume_description description;
	const int result = volumes_describe(pool, design, &description, error)
?: compression_choose(pool, design, &description, error) ?: volumes_enable_features(pool, design, error);

	return result
		       ?: pool_explain(pool, volumes_add(pool, &description, NULL),
				       "create the volume", error);
}

int pool_create_volume(struct pool *pool, const struct volume_design *design, struct error *error)
{
	return pool_begin_change(pool, error)
		       ?: pool_end_change(pool, create_volume(pool, design, error));
}

/*
 * The parity for a volume that is given none in another group: its own, if the group is wide
 * enough. Otherwise the stripes narrow, but never to less redundancy.
 */
static struct parity parity_after_move(const struct pool *pool, uint8_t group, struct parity old)
{
	const struct parity usual = store_group(&pool->store, group)->parity;
	const uint32_t members = pool_group_members(pool, group);

	if (parity_width(old) <= members || members <= old.redundancy)
		return old;
	return usual.redundancy >= old.redundancy ? usual : capacity_narrow(old, members);
}

static int redescribe(struct pool *pool, const struct volume *volume,
		      const struct volume_design *changes, struct volume_description *description,
		      struct error *error)
{
	const struct volume_description *const old = volume_description(volume);
	const int group = changes->group ? pool_find_group(pool, changes->group) : old->group;
	const bool stays = group == old->group && !parity_width(changes->parity);
	struct volume_design design = *changes;

	*description = *old;
	design.group = design.group ?: store_group(&pool->store, old->group)->name;
	if (!parity_width(design.parity) && group >= 0)
		design.parity = parity_after_move(pool, (uint8_t)group, old->parity);
	if ((!stays && choose_group(pool, &design, description, error)) ||
	    handling_choose(pool, &design, description, error) ||
	    tags_apply(pool, design.tags, old->extensions.bytes, &description->extensions, error) ||
	    retention_apply(pool, design.keep, &description->extensions, error) ||
	    qos_choose(pool, design.qos, &description->extensions, error) ||
	    compression_choose(pool, &design, description, error))
		return error->code;
	if (design.reserve != RESERVE_DEFAULT)
		description->reserved = design.reserve == RESERVE_YES;
	if (!design.affinity || !strcmp(design.affinity, old->affinity_name))
		return 0;
	return volumes_choose_affinity(pool, design.affinity, volume_set_take_id(&pool->set),
				       description, error);
}

static int apply(struct pool *pool, struct volume *volume,
		 const struct volume_description *description, struct error *error)
{
	if (volume_would_change_layout(volume, description) &&
	    limits_check_family(pool, description->name, error))
		return -ENOSPC;
	volume_pause(volume);
	mark_branch(MARK_BRANCH_HELD, layer_branch(volume_layer(volume)));
	mark(MARK_VOLUME_PAUSED);

	const int result = volume_redescribe(volume, description) ?: pool_commit(pool);

	mark_branch(MARK_BRANCH_RELEASED, layer_branch(volume_layer(volume)));
	volume_resume(volume);
	if (result == -EXDEV)
		return error_set(
			error, -EINVAL,
			"volume %s/%s shares blocks with the volume that it was cloned from, which has less redundancy; raise that one's parity first",
			store_name(&pool->store), description->name);
	if (result == -ENOSPC)
		return error_set(
			error, result,
			"volume %s/%s would not fit in group %s with parity %u+%u; free some space or add a device",
			store_name(&pool->store), description->name,
			store_group(&pool->store,
				    description->handling.cold_group ?: description->group)
				->name,
			description->parity.data, description->parity.redundancy);
	return pool_explain(pool, result ?: volumes_commit(pool), "change the volume", error);
}

static int set_volume(struct pool *pool, const struct volume_design *design, struct error *error)
{
	struct volume_description description;
	struct volume *volume;

	return volumes_find_writable(pool, design->name, &volume, error) ?: volumes_check_ids(pool, error) ?:
	redescribe(pool, volume, design, &description, error) ?: apply(pool, volume, &description, error);
}

int pool_set_volume(struct pool *pool, const struct volume_design *design, struct error *error)
{
	return pool_begin_change(pool, error)
		       ?: pool_end_change(pool, set_volume(pool, design, error));
}

/*
 * What lies past the end is zeroed before the volume grows, and only after it has shrunk for good.
 */
static int resize(struct pool *pool, const char *name, uint64_t size_bytes, struct error *error)
{
	struct volume *volume;
	int result =
		volumes_find_writable(pool, name, &volume, error)
			?: check_size(size_bytes, volume_description(volume)->sector_bytes, error);

	if (result)
		return result;

	struct volume_description description = *volume_description(volume);
	const uint64_t old_bytes = description.size_bytes;

	if (size_bytes > old_bytes)
		result = pool_explain(pool, write_zeroes_past(volume, old_bytes, size_bytes),
				      "resize the volume", error);
	description.size_bytes = size_bytes;
	result = result ?: apply(pool, volume, &description, error);
	if (!result && size_bytes < old_bytes)
		write_zeroes_past(volume, old_bytes, size_bytes);
	return result;
}

int pool_resize_volume(struct pool *pool, const char *name, uint64_t size_bytes,
		       struct error *error)
{
	return pool_begin_change(pool, error)
		       ?: pool_end_change(pool, resize(pool, name, size_bytes, error));
}

static int rename_volume(struct pool *pool, const char *name, const char *new_name,
			 struct error *error)
{
	struct volume_set *const set = &pool->set;
	char old_name[NAME_BYTES];
	struct volume *volume;
	int result = volumes_find_writable(pool, name, &volume, error)
			     ?: volumes_check_name(pool, new_name, error);

	snprintf(old_name, sizeof(old_name), "%s", name);
	result = result ?: limits_check_family(pool, old_name, error);
	for (volume = volume_oldest_named(set, old_name); volume && !result;
	     volume = volume_next_relative(volume))
		result = volumes_check_unused(pool, volume, error);
	while (!result && (volume = volume_oldest_named(set, old_name)))
		volume_rename(volume, new_name);
	return result ?: pool_explain(pool, volumes_commit(pool), "rename the volume", error);
}

static int rename_snapshot(struct pool *pool, const char *name, const char *new_name,
			   struct error *error)
{
	char full[FULL_NAME_BYTES];
	struct volume *snapshot;

	if (volumes_find(pool, name, &snapshot, error))
		return -ENOENT;
	if (pool_check_name("snapshot", new_name, error))
		return -EINVAL;
	snprintf(full, sizeof(full), "%s@%s", volume_description(snapshot)->name, new_name);
	if (pool_find_volume(pool, full))
		return error_set(error, -EEXIST,
				 "snapshot %s/%s already exists; choose another name",
				 store_name(&pool->store), full);
	if (volumes_check_unused(pool, snapshot, error))
		return -EBUSY;
	volume_rename_snapshot(snapshot, new_name);
	return pool_explain(pool, volumes_commit(pool), "rename the snapshot", error);
}

int pool_rename_volume(struct pool *pool, const char *name, const char *new_name,
		       struct error *error)
{
	const int result = pool_begin_change(pool, error);

	if (result)
		return result;
	return pool_end_change(pool, strchr(name, '@')
					     ? rename_snapshot(pool, name, new_name, error)
					     : rename_volume(pool, name, new_name, error));
}
