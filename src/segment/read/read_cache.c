#include "segment/read/read_cache.h"

#include <string.h>

#include "runtime/platform.h"
#include "segment/allocate.h"
#include "segment/read/index.h"
#include "segment/release.h"
#include "store/health.h"

#define BUCKET_SLOTS 4

/* Of the zones of the cache. */
#define SHARE_DIVISOR 4

/*
 * Of the reads that would fill it. Uniformly random reads of several times as much often come back
 * to a block within those by chance, but seldom within an eighth of them.
 */
#define QUICK_DIVISOR 8
#define FULL_DIVISOR 4

struct read_cache_slot {
	uint64_t key; /* 0 if unused */
	uint64_t number;
};

static uint64_t key_of(uint64_t serial, uint32_t position)
{
	return serial << POSITION_BITS | position;
}

static struct read_cache_slot *bucket_for(const struct read_cache *cache, uint64_t key)
{
	return &cache->index[((hash_u64(key) >> 32) * cache->bucket_count >> 32) * BUCKET_SLOTS];
}

/* The slot that has the key, or else the one with the oldest copy. */
static struct read_cache_slot *slot_for(const struct read_cache *cache, uint64_t key)
{
	struct read_cache_slot *const bucket = bucket_for(cache, key);
	struct read_cache_slot *oldest = bucket;

	for (struct read_cache_slot *slot = bucket; slot < bucket + BUCKET_SLOTS; slot++) {
		if (slot->key == key)
			return slot;
		oldest = slot->number < oldest->number ? slot : oldest;
	}
	return oldest;
}

/* The number of a block's copy, or 0. */
static uint64_t find(const struct store *store, uint64_t key)
{
	const struct read_cache *const cache = &store_segments(store)->read_cache;
	const struct read_cache_slot *const slot =
		cache->index && cache->membership_changes == store_membership_changes(store)
			? slot_for(cache, key)
			: NULL;

	return slot && slot->key == key && slot->number >= cache->first_zone * cache->zone_blocks
		       ? slot->number
		       : 0;
}

static struct column zone_of(const struct read_cache *cache, uint64_t number)
{
	return cache->zones[number / cache->zone_blocks % cache->most_zones];
}

static uint8_t *waiting_block(const struct read_cache *cache, uint64_t number)
{
	return cache->waiting + (number - cache->written) * BLOCK_BYTES;
}

/* The reads are listed with the store's, so that no zone is given up under them. */
static bool read_copies(struct store *store, uint64_t key, uint32_t blocks, uint8_t *buffer)
{
	const struct read_cache *const cache = &store_segments(store)->read_cache;
	struct device_io ios[READ_CACHE_MOST_BLOCKS];
	struct iovec vectors[READ_CACHE_MOST_BLOCKS];
	struct countdown countdown = { 0 };
	struct list link;
	uint32_t count = 0;
	bool whole = true;

	store_begin_read(store, &link);
	for (uint32_t done = 0, run; done < blocks; done += run) {
		const uint64_t number = find(store, key + done);

		run = 1;
		if (number >= cache->written) {
			memcpy(buffer + done * BLOCK_BYTES, waiting_block(cache, number),
			       BLOCK_BYTES);
			continue;
		}
		while (done + run < blocks && number + run < cache->written &&
		       find(store, key + done + run) == number + run)
			run++;

		const struct column zone = zone_of(cache, number);

		whole = number && member_working(store_member(store, zone.slot));
		if (!whole)
			break;
		vectors[count] = (struct iovec){ buffer + done * BLOCK_BYTES, run * BLOCK_BYTES };
		ios[count] = (struct device_io){ .operation = DEVICE_READ,
						 .zone = zone.zone,
						 .offset_blocks =
							 (uint32_t)(number % cache->zone_blocks),
						 .count = run,
						 .vectors = &vectors[count],
						 .vector_count = 1 };
		device_start(member_device(store_member(store, zone.slot)), &ios[count++],
			     &countdown);
	}
	countdown_wait(&countdown);
	store_end_read(store, &link);
	for (uint32_t i = 0; i < count; i++)
		whole &= !ios[i].result;
	return whole;
}

static void forget(struct store *store, uint64_t key, uint32_t blocks)
{
	for (uint32_t i = 0; i < blocks; i++)
		if (find(store, key + i))
			*slot_for(&store_segments(store)->read_cache, key + i) =
				(struct read_cache_slot){ 0 };
}

