/*
 * Checkpoints. One task takes them, whenever the store wants one: it freezes the state, writes it,
 * flushes every member, and names it in a new root. Only then are dead segments' zones reused.
 */
#pragma once

#include "pool/internal.h"

/* Both wait. A checkpoint under way is finished. */
void checkpoint_start(struct pool *pool);
void checkpoint_stop(struct pool *pool);
