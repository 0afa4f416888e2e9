/*
 * Marks: the dangerous moments of the engine, by name. The simulator observes them, to strike or
 * linger there and to check the rules that keep data. In the daemon nobody does, and a mark costs
 * one test of a pointer.
 */
#pragma once

#include "format/entry.h"

enum mark {
	/* A user's write, flush and read. */
	MARK_WRITE_LANDED, /* on the devices, and not yet in the map */
	MARK_WRITE_APPLIED,
	MARK_FLUSH_BEGUN,
	MARK_FLUSH_COMPLETED, /* by the devices; suspect tails may remain */
	MARK_READ_LOCATED,
	MARK_ROWS_WANTED, /* from every column, to work out a block or check a row */
	MARK_PAGE_READ,	  /* and not yet in its tree */
	/* A segment. */
	MARK_SEGMENT_ALLOCATED,
	MARK_SEGMENT_SEALING,
	MARK_SEGMENT_FLUSHED, /* and without its footer yet */
	/* A move. */
	MARK_MOVE_CHOSEN,
	MARK_LOAD_OPENED,   /* on disks */
	MARK_COPY_WAITS,    /* in the journal, for its class to be admitted */
	MARK_COPY_NUMBERED, /* anew */
	MARK_MOVE_SURVEYED,
	MARK_COPY_READ,
	MARK_COPIES_WRITTEN,
	MARK_COPY_PUBLISHED,
	MARK_MOVE_ENDED,
	/* A suspect tail. */
	MARK_TAIL_COPIED,
	MARK_TAILS_CUT, /* and no checkpoint says so yet */
	MARK_SEGMENT_WIPING,
	MARK_SEGMENT_WIPED,
	/* A rebuild, a scrub, and the members. */
	MARK_REBUILD_ROWS,
	MARK_COLUMN_WRITTEN,
	MARK_COLUMN_REPLACED, /* in memory */
	MARK_SCRUB_ROWS,
	MARK_MEMBER_LABELLED,
	MARK_MEMBER_RETURNING,
	MARK_MEMBER_EMPTIED,
	/* A checkpoint. */
	MARK_CHECKPOINT_FROZEN,
	MARK_CHECKPOINT_WRITTEN,
	MARK_CHECKPOINT_FLUSHED,
	MARK_ROOT_WRITTEN, /* to one member, and not flushed */
	MARK_CHECKPOINT_NAMED,
	MARK_ZONE_RELEASED,
	/* The catalog. No write reaches a branch between these first two. */
	MARK_BRANCH_HELD,
	MARK_BRANCH_RELEASED,
	MARK_VOLUME_PAUSED,
	MARK_CATALOG_CHANGED, /* in memory */
	MARK_LAYER_MERGING,
	/* A feature. */
	MARK_LABEL_OUTDATED, /* and about to be renewed */
	/* A start, or a salvage. */
	MARK_TAILS_SCANNED,
	MARK_POOL_CLAIMED,
	MARK_JOURNAL_REPLAYED,
	MARK_SEGMENT_RESUMED,
	MARK_SALVAGE_APPLIED,
	MARKS,
};

/* `entry` is NULL just where the observer may wait. */
typedef void mark_observer_fn(enum mark mark, const struct entry *entry, uint32_t segment);

extern mark_observer_fn *mark_observer;

/* Waits. */
static inline void mark(enum mark reached)
{
	if (__builtin_expect(mark_observer != NULL, 0))
		mark_observer(reached, NULL, 0);
}

/* These say what the moment concerns, and do not wait. */
static inline void mark_entry(enum mark reached, const struct entry *entry, uint32_t segment)
{
	if (__builtin_expect(mark_observer != NULL, 0))
		mark_observer(reached, entry, segment);
}

static inline void mark_blocks(enum mark reached, location_t location, uint64_t blocks)
{
	if (__builtin_expect(mark_observer != NULL, 0) && location_is_data(location))
		mark_observer(reached,
			      &(struct entry){ .blocks = location_span_blocks(location, blocks),
					       .position = location_position(location),
					       .kind = ENTRY_DATA },
			      location_segment(location));
}

static inline void mark_segment(enum mark reached, uint32_t segment)
{
	mark_entry(reached, &(struct entry){ 0 }, segment);
}

static inline void mark_branch(enum mark reached, uint32_t branch)
{
	mark_entry(reached, &(struct entry){ .branch = branch }, 0);
}
