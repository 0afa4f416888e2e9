/*
 * The order in which a sender takes its blocks. A plan lists the changes in a stretch of addresses.
 * Where those lie scattered on disks, it is sorted by location, so that each segment is read once
 * from front to back. The longer the stretch the denser those reads, so such a plan takes all the
 * memory that it may.
 */
#pragma once

#include "format/send_stream.h"
#include "volume/volume.h"

#define PLAN_LENGTH_BITS 26

struct plan_item {
	location_t location; /* LOCATION_HOLE for zeroes */
	uint64_t address : 64 - PLAN_LENGTH_BITS, blocks : PLAN_LENGTH_BITS;
};

/* Starts zeroed, with the first three set. */
struct send_plan {
	struct volume *base, *snapshot;
	uint32_t piece_blocks; /* no item of data crosses a multiple of this */

	uint64_t address, end;
	uint64_t generation; /* of the segment table, before any location was looked up */
	bool sorted;	     /* if not, the items are in order of address */
	struct plan_item *items;
	size_t count, capacity;
};

/* Plans the next stretch, from `end` on. After -EIO, `end` is an address that is lost. Waits. */
int plan_next(struct send_plan *plan, const bool *cancelled);
void plan_free(struct send_plan *plan);

/* How many items a receiver at that point has; 0 if it was given others, or in another order.
 * Waits. */
size_t plan_count_done(const struct send_plan *plan, struct send_point point);

/* The segment of an item of data, or NULL if its blocks may have moved since they were planned. */
struct segment *plan_segment(const struct send_plan *plan, const struct plan_item *item);

/* Where the blocks that must be read for an item start and end. */
static inline location_t plan_item_start(const struct plan_item *item)
{
	return location_block(item->location);
}

static inline location_t plan_item_end(const struct plan_item *item)
{
	return plan_item_start(item) + location_span_blocks(item->location, item->blocks);
}

/* The length of its frame, or 0. */
static inline uint32_t plan_item_grains(const struct plan_item *item)
{
	return slot_grains(location_slot(item->location));
}

/* Whether it starts from `end` to `gap` blocks further on. A frame may share the block before. */
static inline bool plan_item_follows(const struct plan_item *item, location_t end, uint64_t gap)
{
	return plan_item_start(item) + location_is_frame(item->location) >= end &&
	       plan_item_start(item) <= end + gap;
}
