#include "segment/index.h"

#include <string.h>

#include "runtime/platform.h"
#include "segment/fetch.h"
#include "segment/walk.h"

#define FOOTER_READ_BLOCKS 32

/* What reads need of a footer. Both are cached by the page. */
enum part {
	PART_CHECKSUMS,
	PART_ORDER,
};

struct checksum_page {
	struct cache_entry cached;
	struct store *store;
	struct checksum_page *next; /* in its bucket */
	const struct segment *segment;
	uint32_t number;
	uint8_t bytes[FOOTER_ROOM_BYTES];
};

static uint32_t checksum_pages(uint32_t blocks)
{
	return (uint32_t)divide_up(blocks, FOOTER_PAGE_CHECKSUMS);
}

/* The number under which a page is cached. */
static uint32_t page_number(const struct segment *segment, enum part part, uint32_t page)
{
	return part == PART_ORDER ? checksum_pages(shape_blocks(&segment->shape)) + page : page;
}

static struct checksum_page **bucket_of(const struct store *store, const struct segment *segment,
					uint32_t number)
{
	const uint32_t hash = segment->shape.id * UINT32_C(0x9e3779b1) + number;

	return &store->checksum_buckets[hash % store->checksum_bucket_count];
}

/* Where the page is linked from, or where it would be. */
static struct checksum_page **find(const struct store *store, const struct segment *segment,
				   uint32_t number)
{
	struct checksum_page **link = bucket_of(store, segment, number);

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
		     const void *bytes, uint32_t count)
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
	memcpy(page->bytes, bytes, count);
	*link = page;
	cache_add(&store->cache, &page->cached, sizeof(*page));
}

static void free_arrays(struct segment *segment)
{
	platform_free(segment->checksums);
	platform_free(segment->order);
	platform_free(segment->entries);
	segment->checksums = NULL;
	segment->order = NULL;
	segment->entries = NULL;
	segment->entry_capacity = 0;
}

static void remember_part(struct store *store, const struct segment *segment, enum part part,
			  const void *bytes, uint32_t count)
{
	for (uint32_t done = 0; done < count; done += FOOTER_ROOM_BYTES)
		remember(store, segment, page_number(segment, part, done / FOOTER_ROOM_BYTES),
			 (const uint8_t *)bytes + done, min_u32(FOOTER_ROOM_BYTES, count - done));
}

void index_close(struct store *store, struct segment *segment)
{
	const uint32_t length = segment->state.length;

	platform_free(segment->entries);
	segment->entries = NULL;
	if (!segment->state.has_footer)
		return;
	remember_part(store, segment, PART_CHECKSUMS, segment->checksums, length * CHECKSUM_BYTES);
	remember_part(store, segment, PART_ORDER, segment->order,
		      order_bytes(&segment->shape, length));
	free_arrays(segment);
}

void index_forget(struct store *store, struct segment *segment)
{
	const uint32_t table_bytes = order_bytes(&segment->shape, shape_blocks(&segment->shape));
	const uint32_t end = page_number(segment, PART_ORDER,
					 (uint32_t)divide_up(table_bytes, FOOTER_ROOM_BYTES));

	for (uint32_t number = 0; number < end; number++) {
		struct checksum_page *const page = *find(store, segment, number);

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
		    !footer_equal(&found, &expected))
			return false;
	return true;
}

/* Out of line, to keep its blocks off the stack of every read. */
static __attribute__((noinline)) bool load_page(struct store *store, struct segment *segment,
						enum part part, uint32_t offset, uint32_t count,
						uint8_t *bytes)
{
	_Alignas(BLOCK_BYTES) uint8_t block[BLOCK_BYTES];
	const struct footer footer = index_footer(segment);
	const uint32_t page = offset / FOOTER_ROOM_BYTES;
	const uint32_t first = part == PART_ORDER ? footer_blocks(&footer) : 0;
	uint32_t checksums[FOOTER_PAGE_CHECKSUMS];
	const uint8_t *const body = part == PART_ORDER ? block + FOOTER_BODY : (uint8_t *)checksums;

	if (!read_footer(store, segment, first + page, 1, block))
		return false;
	if (part == PART_CHECKSUMS)
		footer_decode_checksums(checksums, block);
	memcpy(bytes, body + offset % FOOTER_ROOM_BYTES, count);
	remember(store, segment, page_number(segment, part, page), body, FOOTER_ROOM_BYTES);
	return true;
}

