#include "segment/read/index.h"

#include <string.h>

#include "runtime/platform.h"
#include "segment/read/fetch.h"
#include "segment/read/walk.h"

#define FOOTER_READ_BLOCKS 32
#define REST_PER_WALK 4
#define NEAR_RECORDS 8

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

	return &store_segments(store)
			->checksum_buckets[hash % store_segments(store)->checksum_bucket_count];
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
	cache_forget(store_cache(page->store), cached, sizeof(*page));
	platform_free(page);
	return true;
}

/* Caches a copy, if there is memory for one. */
static void remember(struct store *store, const struct segment *segment, uint32_t number,
		     const void *bytes, uint32_t count)
{
	cache_trim(store_cache(store));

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
	cache_add(store_cache(store), &page->cached, sizeof(*page));
}

static void free_arrays(struct segment *segment)
{
	platform_free(segment->checksums);
	platform_free(segment->order);
	platform_free(segment->entries);
	segment->checksums = NULL;
	segment->order = NULL;
	segment->entries = NULL;
	segment->entry_capacity = segment->unindexed_length = 0;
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
	segment->unindexed_length = 0;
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
		checksums[padding] = store_zero_checksum(store);
}

/* Makes room for a closed segment's checksums, which are then filled in as they are found. */
static void ready_checksums(struct segment *segment)
{
	if (segment->checksums)
		return;

	uint32_t *const checksums = wait_allocate(shape_blocks(&segment->shape) * sizeof(uint32_t));

	platform_free(segment->checksums ? checksums : NULL);
	segment->checksums_partial |= !segment->checksums;
	segment->checksums = segment->checksums ?: checksums;
}

/*
 * Takes up the records that start between two positions. Returns whether the chain was whole. The
 * segment may be closed meanwhile, and lose its arrays to a footer.
 */
static __attribute__((noinline)) bool load_records(struct store *store, struct segment *segment,
						   uint32_t from, uint32_t limit)
{
	uint32_t entries = 0;
	struct walk walk;

	walk_init(&walk, store, segment, from, limit);
	while (walk_next(&walk)) {
		const struct record *const record = &walk.record;

		index_note_order(segment, record->position, walk.position, record->order);
		if (segment->checksums)
			copy_checksums(store, record, segment->checksums);
		if (!from && record->position < segment->unindexed_length &&
		    walk.first_gap == POSITION_NONE &&
		    entries + record->summary.entry_count <= segment->state.entry_count)
			memcpy(&segment->entries[entries], record->entries,
			       record->summary.entry_count * sizeof(struct entry));
		entries += record->summary.entry_count;
	}
	walk_free(&walk);
	return walk.first_gap == POSITION_NONE && walk.position >= limit;
}

/* Each block under a lost summary would otherwise cost a walk of the whole segment. */
static bool walk_stands(const struct store *store, const struct segment *segment)
{
	return segment->checksums && segment->checksums_partial &&
	       segment->walked_membership == store_membership_changes(store) &&
	       platform_now_ns() < segment->walk_again_ns;
}

/* Only one task walks a whole segment; the others wait for its result. */
static void load_from_summaries(struct store *store, struct segment *segment)
{
	if (segment->loading) {
		while (segment->loading)
			store_await_progress(store);
		return;
	}
	if (walk_stands(store, segment))
		return;
	segment->loading = true;
	segment->walked_membership = store_membership_changes(store);
	ready_checksums(segment);

	const uint64_t began_ns = platform_now_ns();
	const bool whole =
		load_records(store, segment, 0, segment->unindexed_length ?: segment->state.length);

	segment->checksums_partial = !whole;
	segment->unindexed_length = whole ? 0 : segment->unindexed_length;
	segment->walk_again_ns = platform_now_ns() + REST_PER_WALK * (platform_now_ns() - began_ns);
	segment->loading = false;
	store_note_progress(store);
}

/*
 * Where to look for the summary of a block: at the end of the records that are known, if that is
 * near, and otherwise from as far back as a record can reach.
 */
static uint32_t start_of_search(const struct segment *segment, uint32_t position)
{
	const uint32_t least = position - min_u32(position, NEAR_RECORDS * SUMMARY_MAX_BLOCKS);
	uint32_t known_end = position;

	while (known_end > least && !segment->checksums[known_end - 1])
		known_end--;
	if (known_end > least || !known_end)
		return known_end;
	return (uint32_t)round_down(position - SUMMARY_MAX_BLOCKS - 1,
				    shape_stripe_blocks(&segment->shape));
}