void read_cache_prefetch(const struct store *store, const struct segment *segment,
			 uint32_t position)
{
	const struct read_cache *const cache = &store_segments(store)->read_cache;
	const uint64_t serial = segment->shape.serial;

	heat_prefetch(&cache->heat, &(struct heat_touch){ .space = serial, .address = position });
	if (!cache->index)
		return;

	const struct read_cache_slot *const bucket = bucket_for(cache, key_of(serial, position));

	__builtin_prefetch(bucket);
	__builtin_prefetch(bucket + BUCKET_SLOTS - 1);
}

bool read_cache_has(const struct store *store, const struct segment *segment, uint32_t position,
		    uint32_t blocks)
{
	for (uint32_t i = 0; i < blocks; i++)
		if (!find(store, key_of(segment->shape.serial, position + i)))
			return false;
	return true;
}

bool read_cache_get(struct store *store, struct segment *segment, uint32_t position,
		    uint32_t blocks, uint8_t *buffer)
{
	const uint64_t key = key_of(segment->shape.serial, position);
	uint32_t checksums[READ_CACHE_MOST_BLOCKS];

	if (!read_cache_has(store, segment, position, blocks))
		return false;

	bool whole = read_copies(store, key, blocks, buffer);

	index_checksums(store, segment, position, blocks, checksums);
	for (uint32_t i = 0; i < blocks && whole; i++)
		whole = block_checksum(buffer + i * BLOCK_BYTES) == checksums[i];
	if (whole)
		store_segments(store)->read_cache.hit_blocks += blocks;
	else
		forget(store, key, blocks);
	return whole;
}

static void free_log(struct read_cache *cache)
{
	platform_free(cache->index);
	platform_free(cache->zones);
	platform_free(cache->waiting);
	cache->index = NULL;
	cache->zones = NULL;
	cache->waiting = NULL;
}

static bool make_log(struct store *store)
{
	struct read_cache *const cache = &store_segments(store)->read_cache;

	cache->bucket_count =
		(uint32_t)clamp_u64(store_cache(store)->limit_bytes / 16 /
					    sizeof(struct read_cache_slot) / BUCKET_SLOTS,
				    1, (uint64_t)cache->most_zones * cache->zone_blocks / 2);
	cache->most_waiting = min_u32(store_batch_blocks(store), 256);
	cache->index = platform_allocate((size_t)cache->bucket_count * BUCKET_SLOTS *
					 sizeof(struct read_cache_slot));
	cache->zones = platform_allocate(cache->most_zones * sizeof(struct column));
	cache->waiting = platform_allocate_blocks(cache->most_waiting);
	cache->first_zone = cache->end_zone = cache->written = cache->end = 0;
	if (!cache->index || !cache->zones || !cache->waiting)
		free_log(cache);
	return cache->index != NULL;
}

static bool write_due(const struct read_cache *cache)
{
	return cache->index && cache->end - cache->written >= cache->most_waiting / 2;
}

static void keep(struct store *store, uint64_t key, const uint8_t *block)
{
	struct read_cache *const cache = &store_segments(store)->read_cache;

	if ((!cache->index && !make_log(store)) || find(store, key) ||
	    cache->end - cache->written + 2 > cache->most_waiting)
		return;
	/* Recovery looks for a header in a zone's first block, so users' data never goes there. */
	if (cache->end % cache->zone_blocks == 0)
		memset(waiting_block(cache, cache->end++), 0, BLOCK_BYTES);
	*slot_for(cache, key) = (struct read_cache_slot){ key, cache->end };
	memcpy(waiting_block(cache, cache->end++), block, BLOCK_BYTES);
	if (write_due(cache))
		store_call_attention(store);
}

/*
 * What comes again only after more than the cache could hold would have left it by then. Once the
 * cache is full a copy costs another its place, and must be the better of the two.
 */
static uint32_t choose_window(const struct read_cache *cache)
{
	const uint64_t blocks =
		min_u64((uint64_t)cache->most_zones * cache->zone_blocks, INT32_MAX);

	return (uint32_t)(cache->index && cache->end >= blocks ? blocks / FULL_DIVISOR : blocks);
}

void read_cache_offer(struct store *store, uint64_t serial, uint32_t position, uint32_t blocks,
		      const uint8_t *data)
{
	struct read_cache *const cache = &store_segments(store)->read_cache;
	struct heat_touch touch = { .space = serial, .window = choose_window(cache) };

	touch.slow = touch.window - touch.window / QUICK_DIVISOR;
	if (!cache->most_zones || cache->membership_changes != store_membership_changes(store))
		return;
	touch.now = cache->clock += blocks;
	for (uint32_t done = 0; done < blocks; done += touch.blocks) {
		touch.address = position + done;
		touch.blocks = heat_cell_blocks(touch.address, blocks - done);
		if (!heat_note(&cache->heat, store_cache(store)->limit_bytes / 128, &touch))
			continue;
		for (uint32_t i = done; i < done + touch.blocks; i++)
			keep(store, key_of(serial, position + i), data + i * BLOCK_BYTES);
	}
}

