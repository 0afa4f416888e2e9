/*
 * A memory budget shared by pages of different kinds, with second-chance eviction. Owners embed an
 * entry, and free their own pages when asked to.
 */
#pragma once

#include "util/list.h"

struct cache_entry {
	struct list link; /* unlinked while the page may not be evicted */
	uint8_t chances;

	/* Frees the page by way of cache_forget() and returns true, or refuses. */
	bool (*evict)(struct cache_entry *entry);
};

struct cache {
	struct list entries;
	uint64_t used_bytes, limit_bytes;
};

void cache_init(struct cache *cache, uint64_t limit_bytes);
void cache_add(struct cache *cache, struct cache_entry *entry, size_t bytes);
void cache_forget(struct cache *cache, struct cache_entry *entry, size_t bytes);

/* Evicts until the budget holds, or until many pages in a row have refused. */
void cache_trim(struct cache *cache);
