/*
 * A segment in memory: its life, and the account of what is live in it.
 *
 *     allocate_segment()                segment_load()
 *            |                                |
 *            v         segment_close()        v
 *          OPEN ---------------------------> CLOSED
 *            ^        segment_abandon()      /|  ^
 *            '----- segment_reopen() -------' |  |  segment_account(), and whatever
 *                          nothing is live,   |  |  else changes what is live,
 *                      unapplied or suspect   v  |  unapplied or suspect
 *                                          RECLAIMABLE
 *                                             |  ^
 *                         segment_condemn():  |  |  segment_reprieve():
 *                 a checkpoint leaves it out  v  |  that checkpoint failed
 *                                           CONDEMNED
 *                                             |
 *                         release_segments(): |
 *                 that checkpoint is durable  v
 *                                       zones are reset
 *
 * Any other step fails an assertion. Until the last, recovery may still need the zones.
 *
 * Three things cut across the phases. A *pinned* segment is not condemned. A *broken* one takes no
 * more writes. A *suspect* one has a tail that may lack redundancy, which suspect.h deals with.
 */
#pragma once

#include "format/record.h"
#include "store/store.h"

enum segment_phase {
	SEGMENT_OPEN,
	SEGMENT_CLOSED,
	SEGMENT_RECLAIMABLE,
	SEGMENT_CONDEMNED,
};

struct segment {
	struct shape shape;
	struct segment_state state;
	enum segment_phase phase;
	bool broken;
	bool on_disks; /* some column is on a drive that seeks */
	uint32_t pins; /* I/O in flight, and blocks that a map is about to point at */
	/* The user's record that is not yet in the map, or POSITION_NONE. */
	uint32_t unapplied_from;
	uint32_t unapplied_moves; /* appends of copies that are not yet in the map */
	uint32_t claims;	  /* of the one job that is moving, rebuilding or scrubbing it */

	struct allocation_class *class;
	struct stream *stream; /* that it was opened in, or NULL */
	struct list class_link, link, suspect_link;
	struct list *filed_in; /* the list that `link` is in */
	/* The class's count of births when it was opened, and when a block of it last died. */
	uint64_t birth, struck;
	uint64_t first_struck; /* when that spell of deaths began */
	/* The set's, when it was entered or a block last moved out of it. */
	uint64_t generation;
	uint32_t frame_entries;	      /* that have been written since the pool started */
	uint64_t cleaned_bytes;	      /* of data appended since the pool started */
	bool mixed;		      /* something other than cleaning wrote to it too */
	uint32_t zeroing_blocks;      /* on the devices, that its entries of zeroes tie up */
	uint64_t opened_wall_seconds; /* 0 if that was before the pool started */

	struct buffered_segment *buffered; /* a copy of its first blocks in memory, or NULL */
	struct window *windows;		   /* of read-ahead */

	uint64_t written_at, marked_at; /* readings of the store's clock */
	uint32_t durable, marked_length;

	/* The footer to be. A closed segment with no footer gets its checksums back when read. */
	uint32_t *checksums;
	uint8_t *order; /* the stripe table, if the shape is appended */
	struct entry *entries;
	size_t entry_capacity;
	bool checksums_partial, loading;
	/* Of one that was open before the pool started: the records that `entries` still lacks. */
	uint32_t unindexed_length;
	bool resumed, index_attempted;
	/* A walk that left gaps stands until then, or until the members change. */
	uint32_t walked_membership;
	uint64_t walk_again_ns;
};

/* Enters a segment, whose shape and state are filled in, and claims its zones. */
void segment_insert(struct store *store, struct allocation_class *class, struct segment *segment);

/* Whether the zones of a shape that was read from disk exist, and are not in use. */
bool segment_shape_fits(struct store *store, const struct shape *shape);

/* Enters a closed segment that was read from disk. Gives -EBADMSG if it cannot be. Waits. */
int segment_load(struct store *store, const struct segment_description *description);

