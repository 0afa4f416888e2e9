/*
 * Reading one column of a segment ahead of a task that goes through it in order, so that the
 * reading overlaps the task's own work. It reports no errors: whoever lacks some rows reads them
 * again.
 */
#pragma once

#include "segment/store.h"

struct lookahead_window {
	struct store *store;
	struct device_io io;
	struct iovec vector;
	struct countdown countdown;
	struct list link; /* in the store's reads */
	uint32_t first, count;
};

/* Starts zeroed, which reads nothing. */
struct lookahead {
	const struct shape *shape;
	struct workspace *workspace;
	uint32_t column, end_row, window_rows;
	struct lookahead_window windows[2];
};

/* Rows will be asked for in steps of `step_rows`, up to `end_row`. The shape must outlast it.
 * Waits. */
void lookahead_init(struct lookahead *ahead, struct store *store, const struct shape *shape,
		    uint32_t column, uint32_t step_rows, uint32_t end_row);

/* Returns the rows, unchecked and good until the next call, or NULL. Waits. */
uint8_t *lookahead_take(struct lookahead *ahead, uint32_t first, uint32_t count);

/* Waits. */
void lookahead_free(struct lookahead *ahead);
