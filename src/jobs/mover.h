/*
 * Copying the live blocks out of segments: the one mechanism behind destaging, cleaning and repair.
 *
 * Blocks go in address order, and keep their sequence numbers and checksums. The maps learn of the
 * copies only once those are flushed, and the sources stay until the next checkpoint, so a crash at
 * any point merely loses the work.
 */
#pragma once

#include "segment/allocate.h"
#include "volume/volume.h"

#define MOVE_MOST_SOURCES 64

struct survey;

/* Stands in for the maps, to move blocks that they do not point at yet. */
struct move_ledger {
	/* Lists what is still to be moved, by layer. Waits. */
	void (*list)(struct move_ledger *ledger, struct survey *survey);
	/* A flushed copy of the start, or what is left, of the survey's item `index`. May wait. */
	void (*copied)(struct move_ledger *ledger, size_t index, uint64_t address, uint64_t blocks,
		       location_t to);
};

struct move {
	struct segment *sources[MOVE_MOST_SOURCES]; /* closed, and not dead */
	uint32_t source_count;
	uint32_t from;	     /* blocks before this position stay */
	bool only_misplaced; /* and so do those that are where their layer wants them */
	bool repairing;	     /* for the counters */
	enum purpose purpose;
	enum temperature temperature;
	const bool *cancelled;
	struct move_ledger *ledger; /* NULL to move what the maps point at */

	uint64_t moved_blocks, moved_items;
	uint8_t full_group; /* after -ENOSPC */
};

/*
 * Keeps what it has done, whatever it returns: -ENOSPC, -EAGAIN if a flush failed, -ESHUTDOWN, or
 * -EIO if some blocks could not be read or written, and stay where they are. Waits.
 */
int mover_run(struct volume_set *set, struct move *move);
