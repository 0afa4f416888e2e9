/* Bringing a volume's blocks into line with its compression, by requests like a user's. */
#include "pool/admin/volumes.h"

struct awaited {
	struct request request;
	struct countdown pending;
};

static void end_request(struct request *request)
{
	countdown_done(&CONTAINER_OF(request, struct awaited, request)->pending);
}

/* Leaves in `*offset_bytes` how far it has got. */
static int perform(struct volume *volume, enum request_kind kind, uint64_t *offset_bytes)
{
	struct awaited awaited = { .request = { .kind = kind,
						.offset_bytes = *offset_bytes,
						.length_bytes =
							volume_size_bytes(volume) - *offset_bytes,
						.done = end_request } };

	countdown_add(&awaited.pending);
	volume_submit(volume, &awaited.request);
	countdown_wait(&awaited.pending);
	*offset_bytes = awaited.request.offset_bytes;
	return awaited.request.result;
}

/* Between requests nothing is held, so the volume may be changed or removed meanwhile. */
static int rewrite_all(struct pool *pool, uint32_t id)
{
	uint64_t offset_bytes = 0;

	for (struct volume *volume; (volume = volume_find_id(&pool->set, id));) {
		if (pool->stopping)
			return -ESHUTDOWN;
		if (offset_bytes >= volume_size_bytes(volume))
			return perform(volume, REQUEST_FLUSH, &(uint64_t){ 0 });

		const int result = perform(volume, REQUEST_REWRITE, &offset_bytes);

		if (result)
			return result;
	}
	return 0;
}

int pool_recompress_volume(struct pool *pool, const char *name, struct error *error)
{
	struct volume *volume;
	int result = pool_enter(pool, true, error);

	if (result)
		return result;
	if (volumes_find_writable(pool, name, &volume, error))
		return pool_leave(pool, error->code);
	result = rewrite_all(pool, volume_description(volume)->id);
	if (result == -ENOKEY)
		return pool_leave(
			pool,
			error_set(
				error, result,
				"the blocks of volume %s/%s cannot be converted while it is locked; run 'shale volume unlock %s/%s', and then this again",
				store_name(&pool->store), name, store_name(&pool->store), name));
	return pool_leave(pool,
			  pool_explain(pool, result, "convert all of the volume's blocks", error));
}
