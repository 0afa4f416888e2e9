/*
 * Choosing the members and zones of a new segment.
 *
 * Each purpose leaves a floor of free zones to the purposes that it depends on: users' writes to
 * destaging, destaging to cleaning, and all of them to checkpoints. In a tight group, zones that
 * only await a checkpoint count towards the floors above cleaning's.
 */
#pragma once

#include "segment/store.h"

#define CHECKPOINT_MOST_PAGES 16384

/* The zones by which users' floor is higher. */
#define FLOOR_ABOVE_CLEANING 3

enum purpose {
	PURPOSE_USER,
	PURPOSE_DESTAGE,
	PURPOSE_CLEAN,
	PURPOSE_LAST_RESORT,
	PURPOSE_CHECKPOINT,
};

/*
 * Gives an open segment with nothing written. Never waits: -EAGAIN means that a checkpoint will
 * help, -ENOSPC that cleaning may, and -ENODEV that no device is left.
 */
int allocate_segment(struct store *store, struct family *family, uint8_t temperature,
		     enum purpose purpose, struct segment **segment);

/* Takes a zone to replace one column of a segment, with the same errors. */
int allocate_column(struct store *store, const struct shape *shape, uint32_t column,
		    struct column *place);

/* Takes a zone of the cache that the journal can well spare, or returns -ENOSPC. */
int allocate_cache_zone(struct store *store, struct column *place);

/* How many of a group's members take new data. */
uint32_t allocate_members(const struct store *store, uint8_t group);

/* The parity that keeps as much redundancy as so many members allow. */
struct parity allocate_narrow(struct parity asked, uint32_t members);

/* The parity that a new segment would really get. */
struct parity allocate_parity(const struct store *store, const struct placement *placement);

uint32_t allocate_chunk_rows(const struct store *store, struct parity parity,
			     const struct member_description *member);

/* The live blocks that a segment is sure to hold once cleaning has packed it. */
uint32_t allocate_payload_blocks(const struct store *store, uint32_t rows, uint32_t chunk_rows,
				 uint32_t data_columns);

static inline uint32_t allocate_payload_of(const struct store *store, const struct shape *shape,
					   uint32_t data_columns)
{
	return allocate_payload_blocks(store, shape->rows, shape->chunk_rows, data_columns);
}

/* Whether maps of such members are likely to have narrow leaves. */
bool allocate_is_small(const struct member_description *member);

uint32_t allocate_floor(const struct member_description *member, enum purpose purpose);

/* The free zones that are out of users' reach, however many more await a checkpoint. */
static inline uint32_t allocate_hard_floor(const struct group *group)
{
	return group->user_floor - (group->tight ? FLOOR_ABOVE_CLEANING : 0);
}

/* The most pages that the zones kept for checkpoints can take. */
uint32_t allocate_checkpoint_room(const struct store *store);

/* Brings the groups' counts of zones up to date. */
void allocate_measure_groups(struct store *store);
