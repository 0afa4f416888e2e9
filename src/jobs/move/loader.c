#include "jobs/move/loader.h"

#include <string.h>

#include "runtime/platform.h"
#include "runtime/sort.h"
#include "segment/read/index.h"
#include "segment/read/reader.h"
#include "segment/read/window.h"
#include "segment/write/append.h"
#include "store/mark.h"

#define TASKS 4
#define NO_CLAIM UINT64_MAX
#define ITEMS_AHEAD 2
#define COPY_STEPS 16 /* of a block that is in memory, and so needs no wait */
/* What the processor's cache holds. Disks get the longest batches that there are. */
#define FLASH_BATCH_BLOCKS 256

#define MOST_LOAD_ROWS 4096 /* of each disk; a user's request may wait behind them */
#define SEEK_ROWS 512	    /* that a disk reads in the time of a seek */

/* What a load takes from one segment. */
struct stretch {
	struct segment *segment;
	uint32_t position, end, items;
	struct window *window;
};

struct load {
	uint64_t end; /* the number of the first block after it */
	uint32_t stretch_count;
	struct stretch stretches[MOVE_MOST_SOURCES];
};

struct loader {
	struct store *store;
	struct move *move;
	const struct survey *survey;
	struct window *footers[MOVE_MOST_SOURCES];

	uint32_t batch_blocks, slots;
	uint8_t *buffer;
	const uint8_t **blocks; /* where each slot's block is: there, or in the write buffer */
	uint32_t *checksums;
	bool *failures;
	struct buffered_segment *held[MOVE_MOST_SOURCES];
	uint32_t held_count;

	struct cursor next;	/* the first block that no task has claimed */
	uint64_t claims[TASKS]; /* the first that each is reading */
	uint64_t wanted_from, total;
	uint32_t task_count;
	struct countdown tasks;
	struct condition changed;
	bool stopping, damaged;

	uint32_t load_rows;   /* 0 if there are no loads */
	struct load loads[2]; /* the older first */
};

static bool has_disks(const struct move *move)
{
	for (uint32_t i = 0; i < move->source_count; i++)
		if (segment_is_on_disks(move->sources[i]))
			return true;
	return false;
}

struct loader *loader_new(struct store *store, struct move *move)
{
	struct loader *const loader = wait_allocate(sizeof(*loader));
	const uint32_t usual = has_disks(move)
				       ? store_batch_blocks(store)
				       : min_u32(store_batch_blocks(store), FLASH_BATCH_BLOCKS);

	loader->store = store;
	loader->move = move;
	loader->batch_blocks = max_u32(usual, append_longest_stripe(store));
	loader->slots =
		(loader->batch_blocks > FLASH_BATCH_BLOCKS ? 2 : TASKS) * loader->batch_blocks;
	loader->buffer = wait_allocate_blocks(loader->slots);
	loader->blocks = wait_allocate(loader->slots * sizeof(*loader->blocks));
	loader->checksums = wait_allocate(loader->slots * sizeof(*loader->checksums));
	loader->failures = wait_allocate(loader->slots * sizeof(*loader->failures));
	condition_init(&loader->changed);
	for (uint32_t i = 0; i < move->source_count &&
			     window_free_blocks(store) > window_limit_blocks(store) / 4 * 3;
	     i++)
		if (segment_is_on_disks(move->sources[i]))
			loader->footers[i] = index_read_ahead(store, move->sources[i], 0, true);
	return loader;
}

void loader_free(struct loader *loader)
{
	for (uint32_t i = 0; i < MOVE_MOST_SOURCES; i++)
		window_close(loader->footers[i]);
	platform_free(loader->buffer);
	platform_free(loader->blocks);
	platform_free(loader->checksums);
	platform_free(loader->failures);
	platform_free(loader);
}

uint32_t loader_batch_blocks(const struct loader *loader)
{
	return loader->batch_blocks;
}

static struct segment *source_of(const struct loader *loader, const struct item *item)
{
	return table_segment(loader->store, item->segment);
}

static uint32_t rows_of(const struct segment *segment)
{
	return segment_length(segment) / segment_shape(segment)->parity.data;
}

