/*
 * Starting a pool that another host had last. If that host has not released it, the starter watches
 * the logs, and is refused at the first sign of life. Then it *bids*: it puts a label of its own on
 * every member, and waits until any lease that the owner took before that is over. Only then does
 * it read the pool. A bid has no root, so one that comes to nothing leaves the pool as it was.
 */
#pragma once

#include "pool/recovery/assemble.h"

/* assemble_read(), once no other host can be writing. Gives -EBUSY if one is. Waits. */
int takeover_assemble(struct assembly *assembly, struct device *const *devices, uint32_t count,
		      const struct pool_settings *settings, struct error *error);
