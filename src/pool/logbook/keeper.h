/*
 * Two tasks keep the losses true. One reads what is suspected, which may take long on a failing
 * drive; the other reviews the list against the maps, for the report. With no losses both sleep.
 */
#pragma once

#include "pool/internal.h"

/* Both wait. */
void keeper_start(struct pool *pool);
void keeper_stop(struct pool *pool);

/* Each returns at the deadline, or once the pool is stopping, if not before. */
void keeper_await_probes(struct pool *pool, uint64_t deadline_ns);
void keeper_await_review(struct pool *pool, uint64_t deadline_ns);

/* Whatever has been found and not yet reviewed counts. */
bool keeper_knows_of_loss(const struct pool *pool);