/* Two loads are open for a moment, as one follows the other. An only one may be longer. */
static uint32_t affordable_rows(const struct loader *loader, uint32_t columns)
{
	const uint32_t free_rows = window_free_blocks(loader->store) / columns;
	uint64_t all_rows = 0;

	for (uint32_t i = 0; i < loader->move->source_count; i++)
		all_rows += round_up(rows_of(loader->move->sources[i]), WINDOW_PAGE_ROWS);
	return (uint32_t)max_u64(round_down(free_rows / 2, WINDOW_PAGE_ROWS),
				 all_rows <= free_rows / 4 * 3 ? all_rows : 0);
}

static uint32_t choose_load_rows(const struct loader *loader)
{
	const struct survey *const survey = loader->survey;

	for (const struct item *item = survey->items; item < survey->items + survey->count;
	     item++) {
		const struct segment *const source = source_of(loader, item);

		if (item->entry.kind != ENTRY_ZERO && segment_is_on_disks(source))
			return min_u32(affordable_rows(loader, segment_shape(source)->parity.data),
				       MOST_LOAD_ROWS);
	}
	return 0;
}

/* Where an item lies, if the rows of all the sources are counted one after another. */
static uint64_t row_among_sources(const struct loader *loader, const struct item *item)
{
	struct segment *const *source = loader->move->sources;
	uint64_t row = 0;

	for (; segment_id(*source) != item->segment; source++)
		row += rows_of(*source);
	return row + shape_first_row(segment_shape(*source), item->entry.position);
}

static uint64_t load_key(const void *item)
{
	return ((const struct item *)item)->load;
}

/* Blocks out of segments follow the disks' order from load to load. Others must keep their own. */
static void plan_loads(const struct loader *loader, struct survey *survey)
{
	const bool may_reorder = loader->move->source_count && !loader->move->ledger;
	uint64_t blocks = 0;

	for (struct item *item = survey->items; item < survey->items + survey->count; item++) {
		const uint32_t data = segment_shape(source_of(loader, item))->parity.data;

		if (may_reorder && item->entry.kind == ENTRY_ZERO)
			item->load = UINT32_MAX;
		else
			item->load = (uint32_t)((may_reorder ? row_among_sources(loader, item)
							     : blocks / data) /
						loader->load_rows);
		blocks += entry_span_blocks(&item->entry);
	}
	if (may_reorder)
		sort_by_key(survey->items, survey->count, sizeof(struct item), load_key);
}

static void add_to_load(struct load *load, struct segment *source, const struct entry *entry)
{
	struct stretch *stretch = load->stretches;

	while (stretch < load->stretches + load->stretch_count && stretch->segment != source)
		stretch++;
	if (stretch == load->stretches + MOVE_MOST_SOURCES)
		return;
	if (stretch == load->stretches + load->stretch_count)
		load->stretches[load->stretch_count++] =
			(struct stretch){ .segment = source, .position = UINT32_MAX };
	stretch->position = min_u32(stretch->position, entry->position);
	stretch->end = max_u32(stretch->end, entry->position + (uint32_t)entry_span_blocks(entry));
	stretch->items++;
}

/* A stretch with only a few items is quicker to seek through. */
static void open_load(struct loader *loader, struct load *load)
{
	const struct item *const first = &loader->survey->items[loader->next.item];
	uint32_t rows_left = 2 * loader->load_rows;

	load->end = loader->next.number;
	for (const struct item *item = first;
	     item < loader->survey->items + loader->survey->count && item->load == first->load;
	     item++) {
		if (item->entry.kind == ENTRY_ZERO)
			continue;
		load->end += entry_span_blocks(&item->entry);
		if (segment_is_on_disks(source_of(loader, item)))
			add_to_load(load, source_of(loader, item), &item->entry);
	}
	for (struct stretch *stretch = load->stretches;
	     stretch < load->stretches + load->stretch_count; stretch++) {
		const uint32_t rows =
			(uint32_t)round_up(divide_up(stretch->end - stretch->position,
						     segment_shape(stretch->segment)->parity.data),
					   WINDOW_PAGE_ROWS);

		if (rows > rows_left || rows > (uint64_t)stretch->items * SEEK_ROWS)
			continue;
		rows_left -= rows;
		mark_segment(MARK_LOAD_OPENED, segment_id(stretch->segment));
		stretch->window = window_open_blocks(loader->store, stretch->segment,
						     stretch->position, stretch->end);
	}
}

