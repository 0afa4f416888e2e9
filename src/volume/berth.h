/*
 * Lending a family's private streams. An object, a home range or a sequential writer has one to
 * itself while it is being written, so that nothing comes between its blocks.
 */
#pragma once

#include "segment/segment.h"

#define TENANT_LENGTH_UNKNOWN UINT64_MAX

struct lane;

/* Who wants a stream. Small objects of one temperature follow one another in the same segment. */
struct tenant {
	enum temperature temperature;
	uint32_t volume;
	uint64_t number, blocks;
	struct {
		uint64_t offset, blocks;
	} write; /* where it is within an object of one range; else zeroes */
};

struct berth {
	struct tenant tenant;
	uint64_t taken_blocks, written_blocks;
	bool in_order;
	uint32_t users;
	uint32_t used_at; /* by the clock below */
	uint64_t used_at_ns;
};

/* Starts zeroed. */
struct berths {
	struct berth berths[PRIVATE_STREAMS];
	uint32_t clock; /* counts the times that one was asked for */
};

/* Returns the index of the tenant's stream, or 0 if none can be spared. */
uint8_t berth_take(struct lane *lane, const struct tenant *tenant);

/* Takes any stream's index. Closes a segment whose tenant has written all that it had. Waits. */
void berth_leave(struct lane *lane, uint8_t stream, uint64_t written_blocks);

/* The stream of a temperature, if it is open or can be spared; else the one to use in its place. */
uint8_t berth_common(struct lane *lane, enum temperature wanted, enum temperature otherwise);
