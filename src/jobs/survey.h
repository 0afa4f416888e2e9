/* Finding what is live in some segments, or in some ranges. For the mover and its ledgers. */
#pragma once

#include "jobs/mover.h"

/* An extent that a map pointed at when the survey was made. */
struct item {
	struct entry entry;
	uint32_t segment;
	uint32_t layer;
	uint32_t object; /* that it is hinted to be part of, or 0 */
	uint8_t temperature;
	bool cold; /* it goes to its layer's cold group */
};

struct survey {
	struct item *items; /* by layer, temperature and address */
	size_t count, capacity;
	uint32_t source, page;	/* where the next part starts */
	uint64_t worked_blocks; /* against the move's limit */
	uint64_t sequence;	/* the last new one that was taken */
};

/*
 * Replaces the items with the next part that fits in memory; after -EIO, with all of it that could
 * be found. The survey starts zeroed, and the caller frees the items. Waits.
 */
int survey_make(struct survey *survey, struct volume_set *set, const struct move *move);

/* The same for a move's ranges. Each item pins its segment, until survey_unpin(). Waits. */
int survey_ranges(struct survey *survey, struct volume_set *set, const struct move *move);
void survey_unpin(struct survey *survey, struct store *store);

/* Waits. */
void survey_append(struct survey *survey, const struct item *item);

/*
 * A new number for the copy of a block. That is sound where the block is the layer's newest at this
 * moment: no change to it is in flight, and every later one will have a higher number.
 */
uint64_t survey_new_sequence(struct survey *survey, struct store *store, const struct layer *layer);

/* Sorting takes about 128 bytes an item, and each part of a survey may end in a padded stripe. */
uint32_t survey_most_items(const struct volume_set *set);