/* A block's summary is not far before it, so one read need not wait for gigabytes of others. */
static void load_around(struct store *store, struct segment *segment, uint32_t position,
			uint32_t blocks)
{
	const uint32_t end = min_u32(position + blocks, segment->state.length);

	ready_checksums(segment);
	while (position < end && segment->checksums[position])
		position++;
	load_records(store, segment, start_of_search(segment, position), end);
}

void index_reopen(struct segment *segment)
{
	ready_checksums(segment);
	segment->entries = wait_grow(segment->entries, &segment->entry_capacity,
				     segment->state.entry_count, sizeof(struct entry));
	segment->unindexed_length = segment->state.length;
	segment->resumed = true;
}

bool index_complete(struct store *store, struct segment *segment)
{
	segment_pin(segment);
	load_from_summaries(store, segment);
	segment_unpin(store, segment);
	return !segment->unindexed_length;
}

void index_measure(struct segment *segment)
{
	if (!segment->resumed)
		return;
	segment->state.entry_bytes = 0;
	for (uint32_t i = 0; i < segment->state.entry_count; i++)
		segment->state.entry_bytes += entry_packed_bytes(
			i ? &segment->entries[i - 1] : &ENTRY_ORIGIN, &segment->entries[i]);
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

bool index_peek_checksums(const struct store *store, const struct segment *segment,
			  uint32_t position, uint32_t blocks, uint32_t *checksums)
{
	if (segment->checksums && in_memory(segment, position, blocks)) {
		memcpy(checksums, &segment->checksums[position], blocks * sizeof(*checksums));
		return true;
	}

	const uint32_t within = position % FOOTER_PAGE_CHECKSUMS;
	struct checksum_page *const page = *find(store, segment, position / FOOTER_PAGE_CHECKSUMS);

	if (!page || within + blocks > FOOTER_PAGE_CHECKSUMS)
		return false;
	page->cached.chances = 1;
	memcpy(checksums, &page->bytes[within * CHECKSUM_BYTES], blocks * sizeof(*checksums));
	return true;
}

/* Returns false unless the segment has them in memory, or in its footer. */
static bool copy_known(struct store *store, struct segment *segment, uint32_t position,
		       uint32_t blocks, uint32_t *checksums)
{
	return index_peek_checksums(store, segment, position, blocks, checksums) ||
	       from_footer(store, segment, PART_CHECKSUMS, position * CHECKSUM_BYTES,
			   blocks * CHECKSUM_BYTES, (uint8_t *)checksums);
}

void index_checksums(struct store *store, struct segment *segment, uint32_t position,
		     uint32_t blocks, uint32_t *checksums)
{
	if (copy_known(store, segment, position, blocks, checksums))
		return;
	if (!segment->shape.appended && !walk_stands(store, segment)) {
		load_around(store, segment, position, blocks);
		if (copy_known(store, segment, position, blocks, checksums))
			return;
	}
	load_from_summaries(store, segment);
	if (segment->checksums)
		memcpy(checksums, &segment->checksums[position], blocks * sizeof(*checksums));
	else if (!copy_known(store, segment, position, blocks, checksums))
		memset(checksums, 0, blocks * sizeof(*checksums));
}

struct window *index_read_ahead(struct store *store, struct segment *segment, uint32_t position,
				bool with_entries)
{
	const struct footer footer = index_footer(segment);
	const uint32_t first = position / FOOTER_PAGE_CHECKSUMS;
	const uint32_t end = with_entries ? order_footer_blocks(&segment->shape, &footer)
					  : checksum_pages(footer.length);

	if (!segment->state.has_footer || first >= end ||
	    end - first > window_free_blocks(store) / 4 ||
	    (!with_entries && *find(store, segment, first) && *find(store, segment, end - 1)))
		return NULL;
	return window_open_blocks(store, segment, footer.length + first, footer.length + end);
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
	/*
	 * Rows past the end may also be a tail that was cut off while a read was still busy with
	 * it. Their order is then still in memory.
	 */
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
	walk_free(&walk);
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