/* What a checkpoint taken now says about a segment. */
struct segment_description segment_describe(const struct segment *segment);

/* To be called after any change to what segment_describe() gives. */
void segment_changed(struct store *store, struct segment *segment);

/*
 * Adds to what is live at `location`, or with a negative count takes away. Frames are counted
 * whole, and all else in blocks. Returns its segment.
 */
struct segment *segment_account(struct store *store, location_t location, int64_t count);

/* Records that redundancy may end at `position`; or with POSITION_NONE, that the doubt is over. */
void segment_suspect(struct store *store, struct segment *segment, uint32_t position);

/* Moves a column to another zone, already taken from its member's queue. */
void segment_set_column(struct store *store, struct segment *segment, uint32_t column,
			struct column place);

/* About how many blocks it would take to move what is live. */
uint32_t segment_weight(const struct segment *segment);
void segment_unpin(struct store *store, struct segment *segment);
/* A claim pins it too. */
void segment_claim(struct segment *segment);
void segment_unclaim(struct store *store, struct segment *segment);
/* Waits until the maps have the last user's record of a closed segment. */
void segment_await_applied(struct store *store, struct segment *segment);

/* The steps of the picture. */
void segment_close(struct store *store, struct segment *segment);
/* For a checkpoint that failed: closes its segment if no stream has, and gives back its blocks. */
void segment_abandon(struct store *store, struct segment *segment, uint32_t length);
/* For one that a clean stop left open. */
void segment_reopen(struct store *store, struct segment *segment);
void segment_condemn(struct segment *segment);
void segment_reprieve(struct segment *segment);
/* Takes a condemned segment, whose zones have been given back, out of the accounts. */
void segment_strike_off(struct store *store, struct segment *segment);

/* For a checkpoint: sets so many blocks of an open segment aside, padded to a stripe. */
void segment_reserve_blocks(struct segment *segment, uint32_t blocks);
/* For recovery: the maps now have all its records. */
void segment_note_replayed(struct store *store, struct segment *segment);
/* For salvage, which has counted them. */
void segment_set_zero_entries(struct segment *segment, uint32_t count);
/* A column gave an error or wrong bytes where it should have had the right ones. */
void segment_note_damage(struct store *store, struct segment *segment, uint32_t column);
/* A map has stopped pointing at blocks of the segment with that id, and points at their copies. */
void segment_note_moved_out(struct store *store, uint32_t id);

/* Records that a write has completed on all of its columns. */
void segment_note_write(struct store *store, struct segment *segment, bool for_user);
/* The same for one with FUA, which leaves all of the segment durable. */
void segment_note_durable_write(struct store *store, struct segment *segment);
/* Waits as flush_columns() does, for all that has been written to it. */
void segment_flush(struct store *store, const struct segment *segment);
/* Advances how much of it is known to be durable, as far as completed flushes allow. */
void segment_update_durable(struct store *store, struct segment *segment);

static inline const struct shape *segment_shape(const struct segment *segment)
{
	return &segment->shape;
}

static inline const struct segment_state *segment_state(const struct segment *segment)
{
	return &segment->state;
}

static inline struct allocation_class *segment_class(const struct segment *segment)
{
	return segment->class;
}

static inline uint32_t segment_id(const struct segment *segment)
{
	return segment->shape.id;
}

static inline uint64_t segment_serial(const struct segment *segment)
{
	return segment->shape.serial;
}

static inline enum segment_role segment_role(const struct segment *segment)
{
	return segment->shape.placement.role;
}

static inline uint8_t segment_group(const struct segment *segment)
{
	return segment->shape.placement.group;
}

static inline enum temperature segment_temperature(const struct segment *segment)
{
	return segment->shape.temperature;
}

static inline uint32_t segment_length(const struct segment *segment)
{
	return segment->state.length;
}

static inline uint32_t segment_live_blocks(const struct segment *segment)
{
	return segment->state.live_blocks;
}

