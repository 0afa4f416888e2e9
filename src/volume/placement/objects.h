/*
 * The ranges that have been hinted to be objects. The table is bounded, and the oldest objects give
 * way to new ones. Hints only steer placement, so losing or ignoring one loses no data: checkpoints
 * carry the table, and a crash drops the changes since the last.
 */
#pragma once

#include "format/catalog.h"

/* How a range has lately been written. No checkpoint keeps this. */
struct hint_writer {
	uint32_t end;			      /* the low bits of where its last write ended */
	uint16_t flying_blocks, burst_blocks; /* in flight: now, and lately at the most */
	bool scatters;			      /* it makes small updates, whatever the hint said */
};

struct hint {
	struct object_range range;
	struct hint_writer writer;
};

/* Starts zeroed. */
struct objects {
	struct hint *hints; /* by volume, then address; none overlap */
	size_t count, capacity;
	uint32_t last_object;
};

/* Takes the ranges that a manifest lists, or else has packed. A flawed one ends them. Waits. */
void objects_load(struct objects *objects, const struct object_range *listed, uint32_t count,
		  const void *packed, size_t bytes);
void objects_free(struct objects *objects);

/* For a manifest: packs as many ranges as fit, and returns how many bytes they take. */
size_t objects_most_packed_bytes(const struct objects *objects);
size_t objects_pack(const struct objects *objects, void *packed, size_t bytes);

/*
 * Makes an object of sorted ranges of one volume, in place of those that they overlap, within a
 * table of `most` ranges. Waits.
 */
void objects_add(struct objects *objects, const struct object_range *ranges, uint32_t count,
		 uint32_t most);

/* Takes what lies between two addresses off the ranges, unless that would cut one in two. */
void objects_drop(struct objects *objects, uint32_t volume, uint64_t address, uint64_t end);

/*
 * The hint that covers `address`, or NULL. Shortens `*blocks` to where that stops being so. It is
 * good until the task next waits.
 */
struct hint *objects_find(const struct objects *objects, uint32_t volume, uint64_t address,
			  uint64_t *blocks);

/* Copies up to `most` of the ranges of a range's object, and returns how many. */
uint32_t objects_list_ranges(const struct objects *objects, const struct object_range *range,
			     struct object_range *ranges, uint32_t most);

uint32_t objects_count_ranges(const struct objects *objects, uint32_t volume);
