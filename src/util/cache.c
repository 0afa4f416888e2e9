#include "util/cache.h"

#define MOST_REFUSALS 64

void cache_init(struct cache *cache, uint64_t limit_bytes)
{
	*cache = (struct cache){ .limit_bytes = limit_bytes };
	list_init(&cache->entries);
}

void cache_add(struct cache *cache, struct cache_entry *entry, size_t bytes)
{
	cache->used_bytes += bytes;
	list_append(&cache->entries, &entry->link);
}

void cache_forget(struct cache *cache, struct cache_entry *entry, size_t bytes)
{
	cache->used_bytes -= bytes;
	list_remove(&entry->link);
}

void cache_trim(struct cache *cache)
{
	uint32_t refusals = 0;

	while (cache->used_bytes > cache->limit_bytes && refusals < MOST_REFUSALS &&
	       !list_empty(&cache->entries)) {
		struct list *const link = list_pop(&cache->entries);
		struct cache_entry *const entry = CONTAINER_OF(link, struct cache_entry, link);

		list_append(&cache->entries, link);
		if (entry->chances)
			entry->chances--;
		else
			refusals = entry->evict(entry) ? 0 : refusals + 1;
	}
}
