/* Compares a map with its model, through map.h alone. A difference fails the cmocka test. */
#pragma once

#include "map_model.h"
#include "map_store.h"

/* A recount of a map. */
struct census {
	uint32_t levels, pages, dirty_pages, patches;
	uint32_t dense_leaves, narrow_leaves;
	uint32_t leaves_in[MAP_STORE_SEGMENTS];
	struct segment_counts segments[MAP_STORE_SEGMENTS];
};

void audit_lookups(struct map *map, const struct model *model, struct cells cells);

/* Every address, the shape of the tree, and the counts in its description. */
void audit_map(struct map *map, const struct model *model, struct census *census);

/* The segments' accounts and the count of dirty pages, where `census` is of the only live map. */
void audit_accounts(const struct map_set *set, const struct census *census);
