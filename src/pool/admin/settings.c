/* A running pool's name and settings. All are in the root, and so change in one step. */
#include "pool/admin/create.h"
#include "pool/checkpoint/roots.h"
#include "segment/suspect.h"
#include "store/flush.h"
#include "store/mark.h"
#include "volume/account.h"

/* With a NULL name, removes the record. */
static int record_name(struct extensions *list, uint16_t tag, const char *name, struct error *error)
{
	if (extensions_set(list, (struct extension){ tag, name ? strlen(name) : 0, name }))
		return error_set(error, -E2BIG, "the pool's root has no room for another setting");
	return 0;
}

static int record_defaults(const struct pool *pool, const struct pool_changes *changes,
			   struct extensions *list, struct error *error)
{
	const char *const group = changes->default_group, *const affinity =
								  changes->default_affinity;
	const bool exists = group && pool_find_group(pool, group) >= 0;

	if (group && !exists && strcmp(group, "auto") != 0)
		return error_set(error, -ENOENT,
				 "pool %s has no such group; 'shale group list %s' shows them",
				 store_name(&pool->store), store_name(&pool->store));
	if (group && record_name(list, EXTENSION_DEFAULT_GROUP, exists ? group : NULL, error))
		return -E2BIG;
	if (!affinity)
		return 0;
	return pool_check_name("affinity", affinity, error)
		       ?: record_name(list, EXTENSION_DEFAULT_AFFINITY, affinity, error);
}

static void set_shares(struct pool *pool, uint8_t spare_percent, uint8_t cache_copies)
{
	struct store *const store = &pool->store;
	char name[NAME_BYTES];

	memcpy(name, store_name(store), NAME_BYTES);
	store_set_identity(store, store_uuid(store), name, spare_percent, cache_copies);
	store_membership_changed(store);
	account_declare(&pool->set);
}

static int try_shares(struct pool *pool, const struct pool_changes *changes, struct error *error)
{
	const uint8_t spare_percent = store_spare_percent(&pool->store);
	const uint8_t cache_copies = store_cache_copies(&pool->store);
	uint64_t overcommits[MAX_GROUPS];

	account_note_overcommits(&pool->set, overcommits);
	set_shares(pool, (uint8_t)(changes->spare_percent ?: spare_percent),
		   changes->sets_cache_copies ? (uint8_t)changes->cache_copies : cache_copies);
	if (!account_overcommits_more(&pool->set, overcommits))
		return 0;
	set_shares(pool, spare_percent, cache_copies);
	return error_set(
		error, -ENOSPC,
		"that would leave pool %s less room than it has given out; free some space or add a device first",
		store_name(&pool->store));
}

static void pause_writers(struct pool *pool, bool paused)
{
	for (uint32_t i = 0; i < volume_count(&pool->set); i++) {
		struct volume *const volume = volume_at(&pool->set, i);

		if (volume_is_snapshot(volume_description(volume)))
			continue;
		if (paused)
			volume_pause(volume);
		else
			volume_resume(volume);
		mark_branch(paused ? MARK_BRANCH_HELD : MARK_BRANCH_RELEASED,
			    layer_branch(volume_layer(volume)));
	}
}

static int commit(struct pool *pool, const struct pool_changes *changes, struct error *error)
{
	struct extensions list = pool->root.extensions;
	const int result =
		record_defaults(pool, changes, &list, error) ?: try_shares(pool, changes, error);

	if (result)
		return result;
	pool->root.extensions = list;
	return pool_explain(pool, pool_commit(pool), "change the settings", error);
}

/*
 * Recovery judges what was written since a checkpoint by the settings in its root. So nothing is
 * written under new ones until they are durable.
 */
static int set(struct pool *pool, const struct pool_changes *changes, struct error *error)
{
	const bool pauses = changes->spare_percent || changes->sets_cache_copies;

	if ((changes->spare_percent && create_check_spare(changes->spare_percent, error)) ||
	    create_check_cache_copies(changes->cache_copies, pool_group_members(pool, CACHE_GROUP),
				      error))
		return -EINVAL;
	if (pauses) {
		pause_writers(pool, true);
		/* A flush that fails is blamed on volumes by the settings, too. */
		flush_user_writes(&pool->store);
		suspect_await_relocation(&pool->store);
	}

	const int result = commit(pool, changes, error);

	if (pauses)
		pause_writers(pool, false);
	return result;
}

int pool_set(struct pool *pool, const struct pool_changes *changes, struct error *error)
{
	return pool_begin_change(pool, error) ?: pool_end_change(pool, set(pool, changes, error));
}

void pool_use_name(struct pool *pool, const char *name)
{
	struct store *const store = &pool->store;

	store_set_identity(store, store_uuid(store), name, store_spare_percent(store),
			   store_cache_copies(store));
}

/* For whoever has no root to go by. A label that is missed here is renewed when its turn comes. */
static void renew_labels(struct pool *pool)
{
	for (uint32_t zone = 0; zone < LABEL_ZONES; zone++) {
		turn_take(&pool->checkpoint_turn);
		roots_change_zones(pool);
		turn_release(&pool->checkpoint_turn);
		store_checkpoint(&pool->store);
	}
}

/* No label has the new name before a root does, or a crash could leave the members at odds. */
static int rename_pool(struct pool *pool, const char *name, struct error *error)
{
	struct extensions *const list = &pool->root.extensions;
	int result = pool_check_name("pool", name, error)
			     ?: record_name(list, EXTENSION_POOL_NAME, name, error);

	if (result)
		return result;
	result = pool_explain(pool, store_checkpoint(&pool->store), "rename the pool", error);
	if (result) {
		record_name(list, EXTENSION_POOL_NAME, store_name(&pool->store), NULL);
		return result;
	}
	pool_use_name(pool, name);
	renew_labels(pool);
	return 0;
}

int pool_rename(struct pool *pool, const char *name, struct error *error)
{
	return pool_begin_change(pool, error)
		       ?: pool_end_change(pool, rename_pool(pool, name, error));
}