static inline uint64_t segment_live_bytes(const struct segment *segment)
{
	return (uint64_t)segment->state.live_blocks * BLOCK_BYTES - segment->state.slack_bytes;
}

static inline uint64_t segment_birth(const struct segment *segment)
{
	return segment->birth;
}

static inline uint64_t segment_opened_wall_seconds(const struct segment *segment)
{
	return segment->opened_wall_seconds;
}

/* For one that has been given blocks of another, which may be as old as that is. */
static inline void segment_inherit_opening(struct segment *segment, const struct segment *source)
{
	segment->opened_wall_seconds =
		min_u64(segment->opened_wall_seconds, source->opened_wall_seconds);
}

/* The data that has been appended to it since the pool started. */
static inline uint64_t segment_written_blocks(const struct segment *segment)
{
	return segment->cleaned_bytes / BLOCK_BYTES;
}

static inline uint32_t segment_unapplied_from(const struct segment *segment)
{
	return segment->unapplied_from;
}

static inline uint32_t segment_pins(const struct segment *segment)
{
	return segment->pins;
}

static inline bool segment_is_open(const struct segment *segment)
{
	return segment->phase == SEGMENT_OPEN;
}

static inline bool segment_is_condemned(const struct segment *segment)
{
	return segment->phase == SEGMENT_CONDEMNED;
}

static inline bool segment_is_broken(const struct segment *segment)
{
	return segment->broken;
}

static inline bool segment_is_on_disks(const struct segment *segment)
{
	return segment->on_disks;
}

static inline bool segment_is_suspect(const struct segment *segment)
{
	return segment->state.suspect_from != POSITION_NONE;
}

/* A sound drive may fail reads of what never reached it, so those are not held against it. */
static inline bool segment_may_be_torn(const struct segment *segment)
{
	return segment_is_suspect(segment);
}

static inline bool segment_needs_flush(const struct segment *segment)
{
	return segment->durable < segment->state.length;
}

/* Whether anything has been written to it since the pool started. */
static inline bool segment_is_recent(const struct segment *segment)
{
	return segment->written_at;
}

/* Whether a location in it that was looked up at that table_generation() still holds. */
static inline bool segment_is_unmoved_since(const struct segment *segment, uint64_t generation)
{
	return segment->generation <= generation;
}

static inline bool segment_holds_anything(const struct segment *segment)
{
	return segment->state.live_blocks || segment->state.zeroed_blocks;
}

/* The maps have all of users' records in it, and none of them is suspect. */
static inline bool segment_is_settled(const struct segment *segment)
{
	return segment->unapplied_from == POSITION_NONE && !segment_is_suspect(segment);
}

/* A job has claimed it, or has yet to put the copies that it wrote there in their maps. */
static inline bool segment_is_busy(const struct segment *segment)
{
	return segment->claims || segment->unapplied_moves;
}

static inline bool segment_awaits_copies(const struct segment *segment)
{
	return segment->unapplied_moves;
}

/* It is reclaimable, or will be unless copies that were written to it are yet put in a map. */
static inline bool segment_is_dead(const struct segment *segment)
{
	return !segment_is_open(segment) && !segment_holds_anything(segment) &&
	       segment_is_settled(segment);
}

static inline bool segment_can_go(const struct segment *segment)
{
	return segment_is_dead(segment) && !segment->pins;
}

/* Cleaning alone wrote it, and nothing in it has died: another copy would be no smaller. */
static inline bool segment_is_packed(const struct segment *segment)
{
	return segment_is_recent(segment) && !segment->mixed &&
	       segment_live_bytes(segment) >= segment->cleaned_bytes;
}

static inline void segment_pin(struct segment *segment)
{
	segment->pins++;
}

/* Says that a user wrote some of its blocks as late as that. */
static inline void segment_touch(struct segment *segment, uint64_t wall_seconds)
{
	segment->state.touched = max_u64(segment->state.touched, wall_seconds);
}
