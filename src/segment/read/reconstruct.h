/*
 * Going through a closed segment, row by row, and working out what every column should hold. Scrub
 * and check want to know what differed; a rebuild wants the result.
 */
#pragma once

#include "segment/read/rows.h"
#include "segment/read/sweep.h"

#define RECONSTRUCT_ROWS ROWS_MOST

struct reconstruction {
	struct store *store;
	struct segment *segment;
	struct workspace *workspace; /* lends its memory, which is costly to touch afresh */
	uint32_t end_row;
	struct sweep sweep;
	struct window *checksum_window;
	bool gentle; /* the caller rests between windows, so only one is read at a time */

	struct rows rows; /* corrected, in every column, except where something is lost */
	uint32_t wrong[RECONSTRUCT_ROWS]; /* working columns that did not hold what they should */
	uint32_t lost[RECONSTRUCT_ROWS];  /* data columns that could not be worked out */
	uint32_t checksums[RECONSTRUCT_ROWS * MAX_WIDTH];
};

/* The caller keeps the segment pinned, and its columns in place. Waits. */
void reconstruct_init(struct reconstruction *reconstruction, struct store *store,
		      struct segment *segment);
void reconstruct_free(struct reconstruction *reconstruction);

/* Reads and corrects the next rows, in whole stripe groups. Returns false at the end. Waits. */
bool reconstruct_next(struct reconstruction *reconstruction);

/* Whether the next rows are the first of a window, which makes this the moment to rest. */
bool reconstruct_is_between_windows(const struct reconstruction *reconstruction);

/* A bit for each working column whose zone does not start with its header. Waits. */
uint32_t reconstruct_check_headers(struct store *store, const struct segment *segment);
