/* Listing differences, and sending them. Neither changes the pool, or takes its turn. */
#include "pool/admin/volumes.h"
#include "pool/keys.h"
#include "pool/transfer.h"
#include "pool/transfer/identity.h"
#include "volume/diff.h"
#include "volume/transfer/sender.h"

/* Returns false if the list is full. */
static bool add_range(struct pool_differences *list, uint32_t room, struct pool_difference range)
{
	struct pool_difference *const last = list->count ? &list->ranges[list->count - 1] : NULL;

	if (last && last->zero == range.zero &&
	    last->offset_bytes + last->bytes == range.offset_bytes)
		last->bytes += range.bytes;
	else if (list->count < room)
		list->ranges[list->count++] = range;
	else
		return false;
	return true;
}

static int list_differences(struct pool *pool, struct volume *older, struct volume *newer,
			    struct pool_differences *list)
{
	const uint64_t size_bytes = volume_size_bytes(newer);
	const uint32_t room = list->count;
	struct difference found;
	struct diff diff;
	int result = 0;

	list->count = 0;
	diff_begin(&diff, older, newer);
	for (uint64_t at = list->offset_bytes, end; at < size_bytes; at = end) {
		result = pool->stopping ? -ESHUTDOWN : diff_step(&diff, at / BLOCK_BYTES, &found);
		if (result)
			break;
		end = min_u64((at / BLOCK_BYTES + found.blocks) * BLOCK_BYTES, size_bytes);
		if (found.kind != DIFFERENCE_NONE &&
		    !add_range(list, room,
			       (struct pool_difference){ at, end - at,
							 found.kind == DIFFERENCE_ZEROES }))
			break;
	}
	diff_end(&diff);
	return result;
}

static int find_whole(struct pool *pool, const char *name, struct volume **volume,
		      struct error *error)
{
	return volumes_find(pool, name, volume, error) ?: volumes_check_whole(pool, *volume, error);
}

int pool_diff(struct pool *pool, const char *older_name, const char *newer_name,
	      struct pool_differences *list, struct error *error)
{
	struct volume *older = NULL, *newer;
	int result = older_name ? find_whole(pool, older_name, &older, error) : 0;

	result = result ?: find_whole(pool, newer_name, &newer, error);
	result = result ?: pool_enter(pool, false, error);
	if (result)
		return result;
	return pool_leave(pool, pool_explain(pool, list_differences(pool, older, newer, list),
					     "compare the maps", error));
}

static void copy_record(const struct volume_description *description, uint16_t tag, void *value,
			size_t room, uint16_t *bytes)
{
	const struct extension record = extensions_find(&description->extensions, tag);

	*bytes = record.bytes <= room ? (uint16_t)record.bytes : 0;
	if (*bytes)
		memcpy(value, record.value, *bytes);
}

static void describe(const struct volume *base, const struct volume *snapshot,
		     struct send_header *header)
{
	const struct volume_description *const own = volume_description(snapshot);

	header->identity = own->uuid;
	header->size_bytes = own->size_bytes;
	header->sector_bytes = own->sector_bytes;
	header->created = own->created;
	memcpy(header->name, own->snapshot, NAME_BYTES);
	copy_record(own, EXTENSION_TAGS, header->tags, sizeof(header->tags), &header->tag_bytes);
	copy_record(own, EXTENSION_AUTOMATIC, header->schedule, sizeof(header->schedule),
		    &header->schedule_bytes);
	if (!base)
		return;
	header->base = volume_description(base)->uuid;
	memcpy(header->base_name, volume_description(base)->snapshot, NAME_BYTES);
	if (strcmp(volume_description(base)->name, own->name) != 0)
		memcpy(header->origin, volume_description(base)->name, NAME_BYTES);
}

/* Finds the base too, if none was named. */
static int follow_token(struct pool *pool, const struct send_design *design,
			const struct volume *snapshot, struct volume **base,
			struct send_point *start, struct error *error)
{
	const struct volume_description *const own = volume_description(snapshot);
	struct resume_token token;

	if (resume_token_parse(design->token, &token, error))
		return -EINVAL;
	if (!uuid_equal(&token.identity, &own->uuid) ||
	    token.point.address > divide_up(own->size_bytes, BLOCK_BYTES))
		return error_set(
			error, -EINVAL,
			"that token is for another snapshot than %s/%s; send that one, or send this one without --resume",
			pool_name(pool), design->snapshot);
	if (*base && !uuid_equal(&token.base, &volume_description(*base)->uuid))
		return error_set(
			error, -EINVAL,
			"that token is not for a stream from %s/%s; leave out --from, or --resume",
			pool_name(pool), design->base);
	*start = token.point;
	if (*base || uuid_equal(&token.base, &(struct uuid){ 0 }))
		return 0;
	*base = identity_find(pool, own->name, &token.base)
			?: identity_find_anywhere(pool, &token.base);
	if (*base)
		return 0;
	return error_set(
		error, -ENOENT,
		"the snapshot that the interrupted stream started from is no longer in pool %s; send without --resume",
		pool_name(pool));
}

static int check_base(const struct pool *pool, const struct send_design *design,
		      const struct send_header *header, const struct volume *base,
		      struct error *error)
{
	if (uuid_equal(&header->base, &header->identity))
		return error_set(
			error, -EINVAL,
			"%s/%s cannot be sent from itself; give an earlier snapshot to --from",
			pool_name(pool), design->snapshot);
	if (base && volume_sector_bytes(base) != header->sector_bytes)
		return error_set(error, -EINVAL,
				 "%s/%s has another sector size than its base; send it whole",
				 pool_name(pool), design->snapshot);
	return 0;
}

static int choose_form(const struct pool *pool, const struct send_design *design,
		       const struct volume *snapshot, struct send_header *header,
		       struct error *error)
{
	header->encrypted = design->raw && pool_volume_key_id(snapshot);
	if (header->encrypted)
		return pool_get_wrapped_key(snapshot, &header->key, error);
	if (volume_locked(snapshot))
		return error_set(
			error, -ENOKEY,
			"%s/%s is locked; add --raw to send it encrypted, or run 'shale volume unlock %s/%s' first",
			pool_name(pool), design->snapshot, pool_name(pool), design->snapshot);
	return 0;
}

static int send_pinned(struct pool *pool, struct volume *base, struct volume *snapshot,
		       struct send_stream *stream, struct error *error)
{
	volume_pin(snapshot);
	if (base)
		volume_pin(base);
	stream->conduit->cancelled = &pool->stopping;

	const int result = sender_run(base, snapshot, stream, error);

	stream->conduit->cancelled = NULL;
	if (base)
		volume_unpin(base);
	volume_unpin(snapshot);
	return result && pool->stopping ? pool_explain(pool, -ESHUTDOWN, "send", error) : result;
}

int pool_send(struct pool *pool, const struct send_design *design, struct conduit *conduit,
	      struct error *error)
{
	struct send_stream stream = { .conduit = conduit };
	struct volume *snapshot, *base = NULL;
	int result = volumes_find_snapshot(pool, design->snapshot, &snapshot, error);

	if (!result && design->base)
		result = volumes_find_snapshot(pool, design->base, &base, error);
	if (!result && design->token)
		result = follow_token(pool, design, snapshot, &base, &stream.header.start, error);
	if (result)
		return result;
	describe(base, snapshot, &stream.header);
	result = choose_form(pool, design, snapshot, &stream.header, error);
	result = result ?: check_base(pool, design, &stream.header, base, error)
			 ?: pool_enter(pool, false, error);
	return result ?: pool_leave(pool, send_pinned(pool, base, snapshot, &stream, error));
}
