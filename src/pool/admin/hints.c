/* Taking users' hints: checking their ranges, and making objects of them. */
#include "pool/admin/volumes.h"
#include "runtime/platform.h"
#include "runtime/sort.h"
#include "volume/placement/hinted.h"

static uint64_t address_key(const void *range)
{
	return ((const struct object_range *)range)->address;
}

static int check_ranges(const struct volume *volume, const struct pool_range *ranges,
			uint32_t count, struct error *error)
{
	const uint64_t size_bytes = volume_description(volume)->size_bytes;

	if (!count || count > MAX_OBJECT_RANGES)
		return error_set(error, -EINVAL, "an object has from 1 to %u ranges",
				 MAX_OBJECT_RANGES);
	for (const struct pool_range *range = ranges; range < ranges + count; range++)
		if (!range->bytes || range->offset_bytes >= size_bytes ||
		    range->bytes > size_bytes - range->offset_bytes)
			return error_set(error, -EINVAL,
					 "a range is empty, or goes past the end of volume %s/%s",
					 store_name(volume_set_store(volume_set_of(volume))),
					 volume_description(volume)->name);
	return 0;
}

/* Sorts the ranges, and joins those that touch. Returns how many are left. Waits. */
static uint32_t make_object(struct object_range *ranges, uint32_t count)
{
	uint32_t kept = 1;
	uint64_t blocks = 0;

	for (uint32_t i = count - 1; i > 0; i--)
		ranges[i - 1].later_blocks = ranges[i].later_blocks + ranges[i].blocks;
	sort_by_key(ranges, count, sizeof(*ranges), address_key);
	for (uint32_t i = 1; i < count; i++) {
		struct object_range *const last = &ranges[kept - 1];

		if (ranges[i].address > last->address + last->blocks) {
			ranges[kept++] = ranges[i];
			continue;
		}
		last->blocks =
			max_u64(last->blocks, ranges[i].address + ranges[i].blocks - last->address);
		last->later_blocks = min_u64(last->later_blocks, ranges[i].later_blocks);
	}
	for (uint32_t i = 0; i < kept; i++)
		blocks += ranges[i].blocks;
	for (uint32_t i = 0; i < kept; i++) {
		ranges[i].object_blocks = blocks;
		ranges[i].later_blocks = min_u64(ranges[i].later_blocks, blocks - ranges[i].blocks);
	}
	return kept;
}

static int hint(struct pool *pool, const char *name, const struct pool_range *given, uint32_t count,
		enum lifetime lifetime, struct error *error)
{
	struct volume *volume;
	const int result = volumes_find_writable(pool, name, &volume, error)
				   ?: check_ranges(volume, given, count, error);

	if (result)
		return result;
	if (lifetime > LIFETIME_LONG)
		return error_set(error, -EINVAL, "a lifetime is short, medium or long");

	struct object_range *const ranges = wait_allocate(count * sizeof(*ranges));

	/* A block that two objects share goes with the one that ends in it. */
	for (uint32_t i = 0; i < count; i++) {
		const uint64_t end = divide_up(given[i].offset_bytes + given[i].bytes, BLOCK_BYTES);
		const uint64_t address =
			min_u64(divide_up(given[i].offset_bytes, BLOCK_BYTES), end - 1);

		ranges[i] = (struct object_range){ .volume = volume_description(volume)->id,
						   .address = address,
						   .blocks = end - address,
						   .lifetime = lifetime };
	}
	objects_add(volume_set_objects(&pool->set), ranges, make_object(ranges, count),
		    MAX_HINTED_RANGES);
	hinted_save_later(&pool->set);
	platform_free(ranges);
	return 0;
}

int pool_hint_volume(struct pool *pool, const char *name, const struct pool_range *ranges,
		     uint32_t count, enum lifetime lifetime, struct error *error)
{
	return pool_begin_change(pool, error)
		       ?: pool_end_change(pool, hint(pool, name, ranges, count, lifetime, error));
}
