#include "pool/admin/extend.h"

#include <string.h>

#include "pool/admin/volumes.h"
#include "space/space.h"

static const char *const kind_names[] = { "root", "volume", "layer", "segment" };

/* Every checkpoint holds all the records, so they get a quarter of what one may take. */
static bool has_room(const struct pool *pool, uint32_t more_bytes)
{
	struct manifest_counts counts = { 0 };

	pool_list_extensions(pool, &counts, NULL);
	return manifest_most_bytes(&counts) + more_bytes <=
	       (size_t)space_checkpoint_pages(&pool->store) * BLOCK_PAYLOAD_BYTES / 4;
}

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

	if (result == -EINVAL)
		return error_set(error, result, "an extension record cannot have the tag 0");
	if (result)
		return error_set(error, result,
				 "the extension records of a %s may take %u bytes at most",
				 kind_names[owner.kind], EXTENSIONS_MOST_BYTES);
	if (owner.kind != EXTENSION_OF_ROOT && list.bytes > old->bytes &&
	    !has_room(pool, list.bytes - old->bytes))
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

int pool_set_default_affinity(struct pool *pool, const char *affinity, struct error *error)
{
	if (pool_check_name("affinity", affinity, error))
		return -EINVAL;
	return pool_set_extension(pool, (struct extension_owner){ .kind = EXTENSION_OF_ROOT },
				  (struct extension){ EXTENSION_DEFAULT_AFFINITY,
						      (uint16_t)strlen(affinity), affinity },
				  error);
}
