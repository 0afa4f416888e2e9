/*
 * Order among a volume's changes. Each claims the blocks that it touches, in order of submission,
 * and overlapping claims are served one at a time.
 *
 * The set counts the claims on each block in a small hashed table, so a change that meets no other
 * learns that without a look at the rest.
 */
#pragma once

#include "volume/volume.h"

struct claim {
	struct list link;
	uint64_t address, end;

	/*
	 * A write of whole blocks may stand in for the one before it, which then shares its result.
	 */
	bool whole;
	struct claim *superseded;
	bool settled;
	int result;
};

/* Takes the request's place in the order. */
void claim_enter(struct volume *volume, struct claim *claim, const struct request *request);
/* Waits for the earlier claims that it overlaps, and for the end of a pause. */
void claim_await(struct volume *volume, struct claim *claim);
/* Both in one. Waits. */
void claim_range(struct volume *volume, struct claim *claim, const struct request *request);
/* In place of claim_await(). Returns false if the volume is paused, or any other claim overlaps. */
bool claim_try(struct volume *volume, struct claim *claim);
void claim_release(struct volume *volume, struct claim *claim);

/* The next change to these blocks, if it overwrites exactly them. */
struct claim *claim_successor(const struct volume *volume, const struct claim *claim);
/* Gives a result to the claim, and to those that it stands in for. */
void claim_settle(struct claim *claim, int result);

/*
 * Whether a change to the block at `address` has begun, and not ended. Shortens `*blocks` to where
 * that stops being so.
 */
bool claim_covers(const struct volume *volume, uint64_t address, uint64_t *blocks);
