/*
 * Group commit. Changes queue in the lane of a family, on the track of one of its streams. The task
 * that leads a track writes all that are waiting as one append, then enters them in their maps.
 * Volumes that share a lane get equal numbers of blocks through it, however many each has queued.
 */
#pragma once

#include "volume/berth.h"
#include "volume/volume.h"

#define LARGE_WRITE_BLOCKS 16

/* What is left to do of one write or zeroing. */
struct change {
	struct layer *layer;
	enum entry_kind kind;
	uint8_t stream; /* of the family */
	uint64_t address, blocks;
	const uint8_t *data;
	uint64_t reserved_blocks; /* given back as its blocks are charged */

	/* It may come back with blocks left over, rather than have a stripe padded for it. */
	bool optional;
	bool unmapped; /* it was written, and the map could not take it */
	int result;

	/* The lane's own. */
	struct list link;
	uint64_t
		rank; /* its layer's count of blocks through the lane, by the time that it starts */
	struct task *task; /* NULL once it is done */
};

struct track {
	struct list queue; /* by rank */
	const struct change *leader;
	uint64_t pause_ns; /* owed to the jobs */
};

struct lane {
	struct volume_set *set;
	struct family *family;
	struct list link;
	uint32_t users;
	uint32_t filled_layers;		 /* that use it, and hold data */
	uint32_t changes, usual_changes; /* in flight on all tracks: now, and lately at the most */
	uint32_t awaited_changes;
	struct condition gathered;
	struct track tracks[FAMILY_STREAMS];
	struct berths berths;
};

/* Waits. */
struct lane *lane_get(struct volume_set *set, const struct placement *placement);

/* Takes NULL. */
void lane_put(struct lane *lane);

/* Returns once the devices have the change, and the map shows it. Waits. */
int lane_commit(struct lane *lane, struct change *change);
