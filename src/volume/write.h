/*
 * Changing a volume: order among overlapping changes, partial blocks, space, and the choice of
 * write queue.
 */
#pragma once

#include "segment/write/append.h"
#include "volume/volume.h"

/*
 * A REQUEST_FRAMES: frames that were made elsewhere, each starting where the last one ends. None
 * but the first may cost more than the blocks that it reaches over. The write uses them up.
 */
struct frames_request {
	struct request request;
	struct piece *frames;
	uint32_t count;
};

/* These wait. */
int write_data(struct volume *volume, const struct request *request);
int write_frames(struct volume *volume, const struct request *request);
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
