/*
 * All that a map needs of the engine below it: segments that keep accounts, and pages kept in
 * memory. It is linked in place of store/ and segment/.
 */
#pragma once

#include "map/map.h"

/* Data lies in the segments from 1, and pages in those that follow. */
#define MAP_STORE_DATA_SEGMENTS 40
#define MAP_STORE_SEGMENTS 256

struct segment_counts {
	uint64_t live_blocks, zeroed_blocks;
};

void map_store_init(struct map_set *set, uint64_t cache_bytes);
void map_store_free(struct map_set *set);

uint32_t map_store_group(uint32_t segment);
struct segment_counts map_store_counts(uint32_t segment);
uint64_t map_store_cached_bytes(void);

/* Evicts every page that will go. */
void map_store_empty_cache(void);

/* Has `function` called in the middle of every read, where other tasks would run. */
void map_store_during_reads(void (*function)(void));

/* Freezes the map into an unused segment, and returns that. */
uint32_t map_store_freeze(struct map *map);

/* Whatever still points at the segment's pages can no longer be read. */
void map_store_discard(uint32_t segment);
