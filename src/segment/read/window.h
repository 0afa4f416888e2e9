/*
 * Read-ahead. A window is some rows of a segment's columns, read in long transfers before anyone
 * asks for them. While it is open, any read that lies within it is served from memory.
 *
 * Its bytes are as the drives gave them, so readers check them as they would any others, and its
 * errors are nobody's: whoever lacks some rows reads them again. It pins its segment only while it
 * has I/O in flight.
 */
#pragma once

#include "segment/segment.h"

#define WINDOW_PAGE_ROWS 64

struct window;

/* Windows take their pages from the share of the metadata cache. */
struct window_memory {
	uint32_t used_pages, spare_pages;
	struct list spares;
};

/* How many blocks windows may take in all; and how many of those are not taken. */
uint32_t window_limit_blocks(const struct store *store);
uint32_t window_free_blocks(const struct store *store);
/* Frees the spare pages. */
void window_trim(struct store *store);

/* The columns that reading the segment's blocks will need, a bit for each. */
uint32_t window_data_columns(struct store *store, const struct segment *segment);

/* The caller keeps to the limit, and to rows that are written. NULL if nothing is to be read. */
struct window *window_open(struct store *store, struct segment *segment, uint32_t columns,
			   uint32_t first_row, uint32_t end_row);
/* The same for the stripes that hold some positions, unless other windows have them all. */
struct window *window_open_blocks(struct store *store, struct segment *segment, uint32_t position,
				  uint32_t end);
/* Takes NULL. */
void window_close(struct window *window);
/* From now on, the segment's present windows serve no reads. Their owners still close them. */
void window_disregard_all(struct segment *segment);

/* Whether a row of all those columns has arrived, or is on its way. */
bool window_covers(const struct segment *segment, uint32_t columns, uint32_t row);
/* Waits until whatever is on its way of these rows has arrived. */
void window_await(const struct segment *segment, uint32_t columns, uint32_t first_row,
		  uint32_t end_row);
/* Fills the buffers of a read of one column, if all of it has arrived. */
bool window_supply(const struct segment *segment, uint32_t column, const struct device_io *io);

static inline bool window_any(const struct segment *segment)
{
	return segment->windows != NULL;
}
