#include "segment/read/sweep.h"

/* A user's read may wait behind one. On a disk it also has to be worth a seek or two. */
#define FLASH_ROWS 256
#define DISK_ROWS 2048

void sweep_init(struct sweep *sweep, struct store *store, struct segment *segment, uint32_t columns,
		uint32_t end_row)
{
	*sweep = (struct sweep){ store, segment, columns, end_row,
				 .next_rows = segment_is_on_disks(segment) ? DISK_ROWS / 4
									   : WINDOW_PAGE_ROWS };
}

/* Opens a window from `row` on, if memory allows one of a page or more. */
static struct sweep_window open_from(struct sweep *sweep, uint32_t row)
{
	const uint32_t affordable = window_free_blocks(sweep->store) / 2 /
				    max_u32((uint32_t)__builtin_popcount(sweep->columns), 1);
	const uint32_t rows =
		(uint32_t)round_down(min_u32(sweep->next_rows, affordable), WINDOW_PAGE_ROWS);
	const uint32_t end_row = min_u32(row + rows, sweep->end_row);

	sweep->next_rows = min_u32(2 * sweep->next_rows,
				   segment_is_on_disks(sweep->segment) ? DISK_ROWS : FLASH_ROWS);
	return (struct sweep_window){
		window_open(sweep->store, sweep->segment, sweep->columns, row, end_row), end_row
	};
}

void sweep_advance(struct sweep *sweep, uint32_t row, bool ahead)
{
	while (sweep->near.window && sweep_turns_at(sweep, row)) {
		window_close(sweep->near.window);
		sweep->near = sweep->far;
		sweep->far = (struct sweep_window){ 0 };
	}
	if (!sweep->near.window)
		sweep->near = open_from(sweep, row);
	if (ahead && sweep->near.window && !sweep->far.window)
		sweep->far = open_from(sweep, sweep->near.end_row);
}

void sweep_free(struct sweep *sweep)
{
	window_close(sweep->near.window);
	window_close(sweep->far.window);
	sweep->near = sweep->far = (struct sweep_window){ 0 };
}
