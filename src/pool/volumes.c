/* The volume table. A change to it is made in memory, and becomes durable with a checkpoint. */
#include <stdio.h>

#include "pool/compact.h"
#include "pool/create.h"
#include "pool/handling.h"
#include "pool/volumes.h"
#include "runtime/platform.h"
#include "segment/allocate.h"
#include "segment/flush.h"
#include "volume/note.h"
#include "volume/space.h"
#include "volume/write.h"

struct volume *pool_volume_at(const struct pool *pool, uint32_t index)
{
	return index < pool->set.volume_count ? pool->set.volumes[index] : NULL;
}

struct volume *pool_find_volume(const struct pool *pool, const char *name)
{
	const size_t length = strcspn(name, "@");
	const char *const snapshot = name[length] ? &name[length + 1] : "";

	for (uint32_t i = 0;
	     i < pool->set.volume_count && length < NAME_BYTES && !name[length] == !*snapshot;
	     i++) {
		const struct volume_description *const volume = &pool->set.volumes[i]->description;

		if (!strncmp(volume->name, name, length) && !volume->name[length] &&
		    !strcmp(volume->snapshot, snapshot))
			return pool->set.volumes[i];
	}
	return NULL;
}

int pool_find_group(const struct pool *pool, const char *name)
{
	for (int index = CACHE_GROUP + 1; index < MAX_GROUPS; index++)
		if (name[0] && !strcmp(pool->store.groups[index].description.name, name))
			return index;
	return -ENOENT;
}

uint32_t pool_group_members(const struct pool *pool, uint8_t group)
{
	const struct store *const store = &pool->store;
	uint32_t count = 0;

	for (uint32_t slot = 0; slot < store->slots; slot++)
		count += store->members[slot].description.state != MEMBER_VACANT &&
			 store->members[slot].description.group == group;
	return count;
}

/* The first group, and so the fastest, that is wide enough. */
static int default_group(const struct pool *pool, struct parity parity)
{
	const struct store *const store = &pool->store;
	int widest = -ENOENT;

	for (uint8_t index = CACHE_GROUP + 1; index < MAX_GROUPS; index++) {
		if (!allocate_members(store, index))
			continue;
		if (pool_group_members(pool, index) >= parity_width(parity))
			return index;
		if (widest < 0 ||
		    pool_group_members(pool, index) > pool_group_members(pool, (uint8_t)widest))
			widest = index;
	}
	return widest;
}

static int choose_home(struct pool *pool, const struct volume_design *design,
		       struct volume_description *volume, struct error *error)
{
	const struct store *const store = &pool->store;
	const int index = design->group ? pool_find_group(pool, design->group)
					: default_group(pool, design->parity);

	if (index < 0)
		return error_set(error, index,
				 "pool %s has no such group; 'shale pool status %s' lists them",
				 store->name, store->name);

	const struct group_description *const group = &store->groups[index].description;

	volume->group = (uint8_t)index;
	volume->parity = parity_width(design->parity) ? design->parity : group->parity;
	if (create_check_parity(volume->parity, error))
		return -EINVAL;

