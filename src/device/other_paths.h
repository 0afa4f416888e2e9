/*
 * O_EXCL holds one path to a disk. This holds the others, so that neither a second pool nor mkfs
 * reaches a member by them. The calls block, and any thread may make them.
 */
#pragma once

#include "device/identity.h"
#include "util/error.h"
#include "util/list.h"

#define OTHER_PATHS_MOST 15

/* Starts zeroed, and must not move while it holds any. */
struct other_paths {
	struct list link;
	dev_t owner;
	uint64_t owner_sequence;
	uint32_t count;
	int fds[OTHER_PATHS_MOST];
};

/* For the drive `number`, which the caller has claimed as `path`. -EBUSY if one is in use. */
int other_paths_hold(struct other_paths *held, dev_t number, const char *path, struct error *error);
void other_paths_release(struct other_paths *held);

/* Lets go of the other paths of drives that have gone, so that they may return by one of those. */
void other_paths_release_orphans(void);
