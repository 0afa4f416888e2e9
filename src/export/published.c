#include "export/published.h"

#include <search.h>
#include <stdlib.h>
#include <string.h>

static struct list catalog = { &catalog, &catalog };
static void *by_name; /* a tsearch(3) tree of the names in it */

static int compare_names(const void *a, const void *b)
{
	return strcmp(a, b);
}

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
	if (!tsearch(published->name, &by_name, compare_names)) {
		free(published);
		return -ENOMEM;
	}
	published->uuid = *uuid;
	published->volume = volume;
	published->strand = &strand_main;
	volume_hold(volume);
	list_append(&catalog, &published->link);
	return 0;
}

void published_remove(struct published *published)
{
	ASSERT(!published->clients);
	tdelete(published->name, &by_name, compare_names);
	list_remove(&published->link);
	volume_release(published->volume);
	free(published);
}

struct published *published_find(const char *name)
{
	char *const *const found = tfind(name, &by_name, compare_names);

	return found ? CONTAINER_OF(*found, struct published, name) : NULL;
}

struct published *published_next(const struct published *published)
{
	struct list *const link = published ? published->link.next : catalog.next;

	return link == &catalog ? NULL : CONTAINER_OF(link, struct published, link);
}

struct published *published_at(uint32_t index)
{
	list_for_each(link, &catalog)
		if (index-- == 0)
			return CONTAINER_OF(link, struct published, link);
	return NULL;
}

int published_check_unlocked(const struct published *published, struct error *error)
{
	if (!volume_locked(published->volume))
		return 0;
	return error_set(error, -ENOKEY, "%s is locked; run 'shale volume unlock %s' first",
			 published->name, published->name);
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
