/*
 * Segments in memory: the table that holds them, and the account of what is live in each.
 *
 * A segment is open, then closed, then dead once no map points into it. Its zones are reused only
 * after a checkpoint that leaves it out is durable: until then recovery may still need them.
 */
#pragma once

#include "format/record.h"
#include "format/shape.h"
#include "runtime/wait.h"

#define FULLNESS_STEPS 64

/* A family has a stream for each temperature, and then those that one writer has to itself. */
#define PRIVATE_STREAMS 48
#define FAMILY_STREAMS (MAX_TEMPERATURES + PRIVATE_STREAMS)

struct store;

/* A sequence of open segments, for blocks that are expected to die together. */
struct stream {
	struct family *family;
	uint8_t temperature;	 /* of its next segment */
	bool renew;		 /* the next append starts a segment */
	struct stream *twin;	 /* takes its small writes where there is Zone Append, or NULL */
	struct segment *segment; /* NULL until the next append */
	struct turn turn;	 /* one write in flight per zone */
	struct list link;	 /* in `open_streams`, while its zones are active */
};

/* All the segments of one placement. */
struct family {
	struct placement placement;
	struct list link;
	uint32_t users;
	struct stream streams[FAMILY_STREAMS], twins[MAX_TEMPERATURES];
	struct list segments;
	struct list by_fullness[FULLNESS_STEPS]; /* the closed ones that are not dead */
	uint32_t segment_count;
	uint32_t closed_segments;
	uint64_t births;	/* counts its segments, past and present */
	uint64_t closed_blocks; /* their capacity */
	uint64_t live_blocks;
};

struct segment {
	struct shape shape;
	struct segment_state state;
	struct family *family;
	struct stream *stream; /* that it was opened in, or NULL */
	uint64_t birth,
		struck; /* the family's count when it was opened, and when a block last died */
	struct list family_link, link, suspect_link;
	struct list *filed_in; /* the list that `link` is in */

	bool open;
	bool broken; /* a member lapsed, so it takes no more writes */
	bool to_be_wiped;
	bool dying;    /* the checkpoint under way leaves it out */
	uint32_t pins; /* I/O in flight, and blocks that a map is about to point at */
	uint32_t
		unapplied_from; /* the user's record that is not yet in the map, or POSITION_NONE */
	uint32_t unapplied_moves; /* appends of copies that are not yet in the map */
	uint64_t retry_at_ns;	  /* moving it failed; leave it alone until then */
	uint64_t stirred_at; /* the store's count, when it was entered or a block last moved out of
				it */
	uint32_t failed_moves;
	bool protection_put_off;      /* once, behind the other suspects */
	uint64_t compacted_at;	      /* the checkpoint for which its pages were last dirtied */
	uint32_t repair_failed_in;    /* the number of a pass */
	uint32_t zeroing_blocks;      /* its share of the group's */
	uint64_t opened_wall_seconds; /* 0 if that was before the pool started */

	uint32_t demoted_in; /* the set's count of changes of tier, when it was last demoted */
	uint32_t homes, homes_live_blocks; /* the home ranges that it updates, and what was live at
					      that count */
	struct resident *resident;	   /* a copy of its first blocks in memory, or NULL */

	uint64_t written_at, marked_at; /* readings of the store's clock */
	uint32_t durable, marked_length;

	/* The footer to be. A closed segment with no footer gets its checksums back when read. */
	uint32_t *checksums;
	uint8_t *order; /* the stripe table, if the shape is appended */
	struct entry *entries;
	size_t entry_capacity;
	bool checksums_partial, loading;
};

struct table_page {
	location_t location;
	bool dirty;
};

struct segment_table {
	struct segment **segments; /* by id */
	struct table_page *pages;
	uint32_t capacity; /* a whole number of pages */
	uint32_t lowest_free;
};

/* Finds or makes a family, which lasts until family_put(). Waits. */
struct family *family_get(struct store *store, const struct placement *placement);
void family_put(struct family *family);

/* Once all segments are restored: numbers their births in the order of their serials. Waits. */
void family_number_births(struct store *store);

bool placement_equal(const struct placement *a, const struct placement *b);

/* Makes room for ids below `count`. Returns 0 or -ENOMEM. */
int segment_table_reserve(struct store *store, uint32_t count);
void segment_table_free(struct store *store);

/* Returns the lowest unused id, with room made for it, or a negative errno. */
int segment_table_free_id(struct store *store);

/* Enters a segment, whose shape and state are filled in, and claims its zones. */
void segment_insert(struct store *store, struct family *family, struct segment *segment);

/* Whether the zones of a shape that was read from disk exist, and are not in use. */
bool segment_shape_fits(struct store *store, const struct shape *shape);

/* Enters a closed segment that was read from disk. Gives -EBADMSG if it cannot be. Waits. */
int segment_restore(struct store *store, const struct segment_description *description);

/* What a checkpoint taken now says about a segment. */
struct segment_description segment_describe(const struct segment *segment);

/* To be called after any change to what segment_describe() gives. */
void segment_changed(struct store *store, struct segment *segment);

/* Adds to what is live at `location`, or with a negative count takes away. Returns its segment. */
struct segment *segment_account(struct store *store, location_t location, int64_t blocks);

/* Records that redundancy may end at `position`; or with POSITION_NONE, that the doubt is over. */
void segment_suspect(struct store *store, struct segment *segment, uint32_t position);

/* Moves a column to another zone, already taken from its member's queue. */
void segment_set_column(struct store *store, struct segment *segment, uint32_t column,
			struct column place);

/* Resets the zones of a segment that nothing needs, and frees it. Waits. */
void segment_release(struct store *store, struct segment *segment);

/* Durably erases a segment that is dead in the last checkpoint, and leaves it its zones. Waits. */
void segment_wipe(struct store *store, const struct segment *segment);
void segment_wipe_zone(struct store *store, struct column place);

/* Resets a zone that nothing needs, and queues it. Waits. */
void segment_release_zone(struct store *store, struct column place);

/* About how many blocks it would take to move what is live. */
uint32_t segment_weight(const struct segment *segment);

/* How many segments its family has opened since, itself included. */
static inline uint64_t segment_age(const struct segment *segment)
{
	return segment->family->births - segment->birth;
}

static inline bool segment_is_dead(const struct segment *segment)
{
	return !segment->open && !segment->state.live_blocks && !segment->state.zeroed_blocks &&
	       segment->unapplied_from == POSITION_NONE &&
	       segment->state.suspect_from == POSITION_NONE;
}

static inline bool segment_can_go(const struct segment *segment)
{
	return segment_is_dead(segment) && !segment->pins;
}

static inline void segment_pin(struct segment *segment)
{
	segment->pins++;
}

void segment_unpin(struct store *store, struct segment *segment);
