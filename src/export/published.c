#include "export/published.h"

#include <stdlib.h>
#include <string.h>

static struct list catalog = { &catalog, &catalog };

int published_add(const char *name, const struct uuid *uuid, struct volume *volume)
{
	const size_t length = strlen(name);
	struct published *published;

	if (length >= EXPORT_NAME_BYTES)
		return -ENAMETOOLONG;
	if (published_find(name))
		return -EEXIST;
	published = calloc(1, sizeof(*published));
	if (!published)
		return -ENOMEM;
	memcpy(published->name, name, length + 1);
	published->uuid = *uuid;
	published->volume = volume;
	volume_hold(volume);
	list_append(&catalog, &published->link);
	return 0;
}

void published_remove(struct published *published)
{
	ASSERT(!published->clients);
	list_remove(&published->link);
	volume_release(published->volume);
	free(published);
}

struct published *published_find(const char *name)
{
	list_for_each(link, &catalog) {
		struct published *const published = CONTAINER_OF(link, struct published, link);

		if (strcmp(published->name, name) == 0)
			return published;
	}
	return NULL;
}

struct published *published_at(uint32_t index)
{
	list_for_each(link, &catalog)
		if (index-- == 0)
			return CONTAINER_OF(link, struct published, link);
	return NULL;
}

bool published_writable(const struct published *published)
{
	return !published->attached && !volume_read_only(published->volume);
}

bool published_join(struct published *published)
{
	const bool writer = published_writable(published);

	published->clients++;
	published->writers += writer;
	return writer;
}

void published_leave(struct published *published, bool writer)
{
	published->clients--;
	published->writers -= writer;
}
