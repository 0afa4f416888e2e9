#include "pool/admin/tags.h"

#include <ctype.h>

#include "pool/extensions.h"
#include "util/text.h"

/* Half of a list, so that they never keep out a hold or a policy. */
#define TAGS_MOST_BYTES (EXTENSIONS_MOST_BYTES / 2 - EXTENSION_HEAD_BYTES)

struct tags {
	char text[TAGS_MOST_BYTES];
	size_t bytes; /* which may be more than fit */
};

static int check_tag(const char *tag, struct error *error)
{
	const size_t length = strcspn(tag, "=");
	bool valid = length && length < NAME_BYTES && tag[length];

	for (size_t i = 0; valid && i < length; i++)
		valid = isascii(tag[i]) &&
			(isalnum((unsigned char)tag[i]) || strchr("_-.+:/@", tag[i]));
	if (!valid)
		return error_set(
			error, -EINVAL,
			"write a tag as KEY=VALUE, with a key of 1 to %u letters, digits and the signs _ - . + : / @",
			NAME_BYTES - 1);
	if (!text_is_plain(tag))
		return error_set(error, -EINVAL,
				 "a tag's value must be UTF-8, with no control characters");
	return 0;
}

static int compare_keys(const char *a, const char *b)
{
	const size_t a_length = strcspn(a, "="), b_length = strcspn(b, "=");

	return memcmp(a, b, min_u64(a_length, b_length)) ?: (int)a_length - (int)b_length;
}

static const char *next_tag(const struct extensions *list, const char *tag)
{
	return extensions_next_text(list, EXTENSION_TAGS, tag);
}

const char *pool_next_tag(const struct volume *volume, const char *tag)
{
	return next_tag(&volume_description(volume)->extensions, tag);
}

/* The candidate if its key follows `after`, and is not past the best so far. */
static const char *nearer(const char *best, const char *candidate, const char *after)
{
	if (after && compare_keys(candidate, after) <= 0)
		return best;
	return !best || compare_keys(candidate, best) <= 0 ? candidate : best;
}

/* The tag with the lowest key past `after`. Of those with one key, the last change wins. */
static const char *next_merged(const struct extensions *list, struct tag_changes changes,
			       const char *after)
{
	const char *best = NULL;

	for (const char *tag = NULL; (tag = next_tag(list, tag));)
		best = nearer(best, tag, after);
	for (uint32_t i = 0; i < changes.count; i++)
		best = nearer(best, changes.tags[i], after);
	return best;
}

static void merge(const struct extensions *list, struct tag_changes changes, struct tags *tags)
{
	for (const char *tag = NULL; (tag = next_merged(list, changes, tag));) {
		const size_t bytes = strlen(tag) + 1;

		if (bytes <= strcspn(tag, "=") + sizeof("="))
			continue;
		if (tags->bytes + bytes <= sizeof(tags->text))
			memcpy(tags->text + tags->bytes, tag, bytes);
		tags->bytes += bytes;
	}
}

int tags_apply(const struct pool *pool, struct tag_changes changes, uint32_t held_bytes,
	       struct extensions *list, struct error *error)
{
	struct tags tags = { .bytes = 0 };

	if (!changes.count)
		return 0;
	for (uint32_t i = 0; i < changes.count; i++)
		if (check_tag(changes.tags[i], error))
			return -EINVAL;
	merge(list, changes, &tags);
	if (tags.bytes > sizeof(tags.text) ||
	    extensions_set(list, (struct extension){ EXTENSION_TAGS, tags.bytes,
						     tags.bytes ? tags.text : NULL }))
		return error_set(
			error, -E2BIG,
			"a volume's tags may take about 500 bytes in all, and these take %zu; shorten some, or remove one with --tag KEY=",
			tags.bytes);
	if (list->bytes > held_bytes &&
	    !pool_has_room_for_extensions(pool, list->bytes - held_bytes))
		return error_set(
			error, -ENOSPC,
			"pool %s has no room for more tags; remove some, or some snapshots",
			store_name(&pool->store));
	return 0;
}
