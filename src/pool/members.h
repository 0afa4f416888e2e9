/* Members coming and going. The calls are in pool.h; this is the checkpoint task's share. */
#pragma once

#include "pool/internal.h"

/* A bit for each departing member that holds nothing any more. */
uint64_t members_emptied(const struct pool *pool);

/* Drops members that a durable checkpoint does not point into, and erases their labels. Waits. */
void members_dismiss(struct pool *pool, uint64_t slots);
