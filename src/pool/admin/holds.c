/* Holds: tags that keep a snapshot from being removed. They are one extension record of its own. */
#include <ctype.h>

#include "pool/admin/features.h"
#include "pool/admin/volumes.h"
#include "pool/extensions.h"

const char *pool_next_hold(const struct volume *volume, const char *tag)
{
	return extensions_next_text(&volume_description(volume)->extensions, EXTENSION_HOLDS, tag);
}

int pool_check_unheld(const struct pool *pool, const struct volume *volume, struct error *error)
{
	const char *const tag = pool_next_hold(volume, NULL);
	char name[FULL_NAME_BYTES];

	if (!tag)
		return 0;
	volume_full_name(volume_description(volume), name);
	return error_set(
		error, -EBUSY,
		"snapshot %s/%s is held by '%s'%s; run 'shale volume release %s/%s %s' first",
		store_name(&pool->store), name, tag,
		pool_next_hold(volume, tag) ? " and others" : "", store_name(&pool->store), name,
		tag);
}

static int check_tag(const char *tag, struct error *error)
{
	const size_t length = strlen(tag);
	bool valid = length && length < NAME_BYTES;

	for (size_t i = 0; valid && i < length; i++)
		valid = isascii(tag[i]) &&
			(isalnum((unsigned char)tag[i]) || strchr("_-.+:/@", tag[i]));
	if (valid)
		return 0;
	return error_set(error, -EINVAL,
			 "a hold's tag has 1 to %u letters, digits and the signs _ - . + : / @",
			 NAME_BYTES - 1);
}

static bool has_hold(const struct volume *snapshot, const char *tag)
{
	const char *held = pool_next_hold(snapshot, NULL);

	while (held && strcmp(held, tag) != 0)
		held = pool_next_hold(snapshot, held);
	return held != NULL;
}

/* Gives `list` the snapshot's holds with `tag` last, or without it. Returns 0 or -E2BIG. */
static int rewrite(const struct volume *snapshot, const char *tag, bool hold,
		   struct extensions *list)
{
	char text[EXTENSIONS_MOST_BYTES + NAME_BYTES], *end = text;

	for (const char *held = NULL; (held = pool_next_hold(snapshot, held));)
		if (strcmp(held, tag) != 0)
			end = stpcpy(end, held) + 1;
	if (hold)
		end = stpcpy(end, tag) + 1;
	return extensions_set(list, (struct extension){ EXTENSION_HOLDS, (size_t)(end - text),
							end > text ? text : NULL });
}

static int change(struct pool *pool, const char *name, const char *tag, bool hold,
		  struct error *error)
{
	const char *const pool_name = store_name(&pool->store);
	struct volume *snapshot;

	if (volumes_find_snapshot(pool, name, &snapshot, error))
		return -ENOENT;
	if (check_tag(tag, error))
		return -EINVAL;
	if (hold && has_hold(snapshot, tag))
		return error_set(error, -EEXIST, "%s/%s already has the hold '%s'", pool_name, name,
				 tag);
	if (!hold && !has_hold(snapshot, tag))
		return error_set(
			error, -ENOENT,
			"%s/%s has no hold '%s'; 'shale volume show %s/%s' lists its holds",
			pool_name, name, tag, pool_name, name);

	struct extensions list = volume_description(snapshot)->extensions;

	if (rewrite(snapshot, tag, hold, &list))
		return error_set(
			error, -E2BIG,
			"the holds and tags of %s/%s may take about 1,000 bytes in all; release a hold, or remove a tag",
			pool_name, name);
	if (hold && !pool_has_room_for_extensions(pool, strlen(tag) + 1))
		return pool_explain(pool, -ENOSPC, "hold the snapshot", error);
	if (hold)
		features_try(pool, &(struct feature)FEATURE_RETENTION);
	volume_set_extensions(snapshot, &list);
	volume_outdate_note(snapshot);
	return pool_explain(pool, volumes_commit(pool),
			    hold ? "hold the snapshot" : "release the hold", error);
}

int pool_hold_snapshot(struct pool *pool, const char *name, const char *tag, struct error *error)
{
	return pool_begin_change(pool, error)
		       ?: pool_end_change(pool, change(pool, name, tag, true, error));
}

int pool_release_snapshot(struct pool *pool, const char *name, const char *tag, struct error *error)
{
	return pool_begin_change(pool, error)
		       ?: pool_end_change(pool, change(pool, name, tag, false, error));
}
