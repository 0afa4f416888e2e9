/* Windows on the disks, ahead of a sender that goes through its plan. */
#pragma once

#include "segment/read/window.h"
#include "volume/transfer/plan.h"

#define READ_AHEAD_WINDOWS 64

/* Starts zeroed. */
struct read_ahead {
	size_t next;	 /* the first item that no window has been considered for */
	uint32_t blocks; /* in the windows */
	uint32_t count;
	struct open_window {
		struct window *window;
		size_t end; /* past the items that need it */
		uint32_t blocks;
		uint32_t footer_of; /* the id of a segment, or 0 for a window on data */
	} windows[READ_AHEAD_WINDOWS];
};

/* The items before `done` have been read. With the plan's count, this closes all. */
void read_ahead_advance(struct read_ahead *ahead, const struct send_plan *plan, size_t done);
