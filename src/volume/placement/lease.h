/*
 * Stream leases. An object, a home range or a sequential writer is lent one of its class's private
 * streams while it is being written, so that nothing comes between its blocks.
 */
#pragma once

#include "segment/class.h"
#include "segment/segment.h"

#define LESSEE_LENGTH_UNKNOWN UINT64_MAX

struct write_queue;

/* Who wants a stream. Small objects of one temperature follow one another in the same segment. */
struct lessee {
	enum temperature temperature;
	uint32_t volume;
	uint64_t number, blocks; /* of an object, those that it has yet to write */
	bool ends;		 /* it may fill the segment that it has, and needs no other */
};

struct lease {
	struct lessee lessee;
	uint64_t written_blocks;
	uint32_t users;
	uint32_t used_at; /* by the clock below */
	uint64_t used_at_ns;
};

/* Starts zeroed. */
struct leases {
	struct lease leases[PRIVATE_STREAMS];
	uint32_t clock; /* counts the times that one was asked for */
};

/* Returns the index of the lessee's stream, or 0 if none can be spared. */
uint8_t lease_take(struct write_queue *queue, const struct lessee *lessee);

/*
 * Takes any stream's index. Closes a segment whose lessee has written all that it had, unless it is
 * an object's and the next can use the rest. Waits.
 */
void lease_return(struct write_queue *queue, uint8_t stream, uint64_t written_blocks);

/* The stream of a temperature, if it is open or can be spared; else the one to use in its place. */
uint8_t lease_common_stream(struct write_queue *queue, enum temperature wanted,
			    enum temperature otherwise);
