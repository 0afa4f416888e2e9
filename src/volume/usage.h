/*
 * What volumes and snapshots use. Each layer keeps its figures until a change outdates them, and
 * they are counted again only when someone asks. What a snapshot references is counted once, ever.
 */
#pragma once

#include "volume/volume.h"

struct usage {
	uint64_t referenced_blocks; /* all that the volume or snapshot reads as data */
	uint64_t exclusive_blocks;  /* those that nothing else does, and that removal would free */
	bool outdated;		    /* they are the last that are known, until a count ends */
	bool unreadable;	    /* it has failed */
};

/* Does not wait. */
struct usage usage_of(const struct volume *volume);

/*
 * Asks for the figures of a volume, or with NULL of all, as of now. Returns a bit for each tree for
 * which the caller must start a task that calls usage_count(). Does not wait.
 */
uint64_t usage_ask(struct volume_set *set, const struct volume *volume);

/* Counts all that is asked for in a tree, the newest first. Waits. */
void usage_count(struct volume_set *set, uint8_t tree, const bool *cancelled);

/* Waits for the counts of the layers with ids from `first` to `last`, or until the deadline. */
void usage_await(struct volume_set *set, uint32_t first, uint32_t last, uint64_t deadline_ns);

/* For checkpoints: the figures that are true now, and that only a count could tell. */
#define USAGE_UNKNOWN UINT64_MAX
struct usage usage_save(const struct volume *volume);
void usage_restore(struct volume *volume, const struct usage *usage);
