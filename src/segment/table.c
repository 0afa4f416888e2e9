#include "segment/table.h"

#include <string.h>

#include "runtime/platform.h"

int table_reserve(struct store *store, uint32_t count)
{
	struct segment_table *const table = &store_segments(store)->table;

	if (count <= table->capacity)
		return 0;

	const uint32_t capacity =
		(uint32_t)round_up(max_u32(count, min_u32(table->capacity / 2 * 3, MAX_SEGMENTS)),
				   TABLE_PAGE_SEGMENTS);
	struct segment **const segments = platform_allocate(capacity * sizeof(void *));
	struct table_page *const pages =
		platform_allocate(capacity / TABLE_PAGE_SEGMENTS * sizeof(*pages));

	if (!segments || !pages) {
		platform_free(segments);
		platform_free(pages);
		return -ENOMEM;
	}
	if (table->capacity) {
		memcpy(segments, table->segments, table->capacity * sizeof(void *));
		memcpy(pages, table->pages, table->capacity / TABLE_PAGE_SEGMENTS * sizeof(*pages));
	}
	platform_free(table->segments);
	platform_free(table->pages);
	table->segments = segments;
	table->pages = pages;
	table->capacity = capacity;
	return 0;
}

int table_free_id(struct store *store)
{
	struct segment_table *const table = &store_segments(store)->table;

	table->lowest_free = max_u32(table->lowest_free, 1);
	while (table_segment(store, table->lowest_free))
		table->lowest_free++;
	if (table->lowest_free > MAX_SEGMENTS)
		return -ENOSPC;
	return table_reserve(store, table->lowest_free + 1) ?: (int)table->lowest_free;
}

struct segment *table_next_dead(const struct store *store, const struct segment *segment)
{
	const struct list *const head = &store_segments(store)->dead;
	struct list *const next = segment ? segment->link.next : head->next;

	return next == head ? NULL : CONTAINER_OF(next, struct segment, link);
}

uint32_t table_dead_count(const struct store *store)
{
	return store_segments(store)->dead_segments;
}

uint32_t table_page_count(const struct store *store)
{
	return table_id_limit(store) / TABLE_PAGE_SEGMENTS;
}

struct table_page table_page(const struct store *store, uint32_t number)
{
	return store_segments(store)->table.pages[number];
}

void table_place_page(struct store *store, uint32_t number, location_t location)
{
	store_segments(store)->table.pages[number] = (struct table_page){ location, false };
}

void table_dirty_page(struct store *store, uint32_t number)
{
	store_segments(store)->table.pages[number].dirty = true;
}

uint64_t table_next_serial(const struct store *store)
{
	return store_segments(store)->next_serial;
}

uint64_t table_next_sequence(const struct store *store)
{
	return store_segments(store)->next_sequence;
}

uint64_t table_take_sequence(struct store *store)
{
	return store_segments(store)->next_sequence++;
}

void table_skip_to(struct store *store, uint64_t serial, uint64_t sequence)
{
	struct segment_set *const set = store_segments(store);

	set->next_serial = max_u64(set->next_serial, serial);
	set->next_sequence = max_u64(set->next_sequence, sequence);
}

uint64_t table_checkpointed_serial(const struct store *store)
{
	return store_segments(store)->checkpointed_serial;
}

void table_note_checkpointed(struct store *store, uint64_t serial)
{
	store_segments(store)->checkpointed_serial = serial;
}

uint64_t table_generation(const struct store *store)
{
	return store_segments(store)->generation;
}
