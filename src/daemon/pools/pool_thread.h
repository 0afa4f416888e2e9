/* A pool's own thread: opening the pool on it, and bringing its news back to the main strand. */
#pragma once

#include "daemon/core/call.h"
#include "daemon/pools/registry.h"

struct pool_start {
	struct pool_settings settings;	  /* without the callbacks */
	const struct pool_design *design; /* to create a pool; NULL to open one */
	struct device *const *devices;
	uint32_t count;
	struct call *call; /* that is told of waits for other hosts, or NULL */
};

/* Sets the `pool` and the `strand` of `known`, or after a failure neither. Waits. */
int pool_thread_start(struct known_pool *known, const struct pool_start *start,
		      struct error *error);

/* Once the pool has stopped. Waits. */
void pool_thread_stop(struct known_pool *known);
