/* Following a segment's chain of summaries, for recovery and wherever there is no footer. */
#pragma once

#include "format/order.h"
#include "segment/class.h"
#include "segment/read/sweep.h"
#include "segment/table.h"

struct record {
	uint32_t position;
	uint32_t checksum; /* of the summary itself */
	struct summary summary;
	struct entry entries[SUMMARY_MAX_ENTRIES];
	uint32_t checksums[SUMMARY_MAX_BLOCKS];
	uint8_t order[ORDER_GROUP_ROWS * MAX_WIDTH]; /* of an appended segment's record */
};

struct walk {
	struct store *store;
	struct segment *segment;
	uint32_t position; /* of the next record; where the last one ended, once the walk is over */
	uint32_t limit;

	uint32_t first_gap; /* where the chain broke and went on later, or POSITION_NONE */
	bool reached_footer;
	struct footer footer;
	struct record record;

	struct sweep sweep;
	uint32_t short_records; /* in a row */
};

/* The caller keeps the segment pinned. */
void walk_init(struct walk *walk, struct store *store, struct segment *segment, uint32_t from,
	       uint32_t limit);
void walk_free(struct walk *walk);

/* Reads the next record into `walk->record`. Returns false at the end. Waits. */
bool walk_next(struct walk *walk);

/* How far any column has been written, as far as its member can tell. Waits. */
uint32_t walk_written_limit(struct store *store, const struct segment *segment);
