#include "segment/read/window.h"

#include <string.h>

#include "runtime/platform.h"
#include "segment/table.h"
#include "store/health.h"

#define PAGE_BYTES (WINDOW_PAGE_ROWS * BLOCK_BYTES)
#define TRANSFER_PAGES 4
#define TRANSFER_ROWS (TRANSFER_PAGES * WINDOW_PAGE_ROWS)

enum transfer_state {
	TRANSFER_ABSENT, /* it was not wanted, or has failed */
	TRANSFER_PENDING,
	TRANSFER_ARRIVED,
};

struct transfer {
	enum transfer_state state;
	struct device_io io;
	struct iovec pages[TRANSFER_PAGES];
};

struct window {
	struct store *store;
	struct segment *segment; /* pinned while any transfer is pending */
	struct window *next,
		**link; /* among the segment's; `link` is NULL once it is disregarded */
	struct list read_link;
	uint32_t first_row, end_row, width;
	uint32_t pending, holds;
	struct condition arrived;
	struct transfer transfers[]; /* by row, and then by column */
};

static struct window_memory *memory_of(const struct store *store)
{
	return &store_segments(store)->window_memory;
}

uint32_t window_limit_blocks(const struct store *store)
{
	return (uint32_t)min_u64(store_cache(store)->limit_bytes / 8 * 3 / BLOCK_BYTES, UINT32_MAX);
}

uint32_t window_free_blocks(const struct store *store)
{
	const uint32_t limit = window_limit_blocks(store);

	return limit - min_u32(limit, memory_of(store)->used_pages * WINDOW_PAGE_ROWS);
}

/* Pages are kept for use again, since touching new memory costs more than filling it. */
static void *take_page(struct store *store)
{
	struct window_memory *const memory = memory_of(store);
	void *page = list_pop(&memory->spares);

	if (page)
		memory->spare_pages--;
	else if ((page = platform_allocate_blocks(WINDOW_PAGE_ROWS)))
		cache_lend(store_cache(store), PAGE_BYTES);
	memory->used_pages += page != NULL;
	return page;
}

static void keep_spares(struct store *store, uint32_t most)
{
	struct window_memory *const memory = memory_of(store);

	for (; memory->spare_pages > most; memory->spare_pages--) {
		platform_free(list_pop(&memory->spares));
		cache_take_back(store_cache(store), PAGE_BYTES);
	}
}

void window_trim(struct store *store)
{
	keep_spares(store, 0);
}

static void return_pages(struct store *store, struct transfer *transfer)
{
	struct window_memory *const memory = memory_of(store);

	for (; transfer->io.vector_count; memory->used_pages--, memory->spare_pages++)
		list_append(memory->spares.next,
			    transfer->pages[--transfer->io.vector_count].iov_base);
}

static size_t transfer_count(uint32_t rows, uint32_t width)
{
	return divide_up(rows, TRANSFER_ROWS) * width;
}

static struct transfer *transfer_at(struct window *window, uint32_t column, uint32_t row)
{
	return &window->transfers[(row - window->first_row) / TRANSFER_ROWS * window->width +
				  column];
}

static void release(struct window *window)
{
	struct store *const store = window->store;

	if (--window->holds)
		return;
	for (size_t i = 0; i < transfer_count(window->end_row - window->first_row, window->width);
	     i++)
		return_pages(store, &window->transfers[i]);
	keep_spares(store, window_free_blocks(store) / WINDOW_PAGE_ROWS);
	platform_free(window);
}

static void end_pending(struct window *window)
{
	if (--window->pending)
		return;
	segment_unpin(window->store, window->segment);
	store_end_read(window->store, &window->read_link);
	release(window);
}

static void transfer_done(struct device_io *io)
{
	struct window *const window = io->context;

	CONTAINER_OF(io, struct transfer, io)->state =
		io->result ? TRANSFER_ABSENT : TRANSFER_ARRIVED;
	condition_broadcast(&window->arrived);
	end_pending(window);
}

