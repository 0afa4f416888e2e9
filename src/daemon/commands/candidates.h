/* Devices that a request offers to a pool. All are opened, examined and accepted before any is
 * written. */
#pragma once

#include "daemon/core/call.h"
#include "pool/pool.h"

struct candidate {
	const char *path;
	bool cache;
	bool used; /* holds something, which the request allows to be erased */
	bool labelled;
	struct pool_identity identity;
};

/* Starts zeroed, with `call` set. */
struct candidates {
	struct call *call;
	uint32_t count;
	struct candidate items[MAX_MEMBERS];
	struct device *devices[MAX_MEMBERS];
};

/* All wait, and need the daemon's turn. */
int candidates_accept(struct candidates *set);
int candidates_wipe(struct candidates *set);

/* Closes the devices, unless a pool has `taken` them. */
void candidates_finish(struct candidates *set, bool taken);
