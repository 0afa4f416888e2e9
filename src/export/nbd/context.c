#include "export/nbd/context.h"

#include <stdio.h>
#include <string.h>

#include "util/text.h"

#define ALLOCATION "base:allocation"
#define BITMAP "qemu:dirty-bitmap:"

void nbd_context_name_bitmap(const char *snapshot, char name[NBD_CONTEXT_NAME_BYTES])
{
	snprintf(name, NBD_CONTEXT_NAME_BYTES, BITMAP "%s", snapshot);
}

/* A client that asks for too many is told which it has got. */
static void add_match(struct nbd_context_matches *matches, uint32_t since, const char *name)
{
	struct nbd_contexts *const contexts = &matches->contexts;

	for (uint32_t i = 0; i < contexts->count; i++)
		if (contexts->since[i] == since)
			return;
	if (contexts->count == NBD_MOST_CONTEXTS)
		return;
	text_copy(matches->names[contexts->count], NBD_CONTEXT_NAME_BYTES, name);
	contexts->since[contexts->count++] = since;
}

void nbd_context_match(struct nbd_context_matches *matches, const struct volume *volume,
		       const char *query, bool listing)
{
	const uint32_t since = text_starts_with(query, BITMAP)
				       ? volume_find_earlier(volume, query + strlen(BITMAP))
				       : 0;

	if (since)
		add_match(matches, since, query);
	if (strcmp(query, ALLOCATION) == 0 || (listing && (!*query || strcmp(query, "base:") == 0)))
		add_match(matches, 0, ALLOCATION);
	matches->all_bitmaps |= listing && (!*query || text_has_word("qemu: " BITMAP, query));
}
