/* An order for the mover: which blocks to copy, where to, and what came of it. */
#pragma once

#include "space/floors.h"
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
	MOVE_TO_CONSOLIDATE,
	MOVE_TO_DEMOTE,	 /* leaves the blocks of layers with no cold group; out of ranges, warm ones
			    too */
	MOVE_TO_PROMOTE, /* takes only the blocks that are in a cold group */
	MOVE_TO_GATHER,	 /* takes only the blocks that are in the journal */
	MOVE_REASONS,
};

/* What becomes of blocks whose class is not admitted to its group's active zones. */
enum waiting {
	WAIT_NEVER,
	WAIT_IN_PLACE, /* unless their source is sparse, and then as the next */
	WAIT_IN_JOURNAL,
	WAIT_TO_SAVE_ZONES, /* so too a few blocks that would need a new segment */
};

struct move {
	enum move_reason reason;
	struct segment *sources[MOVE_MOST_SOURCES]; /* closed, and not dead */
	uint32_t source_count;
	uint32_t from; /* blocks before this position stay */

	/* In place of sources. Each range's start is advanced as it is looked through. */
	struct layer_range *ranges;
	uint32_t range_count;
	uint64_t most_blocks;	    /* to take or pass over, roughly; 0 for no limit */
	uint64_t most_taken_blocks; /* likewise, and exactly */

	enum purpose purpose;
	enum temperature temperature;
	bool sorts;    /* by lifetimes and hints, as far as streams can be spared */
	bool compacts; /* blocks stay in their journal, unless their layers want them elsewhere */
	enum waiting waiting;
	const bool *cancelled;
	const bool *interrupted;    /* NULL if it need not make way */
	struct move_ledger *ledger; /* NULL to move what the maps point at */

	uint64_t moved_blocks, moved_items;
	bool left_waiting;
	uint64_t read_back_blocks; /* from the journal's devices */
	uint8_t full_group;	   /* after -ENOSPC */
};

/* Why a move that has more to do should end now; or 0. */
static inline int move_interruption(const struct move *move)
{
	return *move->cancelled ? -ESHUTDOWN : move->interrupted && *move->interrupted ? -EINTR : 0;
}
