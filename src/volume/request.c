/* What exports may ask of a volume, besides the requests that dispatch.c serves. */
#include "volume/request.h"

#include "volume/volume.h"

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

void volume_hold(struct volume *volume)
{
	volume->holds++;
}

void volume_release(struct volume *volume)
{
	ASSERT(volume->holds);
	volume->holds--;
}
