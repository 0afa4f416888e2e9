/*
 * The ranges that have been hinted to be objects. The table is bounded, and the oldest objects give
 * way to new ones. Hints only steer placement, so losing or ignoring one loses no data.
 */
#pragma once

#include "format/catalog.h"

/* Starts zeroed. */
struct objects {
	struct object_range *ranges; /* by volume, then address; none overlap */
	size_t count, capacity;
	uint32_t last_object;
};

/* Takes the ranges of a manifest. Waits. */
void objects_load(struct objects *objects, const struct object_range *ranges, uint32_t count);
void objects_free(struct objects *objects);

/*
 * Makes an object of sorted ranges of one volume, in place of those that they overlap, within a
 * table of `most` ranges. Returns false if it was there already. Waits.
 */
bool objects_add(struct objects *objects, const struct object_range *ranges, uint32_t count,
		 uint32_t most);

/* Drops the ranges that lie wholly between two addresses. */
void objects_drop(struct objects *objects, uint32_t volume, uint64_t address, uint64_t end);

/* The range that holds `address`, or NULL. Shortens `*blocks` to where that stops being so. */
const struct object_range *objects_find(const struct objects *objects, uint32_t volume,
					uint64_t address, uint64_t *blocks);

uint32_t objects_count_ranges(const struct objects *objects, uint32_t volume);

/* All the ranges, for a manifest. */
uint32_t objects_count(const struct objects *objects);
const struct object_range *objects_at(const struct objects *objects, uint32_t index);
