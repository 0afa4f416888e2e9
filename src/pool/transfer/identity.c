#include "pool/transfer/identity.h"

#include "pool/transfer.h"

static bool matches(const struct volume *volume, const struct uuid *identity)
{
	return volume_is_snapshot(volume_description(volume)) &&
	       (!identity || uuid_equal(&volume_description(volume)->uuid, identity));
}

struct volume *identity_find(const struct pool *pool, const char *name, const struct uuid *identity)
{
	struct volume *each = volume_oldest_named(&pool->set, name);

	while (each && !matches(each, identity))
		each = volume_next_relative(each);
	return each;
}

struct volume *identity_find_anywhere(const struct pool *pool, const struct uuid *identity)
{
	for (uint32_t i = 0; i < volume_count(&pool->set); i++)
		if (matches(volume_at(&pool->set, i), identity))
			return volume_at(&pool->set, i);
	return NULL;
}

struct pool_backlog pool_get_backlog(const struct pool *pool, const char *volume, const char *sent)
{
	const struct volume *const last = *sent ? volume_find(&pool->set, volume, sent) : NULL;
	const struct volume *each =
		last ? volume_next_relative(last) : volume_oldest_named(&pool->set, volume);
	struct pool_backlog backlog = { 0 };

	for (; each; each = volume_next_relative(each))
		if (matches(each, NULL) && !backlog.snapshots++)
			backlog.created = volume_description(each)->created;
	return backlog;
}
