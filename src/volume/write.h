/*
 * Changing a volume: order among overlapping changes, partial blocks, space, and the choice of
 * write queue.
 */
#pragma once

#include "volume/volume.h"

/* These wait. */
int write_data(struct volume *volume, const struct request *request);
int write_zeroes(struct volume *volume, const struct request *request);
/* For a change of size: zeroes what is about to be added, or the blocks that have been cut off. */
int write_zeroes_past(struct volume *volume, uint64_t old_bytes, uint64_t new_bytes);
int write_again(struct volume *volume, struct request *request);
int write_flush(struct volume *volume);

/*
 * Whether a change to the block at `address` has begun, and not ended. Shortens `*blocks` to where
 * that stops being so.
 */
bool write_in_flight(const struct volume *volume, uint64_t address, uint64_t *blocks);
