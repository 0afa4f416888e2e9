/*
 * A layer that has lost its snapshot is merged into its only child, a stretch of the map at a time:
 * what the child does not hide is handed up, and the rest is freed. With several children it stays,
 * and is pruned of what they all hide. No data moves.
 *
 * One task at a time may use these, and no layer may be freed while it waits.
 */
#pragma once

#include "volume/volume.h"

/* The next layer to merge or prune, or NULL. Does not wait. */
struct layer *merge_choose(struct volume_set *set);
/* May free the layer. Waits. */
int merge_step(struct volume_set *set, struct layer *layer);
