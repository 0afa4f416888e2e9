/* Taking users' hints: checking their ranges, and making objects of them. */
#include "pool/admin/volumes.h"
#include "runtime/platform.h"
#include "runtime/sort.h"
#include "space/space.h"

/* Of the room for a checkpoint, every one of which holds the whole table. */
#define ROOM_DIVISOR 8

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

	sort_by_key(ranges, count, sizeof(*ranges), address_key);
	for (uint32_t i = 1; i < count; i++) {
		struct object_range *const last = &ranges[kept - 1];

		if (ranges[i].address > last->address + last->blocks)
			ranges[kept++] = ranges[i];
		else
			last->blocks = max_u64(last->blocks, ranges[i].address + ranges[i].blocks -
								     last->address);
	}
	for (uint32_t i = 0; i < kept; i++)
		blocks += ranges[i].blocks;
	for (uint32_t i = 0; i < kept; i++)
		ranges[i].object_blocks = blocks;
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
	const uint64_t room = space_checkpoint_pages(&pool->store) * BLOCK_PAYLOAD_BYTES /
			      ROOM_DIVISOR / OBJECT_RANGE_BYTES;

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

	const bool changed =
		objects_add(volume_set_objects(&pool->set), ranges, make_object(ranges, count),
			    (uint32_t)min_u64(room, MAX_HINTED_RANGES));

	platform_free(ranges);
	return pool_explain(pool, changed ? store_checkpoint(&pool->store) : 0, "keep the hint",
			    error);
}

int pool_hint_volume(struct pool *pool, const char *name, const struct pool_range *ranges,
		     uint32_t count, enum lifetime lifetime, struct error *error)
{
	return pool_begin_change(pool, error)
		       ?: pool_end_change(pool, hint(pool, name, ranges, count, lifetime, error));
}
