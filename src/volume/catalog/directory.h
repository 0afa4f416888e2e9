/*
 * The listed volumes and snapshots: by id, by name and by family, with a tally of their layouts. A
 * family is a volume and the snapshots that bear its name. No call looks at them all, and only the
 * first waits.
 */
#pragma once

#include "format/catalog.h"
#include "util/list.h"

struct volume;

/* A volume's place in the directory. */
struct listing {
	struct volume *next_by_name;   /* in its bucket */
	struct volume *next_by_family; /* the same, if it is its family's oldest */
	struct list relatives;	       /* a ring with no head, by id; in none until it is listed */
	struct list writable_link;
};

/* How many volumes and snapshots ask a group for each width, and for each redundancy. */
struct layout_tally {
	uint32_t widths[MAX_WIDTH + 1];
	uint32_t own[MAX_PARITY + 1], writable[MAX_PARITY + 1], cold[MAX_PARITY + 1];
};

/* The most that any of them asks, as K+M or M+1. It is 0 if none does. */
struct layout_extremes {
	uint32_t width;
	uint32_t copies, writable_copies; /* the second leaves out snapshots */
	uint32_t cold_copies;		  /* of those that have it as their cold group */
};

struct directory {
	struct volume **by_id, **by_name, **by_family;
	uint32_t capacity;		/* of each of those */
	uint32_t made;			/* volumes, listed or not */
	uint32_t count, snapshot_count; /* the first includes the second */
	struct list writable;
	struct layout_tally layouts[MAX_GROUPS];
};

/* Around the life of each volume, so that it can be listed without a wait. */
void directory_make_room(struct directory *directory);
void directory_give_back_room(struct directory *directory);

void directory_init(struct directory *directory);
void directory_free(struct directory *directory);

void directory_add(struct volume *volume);
/* Does nothing to one that is not listed. */
void directory_remove(struct volume *volume);
bool directory_has(const struct volume *volume);

/* Gives a volume, listed or not, another description with the same id. */
void directory_redescribe(struct volume *volume, const struct volume_description *description);