static void close_load(struct load *load)
{
	while (load->stretch_count)
		window_close(load->stretches[--load->stretch_count].window);
}

/* Every block before this is in the ring, or has been. */
static uint64_t loaded_to(const struct loader *loader)
{
	uint64_t number = loader->next.number;

	for (uint32_t task = 0; task < loader->task_count; task++)
		number = min_u64(number, loader->claims[task]);
	return number;
}

/* Where the next claim must end; or its start, if it has to wait. */
static uint64_t claim_limit(struct loader *loader)
{
	const uint64_t first = loader->next.number, done = loaded_to(loader);
	const uint32_t share = min_u32(loader->slots / TASKS, FLASH_BATCH_BLOCKS);
	const uint64_t end =
		min_u64(min_u64(first + share, round_up(first + 1, loader->slots)), loader->total);

	if (end > min_u64(done, loader->wanted_from) + loader->slots)
		return first;
	if (!loader->load_rows)
		return end;
	if (first == loader->loads[1].end && done >= loader->loads[0].end) {
		close_load(&loader->loads[0]);
		loader->loads[0] = loader->loads[1];
		loader->loads[1].stretch_count = 0;
		open_load(loader, &loader->loads[1]);
	}
	return min_u64(end, loader->loads[1].end);
}

static void skip_zeroings(const struct survey *survey, struct cursor *cursor)
{
	while (cursor->item < survey->count && survey->items[cursor->item].entry.kind == ENTRY_ZERO)
		cursor->item++;
}

/* Steps over what is left of an item, up to the block `end`. Returns how many blocks that is. */
static uint32_t step(const struct survey *survey, struct cursor *cursor, uint64_t end)
{
	const uint32_t blocks =
		(uint32_t)min_u64(survey_item_blocks(&survey->items[cursor->item]) - cursor->offset,
				  end - cursor->number);

	*cursor = survey_advance(survey, *cursor, blocks);
	skip_zeroings(survey, cursor);
	return blocks;
}

/* Sorting has scattered the sources, so each would otherwise start with a wait for memory. */
static void prefetch_item(const struct loader *loader, size_t index)
{
	const struct item *const item =
		index < loader->survey->count ? &loader->survey->items[index] : NULL;

	if (item && item->entry.kind != ENTRY_ZERO)
		reader_prefetch_buffer(loader->store, source_of(loader, item),
				       item->entry.position);
}

static bool hold_copy(struct loader *loader, struct buffered_segment *copy)
{
	for (uint32_t i = 0; i < loader->held_count; i++)
		if (loader->held[i] == copy)
			return true;
	if (loader->held_count == MOVE_MOST_SOURCES)
		return false;
	write_buffer_hold(copy);
	loader->held[loader->held_count++] = copy;
	return true;
}

/*
 * Blocks in the write buffer are written from there. They are checked first: memory may have
 * spoiled one meanwhile, and the journal's sound copies are about to go.
 */
static bool borrow(struct loader *loader, const struct segment *source, const struct read *read,
		   const uint8_t **blocks)
{
	const uint32_t position = location_position(read->location);

	if (!write_buffer_block(source, position + read->blocks - 1) ||
	    !index_peek_checksums(loader->store, source, position, read->blocks, read->checksums) ||
	    !hold_copy(loader, write_buffer_copy_of(source)))
		return false;
	for (uint32_t i = 0; i < read->blocks; i++) {
		blocks[i] = write_buffer_block(source, position + i);
		if (block_checksum(blocks[i]) != read->checksums[i])
			return false;
	}
	return true;
}

