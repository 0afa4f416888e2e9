/* The table of a pool's segments, its pages in checkpoints, and the counters that number things. */
#pragma once

#include "segment/segment.h"
#include "segment/set.h"

/* The reclaimable and the condemned, in the order of their dying. */
#define table_for_each_dead(segment, store)                                                        \
	for (struct segment *segment = table_next_dead(store, NULL); segment;                      \
	     segment = table_next_dead(store, segment))

/* Makes room for ids below `count`. Returns 0 or -ENOMEM. */
int table_reserve(struct store *store, uint32_t count);
/* Returns the lowest unused id, with room made for it, or a negative errno. */
int table_free_id(struct store *store);

struct segment *table_next_dead(const struct store *store, const struct segment *segment);
uint32_t table_dead_count(const struct store *store);

uint32_t table_page_count(const struct store *store);
struct table_page table_page(const struct store *store, uint32_t number);
/* Says where a page lies as it is now, or with a hole that it lies nowhere. */
void table_place_page(struct store *store, uint32_t number, location_t location);
void table_dirty_page(struct store *store, uint32_t number);

/* Serials number segments, and sequence numbers order changes. Neither is ever used twice. */
uint64_t table_next_serial(const struct store *store);
uint64_t table_next_sequence(const struct store *store);
uint64_t table_take_sequence(struct store *store);
/* For recovery: the next will be no lower than these. */
void table_skip_to(struct store *store, uint64_t serial, uint64_t sequence);
/* Segments before this serial are in a durable checkpoint. */
uint64_t table_checkpointed_serial(const struct store *store);
void table_note_checkpointed(struct store *store, uint64_t serial);
/* Counts the times that a remembered location may have gone stale. */
uint64_t table_generation(const struct store *store);

/* No segment has this id or a higher one. */
static inline uint32_t table_id_limit(const struct store *store)
{
	return store_segments(store)->table.capacity;
}

/* NULL if there is none. */
static inline struct segment *table_segment(const struct store *store, uint32_t id)
{
	work_count(1);
	return id < table_id_limit(store) ? store_segments(store)->table.segments[id] : NULL;
}
