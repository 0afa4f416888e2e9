/* What exports may ask of a volume, besides the requests that dispatch.c serves. */
#include "volume/request.h"

#include "volume/transform/encryption.h"

uint64_t volume_size_bytes(const struct volume *volume)
{
	return volume->description.size_bytes;
}

uint32_t volume_sector_bytes(const struct volume *volume)
{
	return volume->description.sector_bytes;
}

bool volume_read_only(const struct volume *volume)
{
	return store_is_read_only(volume->set->store) || volume_is_snapshot(&volume->description);
}

static bool is_earlier(const struct volume *snapshot, const struct volume *volume)
{
	return snapshot && volume_is_snapshot(&snapshot->description) &&
	       (!volume_is_snapshot(&volume->description) ||
		snapshot->description.id < volume->description.id);
}

bool volume_next_earlier(const struct volume *volume, struct earlier_snapshot *snapshot)
{
	const char *const name = volume->description.name;
	const struct volume *next = volume_find_id(volume->set, snapshot->id);

	/* The last one may have been removed since. */
	if (!next || strcmp(next->description.name, name) != 0)
		next = volume_oldest_named(volume->set, name);
	while (next &&
	       (next->description.id <= snapshot->id || !volume_is_snapshot(&next->description)))
		next = volume_next_relative(next);
	if (!is_earlier(next, volume))
		return false;
	*snapshot = (struct earlier_snapshot){ next->description.id, next->description.snapshot };
	return true;
}

uint32_t volume_find_earlier(const struct volume *volume, const char *name)
{
	const struct volume *const snapshot =
		volume_find(volume->set, volume->description.name, name);

	return is_earlier(snapshot, volume) ? snapshot->description.id : 0;
}

bool volume_locked(const struct volume *volume)
{
	return volume->key && !volume->key->cipher;
}

void volume_hold(struct volume *volume)
{
	volume->holds++;
}

void volume_release(struct volume *volume)
{
	ASSERT(volume->holds);
	volume->holds--;
}

void volume_pin(struct volume *volume)
{
	volume->pins++;
}

void volume_unpin(struct volume *volume)
{
	volume->pins--;
}

bool volume_is_pinned(const struct volume *volume)
{
	return volume->pins;
}
