/* Choosing the way of a write: straight to one of the volume's streams, or through the journal. */
#pragma once

#include "volume/placement/hinted.h"
#include "volume/placement/lease.h"
#include "volume/volume.h"

enum write_path {
	PATH_JOURNAL,
	PATH_STRIPES, /* what fills whole stripes goes straight, and the rest to the journal */
	PATH_STRAIGHT,
};

struct write_plan {
	uint64_t blocks; /* how far it holds: an object or a home range may end within a write */
	enum write_path path;
	uint8_t stream; /* of the volume's class; the caller owes lease_return() */
	bool ordinary;	/* it is small, and is placed by its lifetime alone */
	bool streaming; /* it is part of a long run, and gains nothing by staying in the cache */
	bool hinted;
	bool gathers; /* what goes to the journal waits there for the rest of its object */
	bool ends;    /* `stream` is to open no other segment, and `overflow` takes what is left */
	uint8_t overflow;
};

/* What is known of a write as a whole. */
struct write_pattern {
	uint64_t blocks;
	bool sequential;
	struct run run; /* with no number if the write is small */
};

/*
 * Once for each write, before it first waits, so that writes are seen in the order of their coming.
 */
struct write_pattern placement_observe(struct volume *volume, uint64_t address, uint64_t blocks);

/* Whether small writes in no order go to the cache, unless they are hinted. They need no plan. */
bool placement_journals_small_writes(const struct volume *volume);
bool placement_is_hinted(const struct volume *volume, uint64_t address, uint64_t blocks);

/* The plan of the next part of a write, on a volume whose journal has been chosen. */
struct write_plan placement_plan(struct volume *volume, const struct write_pattern *pattern,
				 uint64_t address, uint64_t blocks);
/* Once the part has been written, or has failed. */
void placement_conclude(struct volume *volume, const struct write_plan *plan, uint64_t address);

/*
 * The stream of a volume that deserves one, or failing that of all fresh blocks. The caller owes
 * lease_return().
 */
uint8_t placement_own_stream(struct write_queue *queue, const struct volume *volume);
