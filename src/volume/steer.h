/* Choosing the way of a write: straight to one of the volume's streams, or through the journal. */
#pragma once

#include "volume/berth.h"
#include "volume/volume.h"

enum route {
	ROUTE_JOURNAL,
	ROUTE_STRIPES, /* what fills whole stripes goes straight, and the rest to the journal */
	ROUTE_STRAIGHT,
};

struct course {
	uint64_t blocks; /* how far it holds: an object or a home range may end within a write */
	enum route route;
	uint8_t stream; /* of the volume's family; the caller owes berth_leave() */
	bool ordinary;	/* it is small, and is steered by its lifetime alone */
};

/* What is known of a write as a whole. */
struct bearing {
	uint64_t blocks;
	bool sequential;
	struct run run; /* with no number if the write is small */
};

/* Once for each write, before it first waits, so that writes are seen in the order of their coming.
 */
struct bearing steer_begin(struct volume *volume, uint64_t address, uint64_t blocks);

/* The course of the next part of a write, on a volume whose journal has been chosen. */
struct course steer_write(struct volume *volume, const struct bearing *bearing, uint64_t address,
			  uint64_t blocks);

/* The stream for a hinted object, or failing that for its lifetime. `blocks` is 0 if it is not
 * known. The caller owes berth_leave().
 */
uint8_t steer_hinted(struct lane *lane, const struct object_range *range, uint64_t address,
		     uint64_t blocks);
