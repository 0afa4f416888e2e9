/*
 * Follows a running pool's devices: those unplugged before any I/O has failed, those that return,
 * and those that join or leave. An event is only a reason to look, since it may come late or twice.
 * Every call needs the pool's turn, and waits.
 */
#pragma once

#include "daemon/core/call.h"
#include "daemon/pools/discovery.h"
#include "daemon/pools/registry.h"

/* Writes the pool's record anew, and notes which drives are its members. */
int presence_record(struct known_pool *known, struct error *error);

/* Gives the pool those of its missing members that the discovery saw. */
void presence_take_back(struct known_pool *known, const struct discovery *discovery,
			struct call *call);

/* For a pool that runs. Also raises an event for each change of its state. */
void presence_check(struct known_pool *known, bool drives_changed);
