/* Changing a volume: partial blocks, space, the choice of write queue, and durability. */
#pragma once

#include "segment/write/append.h"
#include "volume/claim.h"
#include "volume/write_queue.h"

/*
 * A REQUEST_FRAMES: frames that were made elsewhere, each starting where the last one ends. None
 * but the first may cost more than the blocks that it reaches over. The write uses them up.
 */
struct frames_request {
	struct request request;
	struct piece *frames;
	uint32_t count;
};

/* These wait. The first honours FUA; the others leave that to the caller. */
int write_data(struct volume *volume, const struct request *request);
int write_frames(struct volume *volume, const struct request *request);
int write_zeroes(struct volume *volume, const struct request *request);
/* For a change of size: zeroes what is about to be added, or the blocks that have been cut off. */
int write_zeroes_past(struct volume *volume, uint64_t old_bytes, uint64_t new_bytes);
int write_again(struct volume *volume, struct request *request);
int write_flush(struct volume *volume);

/* The steps of write_data(), for a batch. They wait. */

/* All that follows claim_enter(). */
int write_entered(struct volume *volume, const struct request *request, struct claim *claim);
/* Commits small changes together. Each gets its result. */
void write_to_journal(struct volume *volume, struct change *const *changes, uint32_t count,
		      bool hot);
/* After a change, whose claim has been released. */
void write_tidy_ends(struct volume *volume, const struct request *request);
/* A flush of those members alone. */
int write_flush_slots(struct volume *volume, uint64_t slots);
