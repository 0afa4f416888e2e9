/*
 * Copying live blocks, out of segments or out of ranges of addresses: the one mechanism behind
 * destaging, merging, cleaning, tiers and repair.
 *
 * Blocks go in address order, and keep their checksums. The maps learn of the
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

enum move_reason {
	MOVE_TO_FREE_SPACE,
	MOVE_TO_REPAIR,
	MOVE_TO_CONVERT, /* out of segments, this leaves the blocks that are where their layer wants
			    them */
	MOVE_TO_MERGE,
	MOVE_TO_DEMOTE,	 /* leaves the blocks of layers with no cold group; out of ranges, warm ones
			    too */
	MOVE_TO_PROMOTE, /* takes only the blocks that are in a cold group */
	MOVE_REASONS,
};

struct move {
	enum move_reason reason;
	struct segment *sources[MOVE_MOST_SOURCES]; /* closed, and not dead */
	uint32_t source_count;
	uint32_t from; /* blocks before this position stay */

	/* In place of sources. Each range's start is advanced as it is looked through. */
	struct layer_range *ranges;
	uint32_t range_count;
	uint64_t most_blocks; /* to take or pass over, roughly; 0 for no limit */

	enum purpose purpose;
	enum temperature temperature;
	bool sorts;   /* by lifetimes and hints, as far as streams can be spared */
	bool thrifty; /* of summaries: long batches, and new sequence numbers where that is sound */
	const bool *cancelled;
	struct move_ledger *ledger; /* NULL to move what the maps point at */

	uint64_t moved_blocks, moved_items;
	uint64_t read_back_blocks; /* from the journal's devices */
	uint8_t full_group;	   /* after -ENOSPC */
};

/*
 * Keeps what it has done, whatever it returns: -ENOSPC, -EAGAIN if a flush failed, -ESHUTDOWN, or
 * -EIO if some blocks could not be read or written, and stay where they are. Waits.
 */
int mover_run(struct volume_set *set, struct move *move);
