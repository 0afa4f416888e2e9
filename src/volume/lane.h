/*
 * Group commit. Changes queue in the lane of a family, and whichever task has the turn writes all
 * that are waiting as one append, then enters them in their maps.
 */
#pragma once

#include "volume/volume.h"

/* What is left to do of one write or zeroing. */
struct change {
	struct layer *layer;
	enum entry_kind kind;
	uint64_t address, blocks;
	const uint8_t *data;
	uint64_t reserved_blocks; /* given back as its blocks are charged */

	/* It may come back with blocks left over, rather than have a stripe padded for it. */
	bool optional;
	bool unmapped; /* it was written, and the map could not take it */
	int result;
	struct list link;
};

struct lane {
	struct volume_set *set;
	struct family *family;
	struct list link;
	uint32_t users;
	uint32_t filled_layers; /* that use it, and hold data */
	struct list queue;
	struct turn turn;
	uint64_t pause_ns; /* owed to the jobs */
};

/* Waits. */
struct lane *lane_get(struct volume_set *set, const struct placement *placement);

/* Takes NULL. */
void lane_put(struct lane *lane);

/* Returns once the devices have the change, and the map shows it. Waits. */
int lane_commit(struct lane *lane, struct change *change);
