/*
 * Bringing the maps from the checkpoint up to the crash. Only users' changes are replayed: the
 * sources of whatever was moved since are still there.
 */
#pragma once

#include "pool/internal.h"

/* Changes to apply, in any order. Starts zeroed. */
struct replay {
	struct located_entry {
		struct entry entry;
		uint32_t segment;
	} * entries;
	size_t count, capacity;
};

/* Adds the segments that are newer than the checkpoint to the table. Waits. */
int replay_find_segments(struct pool *pool, const struct manifest *manifest);

/* Lists the changes that are newer than the checkpoint. Waits. */
void replay_scan(struct pool *pool, struct replay *replay);

/* Marks the volumes that may have had writes on members that have since gone. Returns how many. */
uint32_t replay_mark_doubtful(struct pool *pool);
/* Lets those volumes be used, and leaves the doubt in the logbook. Waits. */
void replay_give_up_doubtful(struct pool *pool);

/* Applies the changes in the order that they were made, and empties the list. Waits. */
int replay_apply(struct pool *pool, struct replay *replay);

/* Says that every segment's records are now in the maps. */
void replay_finish(struct pool *pool);

void replay_add(struct replay *replay, const struct entry *entry, uint32_t segment);
void replay_sort(struct replay *replay);
void replay_free(struct replay *replay);

/* Moves the counters past all that was written since the checkpoint, seen or not. */
void replay_leap(struct pool *pool);
