/*
 * What differs between two volumes or snapshots, from their maps alone. Both read the same through
 * the layers that they share, so only the others are walked: the cost follows the change.
 *
 * A block differs if it was written, whatever with; or if it held data and now reads as zeroes.
 */
#pragma once

#include "volume/volume.h"

enum difference_kind {
	DIFFERENCE_NONE,
	DIFFERENCE_DATA,
	DIFFERENCE_ZEROES,
};

struct difference {
	enum difference_kind kind;
	uint64_t blocks;
	location_t location; /* of data, at some moment since diff_begin(); or LOCATION_LOST */
};

struct diff {
	struct volume *older, *newer;
	uint64_t end; /* the newer's size, in blocks */

	/* The layers that only the newer reads, from its top down; then those of the older. */
	struct diff_level *levels;
	uint32_t count, newer_count;
	/* A tree of minimums over the levels: up to where each is known to be a hole. */
	uint64_t *holes;
	uint32_t width;

	/* What the list was made from. */
	const struct layer *older_top, *newer_top;
	uint64_t restackings;
};

/* A NULL `older` stands for an empty volume. Both are pinned until the end. */
void diff_begin(struct diff *diff, struct volume *older, struct volume *newer);
void diff_end(struct diff *diff);

/* Describes a stretch from `address` on, which is below `end` and never goes back. Waits. */
int diff_step(struct diff *diff, uint64_t address, struct difference *difference);

/* How many blocks of data differ at most, where the newer descends from the older. */
uint64_t diff_most_blocks(const struct volume *older, const struct volume *newer);
