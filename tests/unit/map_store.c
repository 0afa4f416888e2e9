#include "map_store.h"

#include <stdlib.h>

#include "map/map.h"
#include "segment/read/fetch.h"

struct shelf {
	struct segment_counts counts;
	uint8_t *blocks;
	uint32_t capacity, length;
};

static struct store the_store;
static struct segment_set segments;
static struct segment *table[MAP_STORE_SEGMENTS];
static struct shelf shelves[MAP_STORE_SEGMENTS];
static void (*during_reads)(void);

struct segment *segment_account(struct store *store, location_t location, int64_t count)
{
	struct segment *const segment = table_segment(store, location_segment(location));

	if (!segment)
		return NULL;

	struct segment_counts *const counts = &shelves[location_segment(location)].counts;

	if (location_is_data(location))
		counts->live_blocks += (uint64_t)count;
	else
		counts->zeroed_blocks += (uint64_t)count;
	return segment;
}

int fetch_metadata(struct store *store, location_t location, enum block_type type, void *block)
{
	const uint32_t segment = location_segment(location), position = location_position(location);

	if (!table_segment(store, segment) || type != BLOCK_MAP ||
	    position >= shelves[segment].length)
		return -EIO;
	memcpy(block, shelves[segment].blocks + (size_t)position * BLOCK_BYTES, BLOCK_BYTES);
	if (during_reads)
		during_reads();
	return 0;
}

void store_want_checkpoint(struct store *store)
{
	store->checkpoint_wanted = true;
}

void store_await_progress(struct store *store)
{
	condition_wait(&store->progress);
}

void segment_note_moved_out(struct store *store, uint32_t id)
{
	(void)store;
	(void)id;
}

void map_store_init(struct map_set *set, uint64_t cache_bytes)
{
	memset(&the_store, 0, sizeof(the_store));
	memset(shelves, 0, sizeof(shelves));
	during_reads = NULL;
	for (uint32_t id = 1; id < MAP_STORE_SEGMENTS; id++) {
		table[id] = calloc(1, sizeof(struct segment));
		ASSERT(table[id]);
		table[id]->shape.placement.group = (uint8_t)map_store_group(id);
	}
	segments.table = (struct segment_table){ table, .capacity = MAP_STORE_SEGMENTS };
	the_store.segments = &segments;
	cache_init(&the_store.cache, cache_bytes);
	map_set_init(set, &the_store);
}

void map_store_free(struct map_set *set)
{
	map_set_free(set);
	for (uint32_t id = 1; id < MAP_STORE_SEGMENTS; id++) {
		map_store_discard(id);
		free(table[id]);
	}
}

uint32_t map_store_group(uint32_t segment)
{
	return segment % MAX_GROUPS;
}

struct segment_counts map_store_counts(uint32_t segment)
{
	return shelves[segment].counts;
}

uint64_t map_store_cached_bytes(void)
{
	return the_store.cache.used_bytes;
}

void map_store_empty_cache(void)
{
	const uint64_t limit_bytes = the_store.cache.limit_bytes;

	the_store.cache.limit_bytes = 0;
	cache_trim(&the_store.cache);
	the_store.cache.limit_bytes = limit_bytes;
}

void map_store_during_reads(void (*function)(void))
{
	during_reads = function;
}

static location_t place(void *context, uint8_t **block)
{
	struct shelf *const shelf = context;

	ASSERT(shelf->length < shelf->capacity);
	*block = shelf->blocks + (size_t)shelf->length * BLOCK_BYTES;
	shelf->counts.live_blocks++;
	return location_make((uint32_t)(shelf - shelves), shelf->length++);
}

uint32_t map_store_freeze(struct map *map)
{
	uint32_t id = MAP_STORE_DATA_SEGMENTS + 1;

	while (id < MAP_STORE_SEGMENTS && shelves[id].blocks)
		id++;
	ASSERT(id < MAP_STORE_SEGMENTS);
	shelves[id].capacity = map->set->dirty_pages;
	shelves[id].blocks = malloc(max_u64(shelves[id].capacity, 1) * BLOCK_BYTES);
	ASSERT(shelves[id].blocks);
	map_freeze(map, place, &shelves[id]);
	return id;
}

void map_store_discard(uint32_t segment)
{
	free(shelves[segment].blocks);
	shelves[segment].blocks = NULL;
	shelves[segment].length = 0;
}