	const uint32_t members = space_account(&pool->set, volume->group)->lasting_members;
	const bool own = volume->parity.data == group->parity.data &&
			 volume->parity.redundancy == group->parity.redundancy;
	/* A group that has lost members for good narrows its own stripes, but never their
	 * redundancy. */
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
static int choose_affinity(const struct pool *pool, const char *name, uint32_t unused_number,
			   struct volume_description *volume, struct error *error)
{
	if (pool_check_name("affinity", name, error))
		return -EINVAL;
	snprintf(volume->affinity_name, NAME_BYTES, "%s", name);
	volume->affinity = strcmp(name, "shared") ? unused_number : 0;
	for (uint32_t i = 0; i < pool->set.volume_count && strcmp(name, "exclusive") != 0; i++)
		if (!strcmp(pool->set.volumes[i]->description.affinity_name, name))
			volume->affinity = pool->set.volumes[i]->description.affinity;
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

int volumes_check_ids(const struct pool *pool, struct error *error)
{
	if (pool->set.next_id < UINT32_MAX - 2)
		return 0;
	return error_set(error, -EMLINK,
			 "pool %s has used up its four billion ids; copy its volumes to a new pool",
			 pool->store.name);
}

int volumes_check_name(const struct pool *pool, const char *name, struct error *error)
{
	if (pool_check_name("volume", name, error))
		return -EINVAL;
	if (pool_find_volume(pool, name))
		return error_set(error, -EEXIST, "volume %s/%s already exists; choose another name",
				 pool->store.name, name);
	for (uint32_t i = 0; i < pool->set.volume_count; i++)
		if (!strcmp(pool->set.volumes[i]->description.name, name))
			return error_set(
				error, -EEXIST,
				"snapshots of a former %s/%s still exist; remove them, or choose another name",
				pool->store.name, name);
	return 0;
}

int volumes_check_new(const struct pool *pool, const char *name, struct error *error)
{
	if (pool->set.volume_count - pool->set.snapshot_count == MAX_VOLUMES)
		return error_set(error, -EMLINK,
				 "a pool holds %u volumes at most; remove one first", MAX_VOLUMES);
	return volumes_check_name(pool, name, error) ?: volumes_check_ids(pool, error);
}

int volumes_check_unused(const struct pool *pool, const struct volume *volume, struct error *error)
{
	char name[FULL_NAME_BYTES];

	if (!volume->holds && !volume->requests)
		return 0;
	volume_full_name(&volume->description, name);
	return error_set(error, -EBUSY,
			 "volume %s/%s is in use; detach it and close its connections first",
			 pool->store.name, name);
}

static int no_such_volume(const struct pool *pool, const char *name, struct error *error)
{
	return error_set(error, -ENOENT, "there is no volume %s/%s; 'shale volume list' shows them",
			 pool->store.name, name);
}

int volumes_find_writable(struct pool *pool, const char *name, struct volume **volume,
			  struct error *error)
{
	*volume = pool_find_volume(pool, name);
	if (!*volume) {
		no_such_volume(pool, name, error);
		return -ENOENT;
	}
	if (volume_is_snapshot(&(*volume)->description))
		return error_set(error, -EROFS,
				 "%s/%s is a snapshot, and cannot change; clone it first",
				 pool->store.name, name);
	return 0;
}

static int describe(struct pool *pool, const struct volume_design *design,
		    struct volume_description *volume, struct error *error)
{
	const int result = volumes_check_new(pool, design->name, error);

	if (result)
		return result;
	*volume = (struct volume_description){ .id = pool->set.next_id++,
					       .uuid = create_uuid(),
					       .created = platform_wall_seconds(),
					       .size_bytes = design->size_bytes,
					       .sector_bytes =
						       design->sector_bytes ?: REQUEST_SECTOR_BYTES,
					       .reserved = design->reserve == RESERVE_YES };
	snprintf(volume->name, NAME_BYTES, "%s", design->name);
	return check_size(volume->size_bytes, volume->sector_bytes, error) ?:
	       choose_home(pool, design, volume, error) ?: handling_choose(pool, design, volume, error) ?:
			choose_affinity(pool, design->affinity ?: "exclusive", volume->id, volume, error);
}

/* The metadata must survive all that the volume's parity does, before the volume takes a write. */
int pool_commit(struct pool *pool)
{
	int result;

	space_measure(&pool->set);
	do
		result = store_checkpoint(&pool->store);
	while (!result && compact_weak_metadata_remains(pool));
	return result;
}

int volumes_commit(struct pool *pool)
{
	const int result = pool_commit(pool) ?: flush_await_protection(&pool->store);

	if (result)
		return result;
	note_refresh(&pool->set);
	flush_user_writes(&pool->store);
	return 0;
}

/* Much of what metadata takes may be garbage, which one checkpoint packs and the next frees. */
int volumes_check_metadata_room(struct pool *pool)
{
	for (uint32_t i = 0; i < 2 && space_lacks_metadata_room(&pool->set); i++)
		store_checkpoint(&pool->store);
	if (!space_lacks_metadata_room(&pool->set))
		return 0;
	space_watch(&pool->set, true);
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

	volume_set_layer(volume, layer_add(set, &layer));
	volume_pause(volume);

	int result =
		description->reserved && space_overdrawn(set, layer_charged(volume->layer)->group)
			? -EDQUOT
			: note_write(volume);

	if (result) {
		volume_discard(volume);
		return result;
	}
	volume_list(volume);
	result = pool_commit(pool);
	volume_resume(volume);
	return result;
}

int pool_create_volume(struct pool *pool, const struct volume_design *design, struct error *error)
{
	struct volume_description description;
	const int result = pool_begin_change(pool, error);

	if (result)
		return result;
	return pool_end_change(pool,
			       describe(pool, design, &description, error)
				       ?: pool_explain(pool, volumes_add(pool, &description, NULL),
						       "create the volume", error));
}

static int remove_volume(struct pool *pool, const char *name, struct error *error)
{
	struct volume *const volume = pool_find_volume(pool, name);

	if (!volume)
		return no_such_volume(pool, name, error);
	if (volumes_check_unused(pool, volume, error))
		return -EBUSY;

	const struct placement placement = volume->layer->placement;
	const uint32_t id = volume->description.id;

	volume_discard(volume);

	const int result = pool_commit(pool);

	if (result)
		return pool_explain(pool, result, "remove the volume", error);
	/* The volume is gone. What fails from here on is left to the jobs, or costs only salvage.
	 */
	if (pool->set.erasing_layers)
		jobs_erase(&pool->jobs);
	note_erase(&pool->set, id, &placement);
	flush_user_writes(&pool->store);
	return 0;
}

int pool_remove_volume(struct pool *pool, const char *name, struct error *error)
{
	return pool_begin_change(pool, error)
		       ?: pool_end_change(pool, remove_volume(pool, name, error));
}

static int redescribe(struct pool *pool, const struct volume *volume,
		      const struct volume_design *changes, struct volume_description *description,
		      struct error *error)
{
	const struct volume_description *const old = &volume->description;
	struct volume_design design = *changes;

