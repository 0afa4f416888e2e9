/* Dividing the pieces of an append into records that fit a segment. Nothing here waits. */
#pragma once

#include "segment/write/append.h"

#define LAYOUT_MOST_RECORDS APPEND_MAX_SPLITS

struct layout {
	const struct shape *shape;
	struct entry before;	       /* the segment's last entry so far */
	uint32_t start, end;	       /* positions; the end is before any padding */
	uint32_t entry_bytes;	       /* at most, that the footer grows by */
	uint32_t frames, frame_blocks; /* and the blocks that those fill */
	uint32_t grain; /* where the last frame ends in the block before `end`, if another may
			   follow */
	uint32_t record_count;
	struct {
		uint32_t position, first_placed, block_count, room_bytes;
	} records[LAYOUT_MOST_RECORDS];
};

/* Places as much as leaves room for the footer. Returns false if that is nothing. */
bool layout_fit(const struct store *store, const struct segment *segment, struct append *append,
		struct layout *layout);

/* Places anew only what fits before the position `limit`. */
void layout_cut(struct layout *layout, struct append *append, uint32_t limit);
