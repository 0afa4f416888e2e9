/* Windows that move along a segment, ahead of a task that goes through its rows in order. */
#pragma once

#include "segment/read/window.h"

struct sweep_window {
	struct window *window;
	uint32_t end_row;
};

struct sweep {
	struct store *store;
	struct segment *segment;
	uint32_t columns, end_row;
	uint32_t next_rows; /* of the next window; they grow, since the task may stop early */
	struct sweep_window near, far;
};

/* Reads nothing yet. The caller keeps the segment pinned. */
void sweep_init(struct sweep *sweep, struct store *store, struct segment *segment, uint32_t columns,
		uint32_t end_row);
/* Lets go of what lies before `row`, and reads from there; with `ahead`, a second window too. */
void sweep_advance(struct sweep *sweep, uint32_t row, bool ahead);
void sweep_free(struct sweep *sweep);

/* Whether to advance there would let go of a window, or there is none. */
static inline bool sweep_turns_at(const struct sweep *sweep, uint32_t row)
{
	return row >= sweep->near.end_row;
}
