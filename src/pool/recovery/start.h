/* The steps of start-up that salvage shares with it. All wait. */
#pragma once

#include "pool/internal.h"

/*
 * Makes `pool->root` the newest on every working member, before anything that it frees is touched.
 */
int start_claim(struct pool *pool, struct error *error);

/* Closes the zones that were left active, and queues the free ones. */
void start_ready_zones(struct pool *pool);
