/*
 * Reading a checkpoint back: the manifest, the segment table and the catalog. Map pages come as
 * needed.
 */
#pragma once

#include "pool/internal.h"

/* Loads what `pool->root` names. The caller frees the manifest in every case. Waits. */
int load_checkpoint(struct pool *pool, struct manifest *manifest);

/*
 * Adds layers and their volumes to the pool. Layers that no volume has are left to be erased.
 * Waits.
 */
int load_catalog(struct pool *pool, const struct manifest *manifest);
