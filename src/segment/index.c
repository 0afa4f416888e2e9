#include "segment/index.h"

#include <string.h>

#include "runtime/platform.h"
#include "segment/fetch.h"
#include "segment/walk.h"

#define FOOTER_READ_BLOCKS 32

struct checksum_page {
	struct cache_entry cached;
	struct store *store;
	struct checksum_page *next; /* in its bucket */
	const struct segment *segment;
	uint32_t number;
	uint32_t checksums[FOOTER_PAGE_CHECKSUMS];
};

/* Where the page is linked from, or where it would be. */
static struct checksum_page **find(const struct store *store, const struct segment *segment,
				   uint32_t number)
{
	const uint32_t hash = segment->shape.id * UINT32_C(0x9e3779b1) + number;
	struct checksum_page **link = &store->checksum_buckets[hash % store->checksum_bucket_count];

	while (*link && ((*link)->segment != segment || (*link)->number != number))
		link = &(*link)->next;
	return link;
}

static bool evict(struct cache_entry *cached)
{
	struct checksum_page *const page = CONTAINER_OF(cached, struct checksum_page, cached);

	*find(page->store, page->segment, page->number) = page->next;
	cache_forget(&page->store->cache, cached, sizeof(*page));
	platform_free(page);
	return true;
}

/* Caches a copy, if there is memory for one. */
static void remember(struct store *store, const struct segment *segment, uint32_t number,
		     const uint32_t *checksums, uint32_t count)
{
	cache_trim(&store->cache);

	struct checksum_page **const link = find(store, segment, number);
	struct checksum_page *const page = *link ? NULL : platform_allocate(sizeof(*page));

	if (!page)
		return;
	page->cached.evict = evict;
	page->store = store;
	page->segment = segment;
	page->number = number;
	memcpy(page->checksums, checksums, count * sizeof(*checksums));
	*link = page;
	cache_add(&store->cache, &page->cached, sizeof(*page));
}

static void free_arrays(struct segment *segment)
{
	platform_free(segment->checksums);
	platform_free(segment->entries);
	segment->checksums = NULL;
	segment->entries = NULL;
	segment->entry_capacity = 0;
}

void index_close(struct store *store, struct segment *segment)
{
	const uint32_t length = segment->state.length;

	platform_free(segment->entries);
	segment->entries = NULL;
	if (!segment->state.has_footer)
		return;
	for (uint32_t first = 0; first < length; first += FOOTER_PAGE_CHECKSUMS)
		remember(store, segment, first / FOOTER_PAGE_CHECKSUMS, &segment->checksums[first],
			 min_u32(FOOTER_PAGE_CHECKSUMS, length - first));
	free_arrays(segment);
}

void index_forget(struct store *store, struct segment *segment)
{
	for (uint32_t first = 0; first < shape_blocks(&segment->shape);
	     first += FOOTER_PAGE_CHECKSUMS) {
		struct checksum_page *const page =
			*find(store, segment, first / FOOTER_PAGE_CHECKSUMS);

		if (page)
			evict(&page->cached);
	}
	free_arrays(segment);
}

static bool read_footer(struct store *store, struct segment *segment, uint32_t page, uint32_t count,
			uint8_t *buffer)
{
	const struct footer expected = index_footer(segment);
	const struct fetch fetch = { .segment = segment,
				     .position = expected.length + page,
				     .blocks = count,
				     .buffer = buffer };
	struct footer found;

	if (!segment->state.has_footer || fetch.position + count > shape_blocks(&segment->shape) ||
	    fetch_run(store, &fetch))
		return false;
	for (uint32_t i = 0; i < count; i++)
		if (footer_decode(&found, buffer + i * BLOCK_BYTES) ||
		    found.length != expected.length || found.entry_count != expected.entry_count)
			return false;
	return true;
}

/* Out of line, to keep its blocks off the stack of every read. */
static __attribute__((noinline)) bool load_page(struct store *store, struct segment *segment,
						uint32_t position, uint32_t blocks,
						uint32_t *checksums)
{
	_Alignas(BLOCK_BYTES) uint8_t block[BLOCK_BYTES];
	const struct footer footer = index_footer(segment);
	const uint32_t number = position / FOOTER_PAGE_CHECKSUMS;
	uint32_t all[FOOTER_PAGE_CHECKSUMS];

	if (!read_footer(store, segment, footer_entry_pages(&footer) + number, 1, block))
		return false;
	footer_decode_checksums(all, block);
	memcpy(checksums, &all[position % FOOTER_PAGE_CHECKSUMS], blocks * sizeof(*checksums));
	remember(store, segment, number, all, FOOTER_PAGE_CHECKSUMS);
	return true;
}

static void copy_checksums(const struct store *store, const struct record *record,
			   uint32_t *checksums)
{
	const uint32_t first = record->position + 1;

	checksums[record->position] = record->checksum;
	memcpy(&checksums[first], record->checksums,
	       record->summary.block_count * sizeof(uint32_t));
	for (uint32_t padding = first + record->summary.block_count; padding < record->summary.next;
	     padding++)
		checksums[padding] = store->zero_checksum;
}

/* Only one task walks a segment; the others wait for its result. */
static __attribute__((noinline)) void load_from_summaries(struct store *store,
							  struct segment *segment)
{
	struct walk walk;

