/*
 * What the list of losses means for each volume and snapshot. A loss lies in one layer, and is seen
 * from every layer above that has nothing of its own at those addresses. Only the maps are read.
 */
#pragma once

#include "volume/loss/losses.h"

#define LOSS_REPORT_MOST_ROWS 8192 /* for volumes, and as many for snapshots */

struct loss_row {
	uint32_t volume, layer; /* ids */
	bool exact;		/* else some of the range may be sound */
	uint64_t address, blocks;
	uint64_t current_until; /* of a doubt */
};

/* By volume, then address. */
struct loss_rows {
	struct loss_row *rows;
	size_t count, capacity;
};

struct loss_report {
	struct loss_rows lost, doubts;
	uint64_t lost_blocks; /* of the exact rows; one that several volumes see counts once */
	bool partial;	      /* some rows are left out, or are not exact */
};

/*
 * Fills a zeroed report. It also takes what has been overwritten or removed off the list, and
 * raises an event for what is new. Ends early once `*cancelled`. Waits.
 */
void loss_report_make(struct loss_report *report, struct volume_set *set, const bool *cancelled);
void loss_report_free(struct loss_report *report);

/* NULL if it has been removed since. */
const struct volume *loss_row_volume(const struct volume_set *set, const struct loss_row *row);
