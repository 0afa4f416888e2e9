/* Letting members go, once the jobs have evacuated them and a checkpoint says so. */
#pragma once

#include "pool/internal.h"

/* A bit for each evacuating member that holds nothing any more. */
uint64_t dismiss_find_emptied(const struct pool *pool);

/* Drops members that a durable checkpoint does not point into, and erases their labels. Waits. */
void dismiss_members(struct pool *pool, uint64_t slots);