void index_note_order(struct segment *segment, uint32_t start, uint32_t end, const uint8_t *table)
{
	const struct shape *const shape = &segment->shape;

	if (!shape->appended)
		return;
	if (!segment->order)
		segment->order = wait_allocate(order_bytes(shape, shape_blocks(shape)));
	memcpy(segment->order + order_bytes(shape, start), table, order_bytes(shape, end - start));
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
	while (walk_next(&walk)) {
		copy_checksums(store, &walk.record, checksums);
		index_note_order(segment, walk.record.position, walk.position, walk.record.order);
	}
	platform_free(segment->checksums);
	segment->checksums = checksums;
	segment->checksums_partial = walk.first_gap != POSITION_NONE || walk.position < length;
	segment->loading = false;
	condition_broadcast(&store->progress);
}

/* `offset` and `count` are in bytes. */
static bool from_footer(struct store *store, struct segment *segment, enum part part,
			uint32_t offset, uint32_t count, uint8_t *bytes)
{
	while (count) {
		const uint32_t within = offset % FOOTER_ROOM_BYTES;
		const uint32_t step = min_u32(count, FOOTER_ROOM_BYTES - within);
		struct checksum_page *const page = *find(
			store, segment, page_number(segment, part, offset / FOOTER_ROOM_BYTES));

		if (page) {
			page->cached.chances = 1;
			memcpy(bytes, &page->bytes[within], step);
		} else if (!segment->state.has_footer ||
			   !load_page(store, segment, part, offset, step, bytes)) {
			return false;
		}
		offset += step;
		bytes += step;
		count -= step;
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

bool index_prefetch(const struct store *store, const struct segment *segment, uint32_t position)
{
	if (segment->checksums) {
		__builtin_prefetch(&segment->checksums[position]);
		return true;
	}

	const struct checksum_page *const page =
		*bucket_of(store, segment, position / FOOTER_PAGE_CHECKSUMS);

	if (page) {
		__builtin_prefetch(page);
		__builtin_prefetch(&page->number);
		__builtin_prefetch(&page->bytes[position % FOOTER_PAGE_CHECKSUMS * CHECKSUM_BYTES]);
	}
	return page != NULL;
}

void index_checksums(struct store *store, struct segment *segment, uint32_t position,
		     uint32_t blocks, uint32_t *checksums)
{
	if (!in_memory(segment, position, blocks)) {
		if (from_footer(store, segment, PART_CHECKSUMS, position * CHECKSUM_BYTES,
				blocks * CHECKSUM_BYTES, (uint8_t *)checksums))
			return;
		load_from_summaries(store, segment);
	}
	memcpy(checksums, &segment->checksums[position], blocks * sizeof(*checksums));
}

static bool order_in_memory(const struct segment *segment, uint32_t offset, uint32_t count)
{
	return segment->order && !memchr(segment->order + offset, ORDER_UNKNOWN, count);
}

void index_order(struct store *store, struct segment *segment, uint32_t first_row, uint32_t rows,
		 uint8_t *table)
{
	const uint32_t width = parity_width(segment->shape.parity), offset = first_row * width;
	const uint32_t end = order_bytes(&segment->shape, segment->state.length);
	const uint32_t count = rows * width;
	const uint32_t recorded = min_u32(count, end - min_u32(end, offset));

	/* What follows the records is the footer, which is written in order. */
	memset(table + recorded, ORDER_IN_PLACE, count - recorded);
	if (!order_in_memory(segment, offset, recorded)) {
		if (from_footer(store, segment, PART_ORDER, offset, recorded, table))
			return;
		load_from_summaries(store, segment);
		memset(table, ORDER_UNKNOWN, recorded);
	}
	/* Or it is a tail that was cut off, and that a read may still be busy with. */
	for (uint32_t i = 0; segment->order && i < count; i++)
		table[i] = i < recorded ? segment->order[offset + i]
					: segment->order[offset + i] ?: ORDER_IN_PLACE;
}

uint32_t index_cut_row(struct store *store, struct segment *segment, uint32_t row)
{
	const struct shape *const shape = &segment->shape;
	const uint32_t first = row - min_u32(row, ORDER_GROUP_ROWS);

	if (!shape->appended)
		return row;

	uint8_t table[ORDER_GROUP_ROWS * MAX_WIDTH] = { ORDER_UNKNOWN };

	index_order(store, segment, first, row - first, table);
	/* A group that is out of order has its first row last. */
	for (uint32_t head = first; head < row; head++) {
		const uint32_t place =
			order_place(table[(size_t)(head - first) * parity_width(shape->parity)],
				    head, shape->rows);

		if (place != ROW_NONE && place >= row)
			return head;
	}
	return row;
}

void entry_list_add(struct entry_list *list, const struct entry *entries, size_t count)
{
	list->entries =
		wait_grow(list->entries, &list->capacity, list->count + count, sizeof(*entries));
	memcpy(&list->entries[list->count], entries, count * sizeof(*entries));
	list->count += count;
}

static bool add_page(const struct footer *footer, uint32_t page, const uint8_t *block,
		     struct entry_list *list)
{
	struct unpacker unpacker = footer_entries(footer, page, block);
	int result;

	while ((result = footer_next_entry(footer, &unpacker)) == 1)
		entry_list_add(list, &unpacker.entry, 1);
	return !result;
}

/* Advances `*page`, which counts from the first that may have entries. */
static bool entries_from_footer(struct store *store, struct segment *segment, uint32_t *page,
				uint32_t count, struct entry_list *list)
{
	const struct footer footer = index_footer(segment);
	const uint32_t pages = footer_entry_pages(&footer);
	const uint32_t batch = (uint32_t)clamp_u64(
		(uint64_t)count * pages / max_u32(footer.entry_count, 1), 1, FOOTER_READ_BLOCKS);
	uint8_t *const buffer = wait_allocate_blocks(clamp_u64(pages, 1, batch));
	const bool from_start = !*page;
	bool whole = true;

	for (uint32_t done = 0; whole && *page < pages && list->count < count; done++, ++*page) {
		const uint32_t number = footer_first_entry_page(&footer) + *page;

		whole = (done % batch || read_footer(store, segment, number,
						     min_u32(batch, pages - *page), buffer)) &&
			add_page(&footer, number, buffer + done % batch * BLOCK_BYTES, list);
	}
	platform_free(buffer);
	if (*page < pages)
		return whole;
	*page = 0;
	return whole && (!from_start || list->count == footer.entry_count);
}

int index_entries(struct store *store, struct segment *segment, struct entry_list *list)
{
	uint32_t page = 0;

	return index_some_entries(store, segment, &page, UINT32_MAX, list);
}

int index_some_entries(struct store *store, struct segment *segment, uint32_t *page, uint32_t count,
		       struct entry_list *list)
{
	struct walk walk;

	list->count = 0;
	if (segment->state.has_footer && entries_from_footer(store, segment, page, count, list))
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

void index_encode_footer(const struct segment *segment, uint32_t page, uint32_t *packed,
			 void *block)
{
	const struct footer footer = index_footer(segment);

	footer_encode(&footer, page, segment->entries, packed, segment->checksums, block);
	if (page < footer_blocks(&footer) || page >= order_footer_blocks(&segment->shape, &footer))
		return;

	const uint32_t offset = (page - footer_blocks(&footer)) * FOOTER_ROOM_BYTES;

	memcpy((uint8_t *)block + FOOTER_BODY, segment->order + offset,
	       min_u32(FOOTER_ROOM_BYTES, order_bytes(&segment->shape, footer.length) - offset));
}

uint32_t index_footer_span(const struct segment *segment)
{
	const struct footer footer = index_footer(segment);
	const uint32_t stripe = shape_stripe_blocks(&segment->shape);
	const uint32_t left = shape_blocks(&segment->shape) - footer.length;
	const uint32_t blocks =
		(uint32_t)round_up(order_footer_blocks(&segment->shape, &footer), stripe);

	/* Salvage finds a footer at once if it reaches the segment's last block. */
	return left <= blocks + 2 * stripe ? left : blocks;
}
