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

/* For memory that counts against the budget, and cannot be evicted. */
static inline void cache_lend(struct cache *cache, size_t bytes)
{
	cache->used_bytes += bytes;
}

static inline void cache_take_back(struct cache *cache, size_t bytes)
{
	cache->used_bytes -= bytes;
}

/* Evicts until the budget holds, or until many pages in a row have refused. */
void cache_trim(struct cache *cache);

/* A size for a hash table of entries of about a block each. */
static inline uint32_t cache_bucket_count(const struct cache *cache)
{
	return (uint32_t)clamp_u64(cache->limit_bytes / BLOCK_BYTES, 64, 1 << 20);
}