	if (segment->loading) {
		while (segment->loading)
			condition_wait(&store->progress);
		return;
	}
	segment->loading = true;

	const uint32_t length = segment->state.length;
	uint32_t *const checksums = wait_allocate(shape_blocks(&segment->shape) * sizeof(uint32_t));

	walk_init(&walk, store, segment, 0, length);
	while (walk_next(&walk))
		copy_checksums(store, &walk.record, checksums);
	platform_free(segment->checksums);
	segment->checksums = checksums;
	segment->checksums_partial = walk.first_gap != POSITION_NONE || walk.position < length;
	segment->loading = false;
	condition_broadcast(&store->progress);
}

static bool from_footer(struct store *store, struct segment *segment, uint32_t position,
			uint32_t blocks, uint32_t *checksums)
{
	while (blocks) {
		const uint32_t offset = position % FOOTER_PAGE_CHECKSUMS;
		const uint32_t count = min_u32(blocks, FOOTER_PAGE_CHECKSUMS - offset);
		struct checksum_page *const page =
			*find(store, segment, position / FOOTER_PAGE_CHECKSUMS);

		if (page) {
			page->cached.chances = 1;
			memcpy(checksums, &page->checksums[offset], count * sizeof(*checksums));
		} else if (!segment->state.has_footer ||
			   !load_page(store, segment, position, count, checksums)) {
			return false;
		}
		position += count;
		checksums += count;
		blocks -= count;
	}
	return true;
}

/* A summary that could not be read leaves zeroes, and may be readable on another try. */
static bool in_memory(const struct segment *segment, uint32_t position, uint32_t blocks)
{
	for (uint32_t i = 0; segment->checksums && segment->checksums_partial && i < blocks; i++)
		if (!segment->checksums[position + i])
			return false;
	return segment->checksums != NULL;
}

void index_checksums(struct store *store, struct segment *segment, uint32_t position,
		     uint32_t blocks, uint32_t *checksums)
{
	if (!in_memory(segment, position, blocks)) {
		if (from_footer(store, segment, position, blocks, checksums))
			return;
		load_from_summaries(store, segment);
	}
	memcpy(checksums, &segment->checksums[position], blocks * sizeof(*checksums));
}

void entry_list_add(struct entry_list *list, const struct entry *entries, size_t count)
{
	list->entries =
		wait_grow(list->entries, &list->capacity, list->count + count, sizeof(*entries));
	memcpy(&list->entries[list->count], entries, count * sizeof(*entries));
	list->count += count;
}

static bool entries_from_footer(struct store *store, struct segment *segment, uint32_t first,
				uint32_t pages, struct entry_list *list)
{
	const struct footer footer = index_footer(segment);
	uint8_t *const buffer = wait_allocate_blocks(min_u32(FOOTER_READ_BLOCKS, pages));
	struct entry entries[FOOTER_PAGE_ENTRIES];
	bool whole = true;

	for (uint32_t page = first; page < pages && whole; page++) {
		const uint32_t index = (page - first) % FOOTER_READ_BLOCKS;

		if (!index && !read_footer(store, segment, page,
					   min_u32(FOOTER_READ_BLOCKS, pages - page), buffer)) {
			whole = false;
			break;
		}

		const int count =
			footer_decode_entries(&footer, page, entries, buffer + index * BLOCK_BYTES);

		whole = count > 0;
		if (whole)
			entry_list_add(list, entries, (size_t)count);
	}
	platform_free(buffer);
	return whole;
}

int index_entries(struct store *store, struct segment *segment, struct entry_list *list)
{
	uint32_t page = 0;

	return index_some_entries(store, segment, &page, MAX_SEGMENT_BLOCKS, list);
}

int index_some_entries(struct store *store, struct segment *segment, uint32_t *page, uint32_t count,
		       struct entry_list *list)
{
	const struct footer footer = index_footer(segment);
	const uint32_t first = *page, end = min_u32(first + count, footer_entry_pages(&footer));
	struct walk walk;

	list->count = 0;
	*page = end < footer_entry_pages(&footer) ? end : 0;
	if (segment->state.has_footer && entries_from_footer(store, segment, first, end, list))
		return 0;
	*page = 0;
	list->count = 0;
	walk_init(&walk, store, segment, 0, segment->state.length);
	while (walk_next(&walk))
		entry_list_add(list, walk.record.entries, walk.record.summary.entry_count);
	if (walk.first_gap != POSITION_NONE ||
	    walk.position + shape_stripe_blocks(&segment->shape) <= walk.limit)
		return -EIO;
	return 0;
}

void index_encode_footer(const struct segment *segment, uint32_t page, void *block)
{
	const struct footer footer = index_footer(segment);

	footer_encode(&footer, page, segment->entries, segment->checksums, block);
}

uint32_t index_footer_span(const struct segment *segment)
{
	const struct footer footer = index_footer(segment);
	const uint32_t stripe = shape_stripe_blocks(&segment->shape);
	const uint32_t left = shape_blocks(&segment->shape) - footer.length;
	const uint32_t blocks = (uint32_t)round_up(footer_blocks(&footer), stripe);

	/* Salvage finds a footer at once if it reaches the segment's last block. */
	return left <= blocks + 2 * stripe ? left : blocks;
}