static void read_blocks(struct loader *loader, struct cursor cursor, uint64_t end)
{
	struct reader reader;

	memset(&loader->failures[cursor.number % loader->slots], 0, end - cursor.number);
	reader_init(&reader, loader->store);
	while (cursor.number < end) {
		const size_t slot = cursor.number % loader->slots;
		const struct segment *const source =
			source_of(loader, &loader->survey->items[cursor.item]);
		struct read read = { survey_location(loader->survey, cursor), 0,
				     loader->buffer + slot * BLOCK_BYTES, &loader->checksums[slot],
				     &loader->failures[slot] };

		prefetch_item(loader, cursor.item + ITEMS_AHEAD);
		read.blocks = step(loader->survey, &cursor, end);
		mark_blocks(MARK_COPY_READ, read.location, read.blocks);
		/* Blocks that lie together must have checksums that do, and those wrap round here.
		 */
		if (slot && borrow(loader, source, &read, &loader->blocks[slot]))
			continue;
		for (uint32_t i = 0; i < read.blocks; i++)
			loader->blocks[slot + i] = read.buffer + i * BLOCK_BYTES;
		if (reader_try_buffer(loader->store, &read))
			continue;
		if (segment_role(source) == SEGMENT_JOURNAL)
			loader->move->read_back_blocks += read.blocks;
		reader_add(&reader, &read);
	}
	loader->damaged |= reader_finish(&reader) != 0;
}

static void keep_loading(void *argument)
{
	struct loader *const loader = argument;
	uint64_t *const claim = &loader->claims[loader->task_count++];

	*claim = NO_CLAIM;
	while (!loader->stopping && loader->next.number < loader->total) {
		const struct cursor first = loader->next;
		const uint64_t end = claim_limit(loader);

		if (end == first.number) {
			condition_wait(&loader->changed);
			continue;
		}
		*claim = first.number;
		while (loader->next.number < end)
			step(loader->survey, &loader->next, end);
		read_blocks(loader, first, end);
		*claim = NO_CLAIM;
		if (loaded_to(loader) >= loader->loads[0].end)
			close_load(&loader->loads[0]);
		condition_broadcast(&loader->changed);
		wait_pace((end - first.number) * COPY_STEPS);
	}
	countdown_done(&loader->tasks);
}

void loader_start(struct loader *loader, struct survey *survey)
{
	loader->survey = survey;
	loader->load_rows = choose_load_rows(loader);
	if (loader->load_rows)
		plan_loads(loader, survey);
	loader->next = (struct cursor){ 0 };
	skip_zeroings(survey, &loader->next);
	loader->wanted_from = loader->total = loader->loads[0].end = loader->loads[1].end = 0;
	loader->task_count = 0;
	loader->stopping = loader->damaged = false;
	for (size_t i = 0; i < survey->count; i++)
		loader->total += entry_span_blocks(&survey->items[i].entry);
	for (uint32_t task = 0; task < TASKS && task * (loader->slots / TASKS) < loader->total;
	     task++) {
		countdown_add(&loader->tasks);
		wait_spawn(keep_loading, loader);
	}
}

bool loader_stop(struct loader *loader)
{
	loader->stopping = true;
	condition_broadcast(&loader->changed);
	countdown_wait(&loader->tasks);
	close_load(&loader->loads[0]);
	close_load(&loader->loads[1]);
	while (loader->held_count)
		write_buffer_release(loader->store, loader->held[--loader->held_count]);
	return !loader->damaged;
}

uint32_t loader_await(struct loader *loader, uint64_t first, uint32_t most)
{
	const uint64_t end = min_u64(first + most, loader->total);

	loader->wanted_from = first;
	condition_broadcast(&loader->changed);
	while (loaded_to(loader) < end)
		condition_wait(&loader->changed);
	return (uint32_t)(end - first);
}

struct loaded loader_blocks(const struct loader *loader, uint64_t number, uint32_t most)
{
	const uint32_t slot = (uint32_t)(number % loader->slots);
	const uint32_t limit = min_u32(most, loader->slots - slot);
	struct loaded loaded = { 0, loader->blocks[slot], &loader->checksums[slot],
				 &loader->failures[slot] };

	while (loaded.blocks < limit &&
	       loader->blocks[slot + loaded.blocks] == loaded.data + loaded.blocks * BLOCK_BYTES)
		loaded.blocks++;
	return loaded;
}
