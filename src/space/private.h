/* What the files of space/ share. */
#pragma once

#include "space/space.h"
#include "store/store.h"

/* How fast the jobs make room somewhere, and the writers who are held to that. */
struct pace {
	bool being_relieved;		/* the jobs are making room, and writers should let them */
	uint64_t work_ns, freed_blocks; /* lately; the second counts parity */
	uint64_t next_write_ns;
};

struct group_space {
	struct demand demand;
	uint32_t widest;
	struct capacity capacity;
	bool fits; /* its data fits on the members that are to stay */

	struct commitments commitments;
	uint64_t refused_bytes; /* the cost of the last write refused, until that much is free */
	uint32_t alarm;		/* how many thresholds of fullness have been reported */

	/* Zones on each of enough members for the widest stripe. */
	uint32_t free_zones;
	uint32_t reclaimable_zones; /* free, or free after the next checkpoint */
	uint32_t margin_zones;
	uint32_t cleaned_percent;	  /* how full the segments were that it cleaned lately */
	uint32_t cleaned_sum, cleanings;  /* towards the next such average */
	struct pace own_pace, cache_pace; /* the second is of its part of the cache */
	uint32_t cache_percent;		  /* that part, of the largest */
	bool has_new_waiter;
	uint32_t waiters;
	uint32_t refusals; /* goes up when the waiters are to give up */
};

struct space {
	struct group_space groups[MAX_GROUPS];
	struct list charges;
	uint32_t metadata_copies;
	uint32_t measured_at; /* the store's count of changes to the members */
	uint64_t counted_at;  /* and to their zones */
};

/* Up to date. */
struct group_space *space_of(const struct store *store, uint8_t group);
