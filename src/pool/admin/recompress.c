/*
 * Bringing the blocks of a volume and its snapshots into line with its compression, by requests
 * like a user's. Between requests nothing is held, so any of them may be changed or removed
 * meanwhile.
 */
#include <stdio.h>

#include "pool/admin/limits.h"
#include "pool/admin/volumes.h"
#include "pool/extensions.h"
#include "runtime/platform.h"
#include "volume/transform/compression.h"

struct awaited {
	struct request request;
	struct countdown pending;
};

static void end_request(struct request *request)
{
	countdown_done(&CONTAINER_OF(request, struct awaited, request)->pending);
}

static int explain(const struct pool *pool, const char *name, int result, struct error *error)
{
	const char *const pool_name = store_name(&pool->store);
	char doing[FULL_NAME_BYTES + 32];

	if (result == -ENOKEY)
		return error_set(
			error, result,
			"the blocks of %s/%s cannot be converted while it is locked; run 'shale volume unlock %s/%s', and then this again",
			pool_name, name, pool_name, name);
	snprintf(doing, sizeof(doing), "convert all the blocks of %s", name);
	return pool_explain(pool, result, doing, error);
}

/* Leaves in `*offset_bytes` how far it has got. */
static int perform(struct pool *pool, struct volume *volume, enum request_kind kind,
		   uint64_t *offset_bytes, struct error *error)
{
	struct awaited awaited = { .request = { .kind = kind,
						.offset_bytes = *offset_bytes,
						.length_bytes =
							volume_size_bytes(volume) - *offset_bytes,
						.done = end_request } };
	char name[FULL_NAME_BYTES];

	volume_full_name(volume_description(volume), name);
	if (pool->stopping)
		return explain(pool, name, -ESHUTDOWN, error);
	countdown_add(&awaited.pending);
	volume_submit(volume, &awaited.request);
	countdown_wait(&awaited.pending);
	*offset_bytes = awaited.request.offset_bytes;
	return explain(pool, name, awaited.request.result, error);
}

/* Returns 1 while there is more to do. */
static int rewrite_some(struct pool *pool, uint32_t id, uint64_t *offset_bytes, struct error *error)
{
	struct volume *const volume = volume_find_id(&pool->set, id);

	if (!volume || *offset_bytes >= volume_size_bytes(volume))
		return 0;
	return perform(pool, volume, REQUEST_REWRITE, offset_bytes, error) ?: 1;
}

static int rewrite_volume(struct pool *pool, uint32_t id, struct error *error)
{
	uint64_t offset_bytes = 0;
	int result;

	do
		result = rewrite_some(pool, id, &offset_bytes, error);
	while (result > 0);
	return result;
}

/* Nothing pauses a snapshot while its layout changes, so each request takes the pool's turn. */
static int rewrite_snapshot(struct pool *pool, uint32_t id, struct error *error)
{
	uint64_t offset_bytes = 0;
	int result;

	do
		result = pool_begin_change(pool, error)
				 ?: pool_end_change(pool,
						    rewrite_some(pool, id, &offset_bytes, error));
	while (result > 0);
	return result;
}

/* The volume's oldest snapshot with a higher id than `after`, or NULL. */
static struct volume *next_snapshot(const struct pool *pool, uint32_t id, uint32_t after)
{
	const struct volume *const volume = volume_find_id(&pool->set, id);
	struct volume *each =
		volume ? volume_oldest_named(&pool->set, volume_description(volume)->name) : NULL;

	for (; each && (each == volume || volume_description(each)->id <= after); work_count(1))
		each = volume_next_relative(each);
	return each;
}

static int give_setting(struct pool *pool, struct volume *snapshot, struct compression compression,
			struct error *error)
{
	const struct volume_description *const description = volume_description(snapshot);
	const uint32_t before = description->extensions.bytes;
	struct extensions list = description->extensions;

	if (compression_store(&list, compression) ||
	    (list.bytes > before && !pool_has_room_for_extensions(pool, list.bytes - before)))
		return error_set(
			error, -E2BIG,
			"there is no room to record the compression of %s/%s@%s; remove some tags, holds or snapshots",
			store_name(&pool->store), description->name, description->snapshot);
	volume_set_extensions(snapshot, &list);
	volume_outdate_note(snapshot);
	return 0;
}

/*
 * Every conversion of a snapshot uses the same sequence number. The checkpoint leaves nothing of an
 * earlier one to be replayed, which could then come out on top and need more room.
 */
static int pass_setting_to_snapshots(struct pool *pool, uint32_t id, struct error *error)
{
	const struct volume *const volume = volume_find_id(&pool->set, id);
	int result = 0;

	if (!next_snapshot(pool, id, 0))
		return 0;
	if (limits_check_family(pool, volume_description(volume)->name, error))
		return -ENOSPC;
	for (struct volume *each = next_snapshot(pool, id, 0); each && !result;
	     each = volume_next_relative(each), wait_pace(16))
		if (each != volume)
			result = give_setting(pool, each, compression_of(volume), error);
	return pool_explain(pool, volumes_commit(pool), "change the snapshots", error) ?: result;
}

static int rewrite_snapshots(struct pool *pool, uint32_t id, struct error *error)
{
	/* Those that are taken from now on have nothing to convert. */
	const uint32_t end = volume_set_next_id(&pool->set);
	const struct volume *snapshot;
	int result = pool_begin_change(pool, error)
			     ?: pool_end_change(pool, pass_setting_to_snapshots(pool, id, error));

	for (uint32_t last = 0; !result && (snapshot = next_snapshot(pool, id, last)) &&
				(last = volume_description(snapshot)->id) < end;)
		result = rewrite_snapshot(pool, last, error);
	return result;
}

static int flush(struct pool *pool, uint32_t id, struct error *error)
{
	struct volume *const volume = volume_find_id(&pool->set, id);

	return volume ? perform(pool, volume, REQUEST_FLUSH, &(uint64_t){ 0 }, error) : 0;
}

int pool_recompress_volume(struct pool *pool, const char *name, struct error *error)
{
	struct volume *volume;
	const int result = pool_enter(pool, true, error);

	if (result)
		return result;
	if (volumes_find_writable(pool, name, &volume, error))
		return pool_leave(pool, error->code);

	const uint32_t id = volume_description(volume)->id;

	return pool_leave(pool, rewrite_volume(pool, id, error)
					?: rewrite_snapshots(pool, id, error)
					?: flush(pool, id, error));
}
