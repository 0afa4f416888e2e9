/* Splitting and joining pages. Private to map/. */
#pragma once

#include "map/node.h"

/* A page with no more runs than this is worth joining to its neighbour. */
#define RESHAPE_FEW_RUNS (PAGE_MAX_RUNS / 4)

/* The leaf at `address`, with room for its part of `coming`. Good until the next wait. Waits. */
int reshape_find_roomy_leaf(struct map *map, uint64_t address, struct extent coming,
			    struct node **leaf);

/*
 * One step towards splitting a page: it, or the lowest full page above it that can, splits.
 * `address` is where it is being filled. Waits.
 */
void reshape_split(struct node *node, uint64_t address);

/* Joins the thin pages on the way to `address` to their left neighbours. Waits. */
int reshape_tidy(struct map *map, uint64_t address);
