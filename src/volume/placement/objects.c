#include "volume/placement/objects.h"

#include <string.h>

#include "format/hint.h"
#include "runtime/platform.h"
#include "runtime/wait.h"
#include "runtime/work.h"

#define HINTS_A_STEP 16 /* that can be moved, or looked through */
/* A full table drops up to this part of itself at once, since that takes a pass over it. */
#define DROPPED_DIVISOR 256

static struct object_range *range_at(const struct objects *objects, size_t index)
{
	return &objects->hints[index].range;
}

/* The first range that ends after the address. */
static size_t search(const struct objects *objects, uint32_t volume, uint64_t address)
{
	size_t low = 0;

	for (size_t high = objects->count; low < high;) {
		const size_t middle = (low + high) / 2;

		if (object_range_precedes(range_at(objects, middle), volume, address))
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

static bool starts_before(const struct objects *objects, size_t index, uint32_t volume,
			  uint64_t end)
{
	return index < objects->count && range_at(objects, index)->volume == volume &&
	       range_at(objects, index)->address < end;
}

/* Turns the places from `first` to `end` into `count` places. */
static void splice(struct objects *objects, size_t first, size_t end, size_t count)
{
	if (end - first == count)
		return;
	work_count((objects->count - end) / HINTS_A_STEP);
	memmove(&objects->hints[first + count], &objects->hints[end],
		(objects->count - end) * sizeof(struct hint));
	objects->count = objects->count - (end - first) + count;
}

static void make_room(struct objects *objects, size_t count)
{
	objects->hints = wait_grow(objects->hints, &objects->capacity, objects->count + count,
				   sizeof(struct hint));
}

static void append(struct objects *objects, const struct object_range *range)
{
	make_room(objects, 1);
	objects->hints[objects->count++] = (struct hint){ .range = *range };
	objects->last_object = max_u32(objects->last_object, range->object);
	wait_pace(1);
}

void objects_load(struct objects *objects, const struct object_range *listed, uint32_t count,
		  const void *packed, size_t bytes)
{
	struct codec codec = codec_reader(packed, bytes);
	struct object_range previous = { 0 }, range = { 0 };

	for (uint32_t i = 0; i < count; i++) {
		range = listed[i];
		range.later_blocks = range.object_blocks - range.blocks;
		append(objects, &range);
	}
	for (; !count && codec.used < bytes && objects->count < MAX_HINTED_RANGES;
	     previous = range) {
		hint_code(&codec, &previous, &range);
		if (codec.failed)
			return;
		append(objects, &range);
	}
}

void objects_free(struct objects *objects)
{
	platform_free(objects->hints);
}

size_t objects_most_packed_bytes(const struct objects *objects)
{
	return objects->count * HINT_MOST_BYTES;
}

size_t objects_pack(const struct objects *objects, void *packed, size_t bytes)
{
	struct codec codec = codec_writer(packed, bytes);
	const struct object_range *previous = &(struct object_range){ 0 };

	for (size_t i = 0; i < objects->count && codec.used + HINT_MOST_BYTES <= bytes; i++) {
		hint_code(&codec, previous, range_at(objects, i));
		previous = range_at(objects, i);
		work_count(1);
	}
	ASSERT(!codec.failed);
	return codec.used;
}

/* The newest object stays. */
static void drop_oldest(struct objects *objects, uint32_t most_objects)
{
	uint64_t oldest = UINT32_MAX;
	size_t kept = 0;

	work_count(2 * objects->count / HINTS_A_STEP);
	for (size_t i = 0; i < objects->count; i++)
		oldest = min_u64(oldest, range_at(objects, i)->object);

	const uint64_t first_kept = min_u64(oldest + most_objects, objects->last_object);

	for (size_t i = 0; i < objects->count; i++)
		if (range_at(objects, i)->object >= first_kept)
			objects->hints[kept++] = objects->hints[i];
	objects->count = kept;
}

static void drop_overlapped(struct objects *objects, const struct object_range *ranges,
			    uint32_t count)
{
	const struct object_range *range = ranges;
	size_t next = search(objects, range->volume, range->address), kept = next;

	for (; next < objects->count; next++) {
		const struct object_range *const old = range_at(objects, next);

		while (range < ranges + count &&
		       object_range_precedes(range, old->volume, old->address))
			range++;
		if (range == ranges + count)
			break;
		if (object_range_precedes(old, range->volume, range->address))
			objects->hints[kept++] = objects->hints[next];
	}
	splice(objects, kept, next, 0);
}

/* From the back, so that each hint moves once however many ranges there are. */
static void insert(struct objects *objects, const struct object_range *ranges, uint32_t count)
{
	const size_t total = objects->count + count;

	while (count--) {
		const size_t at = search(objects, ranges[count].volume, ranges[count].address);

		work_count((objects->count - at) / HINTS_A_STEP);
		memmove(&objects->hints[at + count + 1], &objects->hints[at],
			(objects->count - at) * sizeof(struct hint));
		objects->hints[at + count] = (struct hint){ .range = ranges[count] };
		range_at(objects, at + count)->object = objects->last_object;
		objects->count = at;
	}
	objects->count = total;
}

void objects_add(struct objects *objects, const struct object_range *ranges, uint32_t count,
		 uint32_t most)
{
	make_room(objects, count);
	if (objects->last_object == UINT32_MAX)
		objects->count = objects->last_object = 0;
	objects->last_object++;
	drop_overlapped(objects, ranges, count);
	insert(objects, ranges, count);
	while (objects->count > max_u32(most, count)) {
		drop_oldest(objects, most / DROPPED_DIVISOR + 1);
		wait_pace(1);
	}
}

void objects_drop(struct objects *objects, uint32_t volume, uint64_t address, uint64_t end)
{
	size_t first = search(objects, volume, address);
	const size_t last = search(objects, volume, end);

	if (starts_before(objects, first, volume, address)) {
		if (first == last)
			return;
		range_at(objects, first)->blocks = address - range_at(objects, first)->address;
		first++;
	}
	if (starts_before(objects, last, volume, end)) {
		range_at(objects, last)->blocks -= end - range_at(objects, last)->address;
		range_at(objects, last)->address = end;
	}
	splice(objects, first, last, 0);
}

struct hint *objects_find(const struct objects *objects, uint32_t volume, uint64_t address,
			  uint64_t *blocks)
{
	const size_t index = search(objects, volume, address);

	if (!starts_before(objects, index, volume, address + *blocks))
		return NULL;

	const struct object_range *const range = range_at(objects, index);

	if (range->address > address) {
		*blocks = range->address - address;
		return NULL;
	}
	*blocks = min_u64(*blocks, range->address + range->blocks - address);
	return &objects->hints[index];
}

uint32_t objects_list_ranges(const struct objects *objects, const struct object_range *range,
			     struct object_range *ranges, uint32_t most)
{
	const bool alone = range->blocks == range->object_blocks;
	const size_t first = search(objects, range->volume, alone ? range->address : 0);
	const size_t end = alone ? first + 1 : search(objects, range->volume, MAX_VOLUME_BLOCKS);
	uint32_t count = 0;

	work_count((end - first) / HINTS_A_STEP);
	for (size_t i = first; i < end && count < most; i++)
		if (range_at(objects, i)->object == range->object)
			ranges[count++] = *range_at(objects, i);
	return count;
}

uint32_t objects_count_ranges(const struct objects *objects, uint32_t volume)
{
	return (uint32_t)(search(objects, volume, MAX_VOLUME_BLOCKS) - search(objects, volume, 0));
}
