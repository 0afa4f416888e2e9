/* Finding a pool's volumes, groups and members by the names that users give. */
#include <string.h>

#include "pool/internal.h"

struct volume *pool_volume_at(const struct pool *pool, uint32_t index)
{
	return index < volume_count(&pool->set) ? volume_at(&pool->set, index) : NULL;
}

struct volume *pool_next_named(const struct pool *pool, const char *name,
			       const struct volume *volume)
{
	return volume ? volume_next_relative(volume) : volume_oldest_named(&pool->set, name);
}

struct volume *pool_next_writable(const struct pool *pool, const struct volume *volume)
{
	return volume_next_writable(&pool->set, volume);
}

struct volume *pool_find_volume(const struct pool *pool, const char *name)
{
	const size_t length = strcspn(name, "@");
	const char *const snapshot = name[length] ? &name[length + 1] : "";
	char owner[NAME_BYTES] = "";

	if (length >= NAME_BYTES || (name[length] && !*snapshot))
		return NULL;
	memcpy(owner, name, length);
	return volume_find(&pool->set, owner, snapshot);
}

void pool_get_volume_name(const struct volume *volume, char name[FULL_NAME_BYTES])
{
	volume_full_name(volume_description(volume), name);
}

int pool_find_group(const struct pool *pool, const char *name)
{
	for (int index = CACHE_GROUP + 1; index < MAX_GROUPS; index++)
		if (name[0] && !strcmp(store_group(&pool->store, index)->name, name))
			return index;
	return -ENOENT;
}

uint32_t pool_group_members(const struct pool *pool, uint8_t group)
{
	const struct store *const store = &pool->store;
	uint32_t count = 0;

	for (uint32_t slot = 0; slot < store_slots(store); slot++)
		count += member_state(store_member(store, slot)) != MEMBER_VACANT &&
			 member_group(store_member(store, slot)) == group;
	return count;
}

int pool_find_member(struct pool *pool, const struct uuid *device, struct member **member,
		     struct error *error)
{
	for (uint32_t slot = 0; slot < store_slots(&pool->store); slot++) {
		*member = store_member(&pool->store, slot);
		if (member_state((*member)) != MEMBER_VACANT &&
		    uuid_equal(&member_description((*member))->uuid, device))
			return 0;
	}
	error_set(error, -ENOENT,
		  "that device is not in pool %s; 'shale device list %s' shows those that are",
		  store_name(&pool->store), store_name(&pool->store));
	return -ENOENT;
}