static void start_transfer(struct window *window, uint32_t column, uint32_t row)
{
	const struct shape *const shape = &window->segment->shape;
	struct transfer *const transfer = transfer_at(window, column, row);
	struct device_io *const io = &transfer->io;

	*io = (struct device_io){ .operation = DEVICE_READ,
				  .zone = shape->columns[column].zone,
				  .offset_blocks = shape->header_rows + row,
				  .count = min_u32(TRANSFER_ROWS, window->end_row - row),
				  .vectors = transfer->pages,
				  .haste = HASTE_BACKGROUND,
				  .done = transfer_done,
				  .context = window };
	for (uint32_t done = 0; done < io->count; done += WINDOW_PAGE_ROWS) {
		void *const page = take_page(window->store);

		if (!page)
			return;
		transfer->pages[io->vector_count++] =
			(struct iovec){ page,
					min_u32(WINDOW_PAGE_ROWS, io->count - done) * BLOCK_BYTES };
	}
	transfer->state = TRANSFER_PENDING;
	window->pending++;
	device_submit(member_device(store_column_member(window->store, shape, column)), io);
}

struct window *window_open(struct store *store, struct segment *segment, uint32_t columns,
			   uint32_t first_row, uint32_t end_row)
{
	const uint32_t width = parity_width(segment->shape.parity);

	columns &= ~health_absent_columns(store, &segment->shape);
	end_row = min_u32(end_row, segment->shape.rows);
	if (!columns || first_row >= end_row || segment_is_condemned(segment))
		return NULL;

	struct window *const window =
		platform_allocate(sizeof(*window) + transfer_count(end_row - first_row, width) *
							    sizeof(struct transfer));

	if (!window)
		return NULL;
	/* It is held by its owner, and by its I/O. */
	*window = (struct window){ store,
				   segment,
				   segment->windows,
				   &segment->windows,
				   .first_row = first_row,
				   .end_row = end_row,
				   .width = width,
				   .pending = 1,
				   .holds = 2 };
	if (window->next)
		window->next->link = &window->next;
	segment->windows = window;
	condition_init(&window->arrived);
	segment_pin(segment);
	store_begin_read(store, &window->read_link);
	for (uint32_t row = first_row; row < end_row; row += TRANSFER_ROWS)
		for (uint32_t column = 0; column < width; column++)
			if (columns >> column & 1)
				start_transfer(window, column, row);
	end_pending(window);
	cache_trim(store_cache(store));
	return window;
}

uint32_t window_data_columns(struct store *store, const struct segment *segment)
{
	const struct parity parity = segment->shape.parity;
	const uint32_t all = (UINT32_C(1) << parity_width(parity)) - 1;
	const uint32_t data = (UINT32_C(1) << parity.data) - 1;
	const uint32_t absent = health_absent_columns(store, &segment->shape);
	const uint32_t sound = all & ~absent & ~segment->state.damaged_columns;

	if (parity.data == 1)
		return sound & -sound;
	return data & absent ? all : data;
}

/* The window that has a row of a column in that state or a later one, or NULL. */
static struct window *find(const struct segment *segment, uint32_t column, uint32_t row,
			   enum transfer_state least)
{
	for (struct window *window = segment->windows; window; window = window->next)
		if (row >= window->first_row && row < window->end_row &&
		    transfer_at(window, column, row)->state >= least)
			return window;
	return NULL;
}

/* Where the transfer that has `row` ends. */
static uint32_t end_of_transfer(const struct window *window, uint32_t row)
{
	return min_u32(window->end_row,
		       row + TRANSFER_ROWS - (row - window->first_row) % TRANSFER_ROWS);
}

/* The first row from `row` on that no window has in that state or a later one. */
static uint32_t first_lacking(const struct segment *segment, uint32_t column, uint32_t row,
			      uint32_t end_row, enum transfer_state least)
{
	for (const struct window *window;
	     row < end_row && (window = find(segment, column, row, least));)
		row = end_of_transfer(window, row);
	return row;
}

bool window_covers(const struct segment *segment, uint32_t columns, uint32_t row)
{
	while (columns && find(segment, (uint32_t)__builtin_ctz(columns), row, TRANSFER_PENDING))
		columns &= columns - 1;
	return !columns;
}

