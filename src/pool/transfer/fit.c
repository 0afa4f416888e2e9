#include "pool/transfer/fit.h"

#include <stdio.h>

#include "pool/admin/tags.h"
#include "pool/admin/volumes.h"
#include "pool/keys.h"
#include "pool/transfer/identity.h"
#include "volume/diff.h"
#include "volume/transfer/stage.h"

int fit_set_tags(const struct pool *pool, const struct send_header *header, struct extensions *list,
		 struct error *error)
{
	const char *tags[SEND_TAGS_BYTES];
	const uint32_t held_bytes = list->bytes;
	uint32_t count = 0;

	for (size_t at = 0; at < header->tag_bytes; at += strlen(header->tags + at) + 1)
		tags[count++] = header->tags + at;
	extensions_set(list, (struct extension){ .tag = EXTENSION_TAGS });
	return tags_apply(pool, (struct tag_changes){ tags, count }, held_bytes, list, error);
}

static int check_new_snapshot(const struct pool *pool, const struct receive *receive,
			      struct error *error)
{
	const struct send_header *const header = &receive->stream.header;
	const struct volume *const same = identity_find(pool, receive->name, &header->identity);
	char full[FULL_NAME_BYTES];

	if (same)
		return error_set(
			error, -EEXIST, "%s/%s@%s is that snapshot already; send a later one",
			pool_name(pool), receive->name, volume_description(same)->snapshot);
	snprintf(full, sizeof(full), "%s@%s", receive->name, header->name);
	if (pool_find_volume(pool, full))
		return error_set(
			error, -EEXIST,
			"%s/%s exists, and is another snapshot than the stream's; rename or remove it",
			pool_name(pool), full);
	return 0;
}

static int refuse_base(const struct pool *pool, const struct receive *receive, struct error *error)
{
	const char *const base_name = receive->stream.header.base_name;
	char full[FULL_NAME_BYTES];

	snprintf(full, sizeof(full), "%s@%s", receive->name, base_name);
	if (pool_find_volume(pool, full))
		return error_set(
			error, -ESTALE,
			"the stream starts from a snapshot %s, and %s/%s is another one of that name; send from a snapshot that both sides have",
			base_name, pool_name(pool), full);
	return error_set(
		error, -ENOENT,
		"the stream starts from the snapshot %s, and there is no %s/%s; receive that first, or send from a snapshot that both sides have",
		base_name, pool_name(pool), full);
}

static int find_base(struct pool *pool, const struct receive *receive, struct fit *fit,
		     struct error *error)
{
	const struct send_header *const header = &receive->stream.header;

	if (!send_is_incremental(header)) {
		if (!fit->target || !identity_find(pool, receive->name, NULL))
			return 0;
		return error_set(
			error, -EEXIST,
			"%s/%s exists and has snapshots, and the stream is a whole one; send with --from, or receive under another name",
			pool_name(pool), receive->name);
	}
	fit->base = identity_find(pool, receive->name, &header->base);
	if (fit->base && !fit->target)
		return error_set(
			error, -ENOENT,
			"volume %s/%s has been removed; restore it with 'shale volume rollback %s/%s@%s'",
			pool_name(pool), receive->name, pool_name(pool), receive->name,
			volume_description(fit->base)->snapshot);
	/* A clone's stream makes a clone. */
	if (!fit->target && *header->origin)
		fit->base = identity_find_anywhere(pool, &header->base);
	return fit->base ? 0 : refuse_base(pool, receive, error);
}

static int check_contents(const struct pool *pool, const struct send_header *header,
			  struct error *error)
{
	struct extensions list = { 0 };
	struct error cause;
	const int result = pool_check_name("snapshot", header->name, &cause)
				   ?: fit_set_tags(pool, header, &list, &cause);

	if (!result)
		return 0;
	return error_set(error, result == -EINVAL ? -EBADMSG : result,
			 "the stream's snapshot cannot be made: %.600s", cause.text);
}

int fit_check_key(const struct pool *pool, const struct receive *receive,
		  const struct volume *volume, struct error *error)
{
	const struct send_header *const header = &receive->stream.header;
	const struct uuid *const id = pool_volume_key_id(volume);

	if (header->encrypted && (!id || !uuid_equal(id, &header->key.id)))
		return error_set(
			error, -EINVAL,
			"the stream is encrypted, and %s/%s %s; send without --raw, or receive a whole stream under another name",
			pool_name(pool), receive->name, id ? "has another key" : "is not");
	if (!header->encrypted && volume_locked(volume))
		return error_set(
			error, -ENOKEY,
			"the stream is not encrypted, and %s/%s is locked; send with --raw, or run 'shale volume unlock' first",
			pool_name(pool), receive->name);
	return 0;
}

int fit_find(struct pool *pool, const struct receive *receive, struct fit *fit, struct error *error)
{
	const struct send_header *const header = &receive->stream.header;
	struct volume *const named = pool_find_volume(pool, receive->name);

	*fit = (struct fit){ .target = named && !volume_is_stage(named) ? named : NULL,
			     .stage = named ? stage_of(named) : NULL };

	int result = pool_check_name("volume", receive->name, error)
			     ?: check_contents(pool, header, error);

	result = result ?: check_new_snapshot(pool, receive, error);
	result = result ?: find_base(pool, receive, fit, error);
	if (result)
		return result;

	const struct volume *const model = fit->target ?: fit->base;

	if (model && volume_sector_bytes(model) != header->sector_bytes)
		return error_set(
			error, -EINVAL,
			"%s/%s needs sectors of %u bytes, and the stream has %u; receive a whole stream under another name",
			pool_name(pool), receive->name, volume_sector_bytes(model),
			header->sector_bytes);
	if (model && fit_check_key(pool, receive, model, error))
		return error->code;
	return named ? volumes_check_not_receiving(pool, named, error) : 0;
}

/* Returns 1 if they differ. */
static int compare(struct volume *base, struct volume *target)
{
	const uint64_t end = divide_up(volume_size_bytes(target), BLOCK_BYTES);
	struct difference found = { 0 };
	struct diff diff;
	int result = 0;

	if (base && volume_size_bytes(base) != volume_size_bytes(target))
		return 1;
	diff_begin(&diff, base, target);
	for (uint64_t address = 0; address < end && !result; address += found.blocks)
		result = diff_step(&diff, address, &found) ?: found.kind != DIFFERENCE_NONE;
	diff_end(&diff);
	return result;
}

int fit_check_unchanged(struct pool *pool, const struct fit *fit, struct error *error)
{
	const char *const name = volume_description(fit->target)->name;
	const int result = compare(fit->base, fit->target);

	if (result <= 0)
		return pool_explain(pool, result, "compare the maps", error);
	if (!fit->base)
		return error_set(
			error, -EEXIST,
			"%s/%s exists and holds data, and the stream is a whole one; remove the volume, or receive under another name",
			pool_name(pool), name);

	const char *const base = volume_description(fit->base)->snapshot;

	return error_set(
		error, -ESTALE,
		"%s/%s has changed since %s/%s@%s, where the stream starts; to give up those changes, run 'shale volume rollback %s/%s@%s'",
		pool_name(pool), name, pool_name(pool), name, base, pool_name(pool), name, base);
}