	*description = *old;
	design.group = design.group ?: pool->store.groups[old->group].description.name;
	/* In another group, a parity that is too wide for it gives way to the group's own. */
	if (!parity_width(design.parity) && pool_find_group(pool, design.group) >= 0 &&
	    parity_width(old->parity) <=
		    pool_group_members(pool, (uint8_t)pool_find_group(pool, design.group)))
		design.parity = old->parity;
	if (choose_home(pool, &design, description, error) ||
	    handling_choose(pool, &design, description, error))
		return error->code;
	if (design.reserve != RESERVE_DEFAULT)
		description->reserved = design.reserve == RESERVE_YES;
	if (!design.affinity || !strcmp(design.affinity, old->affinity_name))
		return 0;
	return choose_affinity(pool, design.affinity, pool->set.next_id++, description, error);
}

static int apply(struct pool *pool, struct volume *volume,
		 const struct volume_description *description, struct error *error)
{
	volume_pause(volume);

	const int result = volume_redescribe(volume, description) ?: pool_commit(pool);

	volume_resume(volume);
	if (result == -EXDEV)
		return error_set(
			error, -EINVAL,
			"volume %s/%s shares blocks with the volume that it was cloned from, which has less redundancy; raise that one's parity first",
			pool->store.name, description->name);
	if (result == -ENOSPC)
		return error_set(
			error, result,
			"volume %s/%s would not fit in group %s with parity %u+%u; free some space or add a device",
			pool->store.name, description->name,
			pool->store.groups[description->handling.cold_group ?: description->group]
				.description.name,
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

static int zero_beyond(struct volume *volume, uint64_t from_bytes, uint64_t to_bytes)
{
	const struct request request = { .kind = REQUEST_ZERO,
					 .offset_bytes = from_bytes,
					 .length_bytes = to_bytes - from_bytes };

	return write_zeroes(volume, &request);
}

/* What lies past the end is zeroed before the volume grows, and only after it has shrunk for good.
 */
static int resize(struct pool *pool, const char *name, uint64_t size_bytes, struct error *error)
{
	struct volume *volume;
	int result = volumes_find_writable(pool, name, &volume, error)
			     ?: check_size(size_bytes, volume->description.sector_bytes, error);

	if (result)
		return result;

	struct volume_description description = volume->description;
	const uint64_t old_bytes = description.size_bytes;

	if (size_bytes > old_bytes)
		result = pool_explain(pool, zero_beyond(volume, old_bytes, size_bytes),
				      "resize the volume", error);
	description.size_bytes = size_bytes;
	result = result ?: apply(pool, volume, &description, error);
	if (!result && size_bytes < old_bytes)
		zero_beyond(volume, round_up(size_bytes, BLOCK_BYTES),
			    round_up(old_bytes, BLOCK_BYTES));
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
	for (uint32_t i = 0; i < set->volume_count && !result; i++)
		if (!strcmp(set->volumes[i]->description.name, old_name))
			result = volumes_check_unused(pool, set->volumes[i], error);
	for (uint32_t i = 0; i < set->volume_count && !result; i++) {
		struct volume_description *const description = &set->volumes[i]->description;

		if (strcmp(description->name, old_name) != 0)
			continue;
		strncpy(description->name, new_name, NAME_BYTES - 1);
		description->note_stale = true;
	}
	return result ?: pool_explain(pool, volumes_commit(pool), "rename the volume", error);
}

int pool_rename_volume(struct pool *pool, const char *name, const char *new_name,
		       struct error *error)
{
	return pool_begin_change(pool, error)
		       ?: pool_end_change(pool, rename_volume(pool, name, new_name, error));
}
