#include "pool/admin/compression.h"

#include "format/frame.h"
#include "pool/admin/features.h"
#include "pool/extensions.h"

int compression_choose(struct pool *pool, const struct volume_design *design,
		       struct volume_description *description, struct error *error)
{
	static const struct feature feature = FEATURE_COMPRESSION;
	const uint32_t before = description->extensions.bytes;
	struct compression compression;

	if (!design->compress)
		return 0;
	if (compression_parse(design->compress, &compression))
		return error_set(
			error, -EINVAL,
			"'%.40s' is no kind of compression; give off, lz4, zstd, or zstd:LEVEL with a level from 1 to %u",
			design->compress, ZSTD_MOST_LEVEL);
	if (compression_store(&description->extensions, compression))
		return error_set(
			error, -E2BIG,
			"the volume's tags leave no room to record its compression; remove one");
	if (description->extensions.bytes > before &&
	    !pool_has_room_for_extensions(pool, description->extensions.bytes - before))
		return error_set(
			error, -ENOSPC,
			"the checkpoints of pool %s have no room to record another volume's compression",
			store_name(&pool->store));
	return compression.compressor ? features_enable(pool, &feature, error) : 0;
}
