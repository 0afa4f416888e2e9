/*
 * Applying every entry of every segment in order, in bounded memory: one pass over the footers for
 * each window of sequence numbers that fits. Passes skip the segments that lie outside their
 * window.
 */
#pragma once

#include "pool/recovery/replay.h"
#include "segment/read/index.h"

struct sighted_branch {
	uint32_t id;
	uint64_t end;		    /* of the highest data */
	struct placement placement; /* of a segment that holds some */
};

struct reorder {
	struct pool *pool;
	struct sighted_branch *branches; /* by id; those with entries, and the ids of notes */
	size_t branch_count, branch_capacity;
	bool has_gaps;

	struct sequence_range {
		uint64_t lowest, highest;
		bool has_notes, has_length, may_be_hollow;
	} * spans; /* by segment id */
	uint32_t span_count;
	struct entry_list list;
	struct replay window;
};

/* Reads every segment's entries once. Waits. */
void reorder_init(struct reorder *reorder, struct pool *pool);
void reorder_free(struct reorder *reorder);

/* Applies the notes' entries, or all the others. Waits. */
int reorder_apply(struct reorder *reorder, bool notes);