struct window *window_open_blocks(struct store *store, struct segment *segment, uint32_t position,
				  uint32_t end)
{
	const struct shape *const shape = &segment->shape;
	const uint32_t stripe = shape_stripe_blocks(shape);
	const uint32_t end_row = (uint32_t)divide_up(end, stripe) * shape->chunk_rows;
	uint32_t columns = window_data_columns(store, segment), first_row = end_row;

	/* Less than a stripe may leave some drives alone. */
	if (shape->parity.data > 1 && columns < UINT32_C(1) << shape->parity.data &&
	    end - position < stripe) {
		columns = UINT32_C(1) << shape_column_of(shape, end - 1);
		for (uint32_t at = position; at < end; at += shape->chunk_rows)
			columns |= UINT32_C(1) << shape_column_of(shape, at);
	}
	for (uint32_t left = columns & ~health_absent_columns(store, shape); left; left &= left - 1)
		first_row = min_u32(first_row, first_lacking(segment, (uint32_t)__builtin_ctz(left),
							     shape_first_row(shape, position),
							     end_row, TRANSFER_PENDING));
	return window_open(store, segment, columns, first_row, end_row);
}

static void disregard(struct window *window)
{
	if (!window->link)
		return;
	*window->link = window->next;
	if (window->next)
		window->next->link = window->link;
	window->link = NULL;
}

void window_close(struct window *window)
{
	if (!window)
		return;
	disregard(window);
	release(window);
}

void window_disregard_all(struct segment *segment)
{
	while (segment->windows)
		disregard(segment->windows);
}

static void await_column(const struct segment *segment, uint32_t column, uint32_t row,
			 uint32_t end_row)
{
	while ((row = first_lacking(segment, column, row, end_row, TRANSFER_ARRIVED)) < end_row) {
		struct window *const window = find(segment, column, row, TRANSFER_PENDING);

		if (!window)
			return;
		window->holds++;
		while (transfer_at(window, column, row)->state == TRANSFER_PENDING)
			condition_wait(&window->arrived);
		release(window);
	}
}

void window_await(const struct segment *segment, uint32_t columns, uint32_t first_row,
		  uint32_t end_row)
{
	for (; columns && segment->windows; columns &= columns - 1)
		await_column(segment, (uint32_t)__builtin_ctz(columns), first_row, end_row);
}

/* Copies as much from `row` on as one page has. Returns how many rows. */
static uint32_t copy_rows(const struct segment *segment, uint32_t column, uint32_t row,
			  uint32_t rows, uint8_t *buffer)
{
	struct window *const window = find(segment, column, row, TRANSFER_ARRIVED);
	const uint32_t within = (row - window->first_row) % TRANSFER_ROWS;
	const struct iovec *const page =
		&transfer_at(window, column, row)->pages[within / WINDOW_PAGE_ROWS];
	const size_t skipped_bytes = within % WINDOW_PAGE_ROWS * BLOCK_BYTES;
	const size_t bytes = min_u64(rows * BLOCK_BYTES, page->iov_len - skipped_bytes);

	memcpy(buffer, (const uint8_t *)page->iov_base + skipped_bytes, bytes);
	return (uint32_t)(bytes / BLOCK_BYTES);
}

bool window_supply(const struct segment *segment, uint32_t column, const struct device_io *io)
{
	uint32_t row = io->offset_blocks - segment->shape.header_rows;

	if (first_lacking(segment, column, row, row + io->count, TRANSFER_ARRIVED) <
	    row + io->count)
		return false;
	for (const struct iovec *vector = io->vectors; vector < io->vectors + io->vector_count;
	     vector++) {
		const uint32_t rows = (uint32_t)(vector->iov_len / BLOCK_BYTES);

		for (uint32_t done = 0; done < rows;)
			done += copy_rows(segment, column, row + done, rows - done,
					  (uint8_t *)vector->iov_base + done * BLOCK_BYTES);
		row += rows;
	}
	return true;
}
