/*
 * Going through a closed segment, row by row, and working out what every column should hold. Scrub
 * and check want to know what differed; a rebuild wants the result.
 */
#pragma once

#include "segment/lookahead.h"
#include "segment/rows.h"

#define MEND_ROWS ROWS_MOST

struct mend {
	struct store *store;
	struct segment *segment;
	struct workspace *workspace; /* lends its memory, which is costly to touch afresh */
	uint32_t end_row;
	struct lookahead ahead;

	struct rows rows;	   /* corrected, in every column, except where something is lost */
	uint32_t wrong[MEND_ROWS]; /* working columns that did not hold what they should */
	uint32_t lost[MEND_ROWS];  /* data columns that could not be worked out */
	uint32_t checksums[MEND_ROWS * MAX_WIDTH];
};

/* The caller keeps the segment pinned. Waits. */
void mend_init(struct mend *mend, struct store *store, struct segment *segment);
void mend_free(struct mend *mend);

/* For a caller that writes meanwhile: has some column other than the one given read ahead. Waits.
 */
void mend_read_ahead(struct mend *mend, uint32_t except);

/* Reads and corrects the next rows, in whole stripe groups. Returns false at the end. Waits. */
bool mend_next(struct mend *mend);

/* A bit for each working column whose zone does not start with its header. Waits. */
uint32_t mend_check_headers(struct store *store, const struct segment *segment);
