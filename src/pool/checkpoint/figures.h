/*
 * The usage of volumes in a checkpoint, so that a report after a restart need read no map. It is
 * only a hint. Its records exist in the manifest alone: no note gets them, and no snapshot. A paged
 * catalog has fields for it instead.
 */
#pragma once

#include "pool/internal.h"

/* Adds to what pool_list_extensions() has just given. */
void figures_list(const struct pool *pool, struct manifest_counts *counts,
		  struct owned_extensions *lists);

/* Takes the records off the volumes that have been loaded from the manifest. */
void figures_load(struct pool *pool, const struct manifest *manifest);
