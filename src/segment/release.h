/*
 * The end of a segment, or of one zone: resetting it, and giving it back to its member. All wait.
 */
#pragma once

#include "segment/segment.h"

/* Resets and queues the zones of condemned segments, and frees them. */
void release_segments(struct store *store, struct segment *const *segments, uint32_t count);
void release_zone(struct store *store, struct column place);

/* Durably erases a segment that is dead in the last checkpoint, and leaves it its zones. */
void release_wipe_segment(struct store *store, const struct segment *segment);
void release_wipe_zone(struct store *store, struct column place);

/* Frees the memory of every segment, and touches no zone. Does not wait. */
void release_memory(struct store *store);
