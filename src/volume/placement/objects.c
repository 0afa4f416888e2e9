#include "volume/placement/objects.h"

#include <string.h>

#include "runtime/platform.h"
#include "runtime/wait.h"

/* The first range that ends after the address. */
static size_t search(const struct objects *objects, uint32_t volume, uint64_t address)
{
	size_t low = 0;

	for (size_t high = objects->count; low < high;) {
		const size_t middle = (low + high) / 2;

		if (object_range_precedes(&objects->ranges[middle], volume, address))
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

static bool starts_before(const struct objects *objects, size_t index, uint32_t volume,
			  uint64_t end)
{
	return index < objects->count && objects->ranges[index].volume == volume &&
	       objects->ranges[index].address < end;
}

/* Turns the places from `first` to `end` into `count` places. */
static void splice(struct objects *objects, size_t first, size_t end, size_t count)
{
	if (end - first == count)
		return;
	memmove(&objects->ranges[first + count], &objects->ranges[end],
		(objects->count - end) * sizeof(struct object_range));
	objects->count = objects->count - (end - first) + count;
}

static void make_room(struct objects *objects, size_t count)
{
	objects->ranges = wait_grow(objects->ranges, &objects->capacity, objects->count + count,
				    sizeof(struct object_range));
}

void objects_load(struct objects *objects, const struct object_range *ranges, uint32_t count)
{
	make_room(objects, count);
	for (uint32_t i = 0; i < count; i++) {
		objects->ranges[objects->count++] = ranges[i];
		objects->last_object = max_u32(objects->last_object, ranges[i].object);
	}
}

void objects_free(struct objects *objects)
{
	platform_free(objects->ranges);
}

static bool has(const struct objects *objects, const struct object_range *ranges, uint32_t count)
{
	uint32_t object = 0;

	for (const struct object_range *wanted = ranges; wanted < ranges + count; wanted++) {
		uint64_t blocks = wanted->blocks;
		const struct object_range *const found =
			objects_find(objects, wanted->volume, wanted->address, &blocks);

		if (!found || found->address != wanted->address ||
		    found->blocks != wanted->blocks ||
		    found->object_blocks != wanted->object_blocks ||
		    found->lifetime != wanted->lifetime || (object && found->object != object))
			return false;
		object = found->object;
	}
	return true;
}

static void drop_oldest(struct objects *objects)
{
	uint32_t oldest = UINT32_MAX;
	size_t kept = 0;

	for (size_t i = 0; i < objects->count; i++)
		oldest = min_u32(oldest, objects->ranges[i].object);
	for (size_t i = 0; i < objects->count; i++)
		if (objects->ranges[i].object != oldest)
			objects->ranges[kept++] = objects->ranges[i];
	objects->count = kept;
}

bool objects_add(struct objects *objects, const struct object_range *ranges, uint32_t count,
		 uint32_t most)
{
	make_room(objects, count);
	if (has(objects, ranges, count))
		return false;
	if (objects->last_object == UINT32_MAX)
		objects->count = objects->last_object = 0;
	objects->last_object++;
	for (const struct object_range *range = ranges; range < ranges + count; range++) {
		const size_t first = search(objects, range->volume, range->address);
		size_t end = first;

		while (starts_before(objects, end, range->volume, range->address + range->blocks))
			end++;
		splice(objects, first, end, 1);
		objects->ranges[first] = *range;
		objects->ranges[first].object = objects->last_object;
	}
	while (objects->count > max_u32(most, count))
		drop_oldest(objects);
	return true;
}

void objects_drop(struct objects *objects, uint32_t volume, uint64_t address, uint64_t end)
{
	size_t first = search(objects, volume, address);

	first += starts_before(objects, first, volume, address);
	splice(objects, first, max_u64(first, search(objects, volume, end)), 0);
}

const struct object_range *objects_find(const struct objects *objects, uint32_t volume,
					uint64_t address, uint64_t *blocks)
{
	const size_t index = search(objects, volume, address);

	if (!starts_before(objects, index, volume, address + *blocks))
		return NULL;

	const struct object_range *const range = &objects->ranges[index];

	if (range->address > address) {
		*blocks = range->address - address;
		return NULL;
	}
	*blocks = min_u64(*blocks, range->address + range->blocks - address);
	return range;
}

uint32_t objects_count_ranges(const struct objects *objects, uint32_t volume)
{
	return (uint32_t)(search(objects, volume, MAX_VOLUME_BLOCKS) - search(objects, volume, 0));
}

uint32_t objects_count(const struct objects *objects)
{
	return (uint32_t)objects->count;
}

const struct object_range *objects_at(const struct objects *objects, uint32_t index)
{
	return &objects->ranges[index];
}
