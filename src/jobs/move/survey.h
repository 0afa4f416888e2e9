/* Finding what is live in some segments, or in some ranges. For the mover and its ledgers. */
#pragma once

#include "jobs/move/move.h"

/* An extent that a map pointed at when the survey was made. */
struct item {
	struct entry entry;
	uint32_t segment;
	uint32_t layer;
	uint32_t object; /* that it is hinted to be part of, or 0 */
	uint8_t temperature;
	bool cold;	      /* it goes to its layer's cold group */
	bool waits;	      /* or to the journal in its group */
	bool stays;	      /* or to the journal that it is in */
	uint32_t load;	      /* the loader's */
	uint64_t destination; /* the same for items that go to one stream */
};

/*
 * A block of the survey. `number` counts the data blocks before it. Those of a frame are the ones
 * that it touches in its segment.
 */
struct cursor {
	size_t item;
	uint64_t offset, number;
};

struct survey {
	struct item *items; /* by destination, layer and address */
	size_t count, capacity;
	bool left_waiting;
	uint32_t source, page;	/* where the next part starts */
	uint64_t worked_blocks; /* against the move's limits */
	uint64_t taken_bytes;
	uint64_t held_layers; /* which the caller releases */
	uint64_t sequence;    /* the last new one that was taken */
};

/*
 * Replaces the items with the next part that fits in memory; after -EIO, with all of it that could
 * be found. The survey starts zeroed, and the caller frees the items. Waits.
 */
int survey_make(struct survey *survey, struct volume_set *set, const struct move *move);

/* The same for a move's ranges. Each item pins its segment, until survey_unpin(). Waits. */
int survey_ranges(struct survey *survey, struct volume_set *set, const struct move *move);
void survey_unpin(struct survey *survey, struct store *store);

/* These wait. The second keeps the order of the items that go to one stream. */
void survey_append(struct survey *survey, const struct item *item);
void survey_group_by_stream(struct survey *survey, struct volume_set *set);

/* Sorting takes about 128 bytes an item, and each part of a survey may end in a padded stripe. */
uint32_t survey_most_items(const struct volume_set *set);

/* Where an item goes. */
struct placement survey_placement(struct volume_set *set, const struct item *item);
/* Has an item wait in the journal if the move and the budget say so. False if it stays in place. */
bool survey_admit(struct volume_set *set, const struct move *move, const struct layer *layer,
		  struct item *item);

/* How far a cursor goes within it. */
static inline uint64_t survey_item_blocks(const struct item *item)
{
	return item->entry.kind == ENTRY_ZERO ? item->entry.blocks
					      : entry_span_blocks(&item->entry);
}

static inline location_t survey_location(const struct survey *survey, struct cursor cursor)
{
	const struct item *const item = &survey->items[cursor.item];

	return location_after(location_block(entry_location(&item->entry, item->segment)),
			      cursor.offset);
}

/* Within an item, or to its end. */
static inline struct cursor survey_advance(const struct survey *survey, struct cursor cursor,
					   uint64_t blocks)
{
	const struct item *const item = &survey->items[cursor.item];

	cursor.number += item->entry.kind != ENTRY_ZERO ? blocks : 0;
	cursor.offset += blocks;
	return cursor.offset == survey_item_blocks(item)
		       ? (struct cursor){ cursor.item + 1, 0, cursor.number }
		       : cursor;
}

/* So little of it is live that to copy that is cheaper than to keep its zones, or finish them. */
static inline bool survey_is_sparse(const struct segment *segment)
{
	return segment_weight(segment) < shape_blocks(segment_shape(segment)) / 8;
}
