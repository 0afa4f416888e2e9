#include "pool/admin/extend.h"

#include "pool/admin/tags.h"
#include "pool/admin/volumes.h"

static const char *const kind_names[] = { "root", "volume", "layer", "segment" };

static int change(struct pool *pool, struct extension_owner owner, uint64_t stamp,
		  struct extension record, struct error *error)
{
	const char *const name = store_name(&pool->store);
	const struct extensions *const old = pool_extensions(pool, owner);

	if (!old || stamp != pool_extension_stamp(pool, owner))
		return error_set(error, -ENOENT, "pool %s has no %s %u", name,
				 kind_names[owner.kind], owner.id);

	struct extensions list = *old;
	const int result = extensions_set(&list, record);
	const uint32_t most_bytes = owner.kind == EXTENSION_OF_ROOT ? EXTENSIONS_OF_ROOT_MOST_BYTES
								    : EXTENSIONS_MOST_BYTES;

	if (result == -EINVAL)
		return error_set(error, result, "an extension record cannot have the tag 0");
	if (result || list.bytes > most_bytes)
		return error_set(error, -E2BIG,
				 "the extension records of a %s may take %u bytes at most",
				 kind_names[owner.kind], most_bytes);
	if (owner.kind != EXTENSION_OF_ROOT && list.bytes > old->bytes &&
	    !pool_has_room_for_extensions(pool, list.bytes - old->bytes))
		return error_set(
			error, -ENOSPC,
			"the checkpoints of pool %s have no room for more extension records", name);
	if (pool_replace_extensions(pool, owner, &list))
		return error_set(
			error, -EMLINK,
			"%u layers and segments of a pool may have extension records at most",
			MAX_EXTENDED_PARTS);
	return 0;
}

static int commit(struct pool *pool, struct extension_owner owner)
{
	if (owner.kind != EXTENSION_OF_VOLUME)
		return pool_commit(pool);

	struct volume *const volume = volume_find_id(&pool->set, owner.id);

	volume_outdate_note(volume);
	return volumes_commit(pool) ?: volume_description(volume)->note_stale ? -EIO : 0;
}

int pool_set_extension(struct pool *pool, struct extension_owner owner, struct extension record,
		       struct error *error)
{
	/* A segment's id may pass to another while this waits for its turn. */
	const uint64_t stamp = pool_extension_stamp(pool, owner);
	const int result = pool_begin_change(pool, error);

	if (result)
		return result;
	return pool_end_change(pool, change(pool, owner, stamp, record, error)
					     ?: pool_explain(pool, commit(pool, owner),
							     "store an extension record", error));
}

static int tag_volume(struct pool *pool, const char *name, struct tag_changes changes,
		      struct error *error)
{
	struct volume *volume;

	if (volumes_find(pool, name, &volume, error))
		return -ENOENT;

	struct extensions list = volume_description(volume)->extensions;
	const int result = tags_apply(pool, changes, list.bytes, &list, error);

	if (result)
		return result;
	volume_set_extensions(volume, &list);

	const struct extension_owner owner = { EXTENSION_OF_VOLUME,
					       volume_description(volume)->id };

	return pool_explain(pool, commit(pool, owner), "change the tags", error);
}

int pool_tag_volume(struct pool *pool, const char *name, struct tag_changes changes,
		    struct error *error)
{
	return pool_begin_change(pool, error)
		       ?: pool_end_change(pool, tag_volume(pool, name, changes, error));
}