static void release(struct store *store, struct column zone)
{
	store_await_reads(store);
	release_zone(store, zone);
	member_count_columns(store_member(store, zone.slot), -1);
	store_note_progress(store);
}

/* With the zone that is being written, which is the last, goes all that waits. */
bool read_cache_shrink(struct store *store)
{
	struct read_cache *const cache = &store_segments(store)->read_cache;

	if (!cache->index || cache->first_zone == cache->end_zone)
		return false;

	const struct column zone = cache->zones[cache->first_zone++ % cache->most_zones];

	if (cache->written < cache->first_zone * cache->zone_blocks)
		free_log(cache);
	release(store, zone);
	return true;
}

static void start_afresh(struct store *store)
{
	struct read_cache *const cache = &store_segments(store)->read_cache;
	uint32_t zones = 0;

	/* Nothing is found or kept meanwhile. */
	cache->membership_changes = store_membership_changes(store) - 1;
	while (read_cache_shrink(store))
		continue;
	free_log(cache);
	cache->membership_changes = store_membership_changes(store);
	cache->zone_blocks = UINT32_MAX;
	for (uint32_t slot = 0; slot < store_slots(store); slot++) {
		const struct member_description *const member =
			member_description(store_member(store, slot));

		if (!member_takes_data(store_member(store, slot)) || member->group != CACHE_GROUP)
			continue;
		zones += member->zone_count / SHARE_DIVISOR;
		cache->zone_blocks = min_u32(cache->zone_blocks, member->zone_capacity_blocks);
	}
	cache->most_zones = zones;
}

static int add_zone(struct store *store)
{
	struct read_cache *const cache = &store_segments(store)->read_cache;
	struct column zone;

	if (cache->end_zone - cache->first_zone == cache->most_zones)
		read_cache_shrink(store);
	if (allocate_cache_zone(store, &zone) &&
	    (!read_cache_shrink(store) || allocate_cache_zone(store, &zone)))
		return -ENOSPC;

	struct member *const member = store_member(store, zone.slot);

	/* All that the log holds has been written, so shrinking has not freed it. */
	ASSERT(cache->zones);
	member_count_columns(member, 1);
	cache->zones[cache->end_zone++ % cache->most_zones] = zone;

	const int result = member_ready_zone(member, zone.zone);

	member_begin_write(member, zone.zone, 0);
	return result;
}

static int write_waiting(struct store *store)
{
	struct read_cache *const cache = &store_segments(store)->read_cache;
	const uint32_t offset = (uint32_t)(cache->written % cache->zone_blocks);
	const uint32_t blocks =
		(uint32_t)min_u64(cache->end - cache->written, cache->zone_blocks - offset);

	if (!offset && add_zone(store))
		return -ENOSPC;

	const struct column zone = zone_of(cache, cache->written);
	struct member *const member = store_member(store, zone.slot);

	if (!member_working(member) ||
	    health_note(member, DEVICE_WRITE,
			device_transfer(member_device(member), DEVICE_WRITE, zone.zone, offset,
					blocks, cache->waiting)))
		return -EIO;
	memmove(cache->waiting, cache->waiting + blocks * BLOCK_BYTES,
		(cache->end - cache->written - blocks) * BLOCK_BYTES);
	cache->written += blocks;
	return 0;
}

bool read_cache_tend(struct store *store)
{
	struct read_cache *const cache = &store_segments(store)->read_cache;
	const bool current =
		cache->membership_changes == store_membership_changes(store) && cache->zone_blocks;
	const bool in_use = cache->index != NULL;

	if (current && !write_due(cache))
		return false;
	if (!current || write_waiting(store))
		start_afresh(store);
	return in_use;
}

void read_cache_free(struct store *store)
{
	free_log(&store_segments(store)->read_cache);
	heat_free(&store_segments(store)->read_cache.heat);
}

bool read_cache_exists(const struct store *store)
{
	return store_segments(store)->read_cache.most_zones;
}

uint64_t read_cache_hit_blocks(const struct store *store)
{
	return store_segments(store)->read_cache.hit_blocks;
}
