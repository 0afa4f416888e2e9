/*
 * Takes and thins the automatic snapshots of volumes that have a policy. Each pool is tended by a
 * task of its own, under its turn, whenever something there falls due.
 */
#pragma once

#include "daemon/core/call.h"
#include "daemon/pools/registry.h"

int retention_start(struct error *error);

/* Has a running pool tended soon, since a snapshot there may have expired. Does not wait. */
void retention_request(struct known_pool *known);

/* Tends one volume at once, after its policy has changed. Needs the pool's turn. Waits. */
void retention_tend_volume(struct known_pool *known, const char *name, struct call *call);
