#include "segment/lookahead.h"

#include "segment/stripe.h"

#define MOST_WINDOW_ROWS 256

static void read_done(struct device_io *io)
{
	struct lookahead_window *const window = io->context;

	store_end_read(window->store, &window->link);
	countdown_done(&window->countdown);
}

static struct lookahead_window *window_of(struct lookahead *ahead, uint32_t row)
{
	return &ahead->windows[row / ahead->window_rows % ARRAY_COUNT(ahead->windows)];
}

static void start_window(struct lookahead *ahead, uint32_t first)
{
	struct lookahead_window *const window = window_of(ahead, first);
	struct member *const member =
		store_column_member(window->store, ahead->shape, ahead->column);

	if (first >= ahead->end_row || (window->count && window->first == first) ||
	    window->countdown.pending || !member_working(member))
		return;
	window->first = first;
	window->count = min_u32(ahead->window_rows, ahead->end_row - first);
	window->vector.iov_len = window->count * BLOCK_BYTES;
	window->io = (struct device_io){ .operation = DEVICE_READ,
					 .zone = ahead->shape->columns[ahead->column].zone,
					 .offset_blocks = ahead->shape->header_rows + first,
					 .count = window->count,
					 .vectors = &window->vector,
					 .vector_count = 1,
					 .haste = HASTE_BACKGROUND,
					 .done = read_done,
					 .context = window };
	list_append(&window->store->reads, &window->link);
	countdown_add(&window->countdown);
	device_submit(member->device, &window->io);
}

void lookahead_init(struct lookahead *ahead, struct store *store, const struct shape *shape,
		    uint32_t column, uint32_t step_rows, uint32_t end_row)
{
	const uint32_t rows = (uint32_t)round_down(
		clamp_u64(store->batch_blocks, step_rows, MOST_WINDOW_ROWS), step_rows);

	*ahead = (struct lookahead){ shape, stripes_take_workspace(store, 2 * (size_t)rows), column,
				     end_row, .window_rows = rows };
	for (size_t i = 0; i < ARRAY_COUNT(ahead->windows); i++) {
		ahead->windows[i].store = store;
		ahead->windows[i].vector.iov_base =
			ahead->workspace->scratch + i * rows * BLOCK_BYTES;
	}
}

uint8_t *lookahead_take(struct lookahead *ahead, uint32_t first, uint32_t count)
{
	if (!ahead->workspace)
		return NULL;

	struct lookahead_window *const window = window_of(ahead, first);

	start_window(ahead, (uint32_t)round_down(first, ahead->window_rows) + ahead->window_rows);
	countdown_wait(&window->countdown);
	if (window->io.result || first < window->first ||
	    first + count > window->first + window->count)
		return NULL;
	return (uint8_t *)window->vector.iov_base + (first - window->first) * BLOCK_BYTES;
}

void lookahead_free(struct lookahead *ahead)
{
	if (!ahead->workspace)
		return;
	for (size_t i = 0; i < ARRAY_COUNT(ahead->windows); i++)
		countdown_wait(&ahead->windows[i].countdown);
	stripes_return_workspace(ahead->windows[0].store, ahead->workspace);
}
