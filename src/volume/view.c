#include "volume/view.h"

#include "runtime/platform.h"

#define HINT_BLOCKS 1024
#define LEAST_DEPTH_FOR_HINTS 3
#define NO_OWNER NOTES_LAYER
#define MOST_STALE_USES 1024

/*
 * Which layer, from one frozen layer down, has each block of a region. Frozen layers change only by
 * merging, so a hint goes stale only by naming a layer that has an heir, or is gone.
 * It also says where each block was, which holds until something is moved out of that segment.
 */
struct hint {
	struct cache_entry cached;
	struct volume_set *set;
	struct hint *next; /* in its bucket */
	uint32_t layer;
	uint64_t region;
	uint64_t stirs; /* the store's count, before it was filled */
	uint32_t stale_uses;
	uint32_t owners[HINT_BLOCKS];
	location_t locations[HINT_BLOCKS];
};

static struct hint **find_hint(const struct volume_set *set, uint32_t layer, uint64_t region)
{
	struct hint **link = &set->hints[(layer * UINT64_C(0x9e3779b1) + region) %
					 set->store->checksum_bucket_count];

	while (*link && ((*link)->layer != layer || (*link)->region != region))
		link = &(*link)->next;
	return link;
}

static bool evict(struct cache_entry *cached)
{
	struct hint *const hint = CONTAINER_OF(cached, struct hint, cached);

	*find_hint(hint->set, hint->layer, hint->region) = hint->next;
	cache_forget(&hint->set->store->cache, cached, sizeof(*hint));
	platform_free(hint);
	return true;
}

void view_free_hints(struct volume_set *set)
{
	for (uint32_t bucket = 0; set->hints && bucket < set->store->checksum_bucket_count;
	     bucket++)
		while (set->hints[bucket])
			evict(&set->hints[bucket]->cached);
	platform_free(set->hints);
}

/* Returns -EAGAIN if the layers were restacked meanwhile: what was found above may no longer hold.
 */
static int look_in(struct volume_set *set, struct layer *layer, uint64_t address, uint64_t blocks,
		   struct extent *extent)
{
	const uint64_t restackings = set->restackings;

	layer->pins++;

	const int result = map_lookup(&layer->map, address, blocks, extent);

	layer_unpin(set, layer);
	return restackings == set->restackings ? result : -EAGAIN;
}

static int look_down(struct volume_set *set, struct layer *layer, uint64_t address,
		     struct extent *extent)
{
	int result = 0;

	for (; layer && extent->location == LOCATION_HOLE; layer = layer->parent) {
		result = look_in(set, layer, address, extent->blocks, extent);
		if (result)
			break;
	}
	return result;
}

static int fill_hint(struct volume_set *set, struct layer *layer, struct hint *hint)
{
	uint32_t unowned = HINT_BLOCKS;
	struct extent extent;

	for (; layer && unowned; layer = layer->parent) {
		for (uint32_t at = 0; at < HINT_BLOCKS; at += (uint32_t)extent.blocks) {
			const uint64_t address = hint->region * HINT_BLOCKS + at;
			const int result = look_in(set, layer, address, HINT_BLOCKS - at, &extent);

			if (result)
				return result;
			for (uint32_t i = 0; extent.location != LOCATION_HOLE && i < extent.blocks;
			     i++) {
				if (hint->owners[at + i] != NO_OWNER)
					continue;
				unowned--;
				hint->owners[at + i] = layer->map.layer;
				hint->locations[at + i] = location_after(extent.location, i);
			}
		}
	}
	return 0;
}

/* Returns 0 with no hint if there is no memory for one, or a page that it needs is unreadable. */
static int make_hint(struct volume_set *set, struct layer *layer, uint64_t region,
		     struct hint **made)
{
	struct hint *const hint = platform_allocate(sizeof(*hint));

	*made = NULL;
	if (!hint)
		return 0;
	hint->cached.evict = evict;
	hint->set = set;
	hint->layer = layer->map.layer;
	hint->region = region;
	hint->stirs = set->store->stirs;

	const int result = fill_hint(set, layer, hint);

	cache_trim(&set->store->cache);

	struct hint **const link = find_hint(set, hint->layer, region);

	if (result || *link) {
		platform_free(hint);
	} else {
		*link = hint;
		cache_add(&set->store->cache, &hint->cached, sizeof(*hint));
	}
	*made = *link;
	return result == -EAGAIN ? result : 0;
}

static bool missed_before(struct volume_set *set, uint32_t layer, uint64_t region)
{
	const uint32_t tag = layer * UINT32_C(0x9e3779b1) + (uint32_t)region;
	uint32_t *const slot = &set->missed_hints[tag % ARRAY_COUNT(set->missed_hints)];
	const bool again = *slot == tag;

	*slot = tag;
	return again;
}

static bool is_deep(const struct layer *layer)
{
	for (int depth = 1; layer && depth < LEAST_DEPTH_FOR_HINTS; depth++)
		layer = layer->parent;
	return layer != NULL;
}

static bool is_current(const struct hint *hint, location_t location)
{
	const struct segment *const segment =
		store_segment(hint->set->store, location_segment(location));

	return !location_is_data(location) || (segment && segment->stirred_at <= hint->stirs);
}

static void read_hint(const struct hint *hint, uint32_t at, struct extent *extent)
{
	uint32_t blocks = 1;

	while (blocks < extent->blocks && at + blocks < HINT_BLOCKS &&
	       hint->locations[at + blocks] == location_after(hint->locations[at], blocks))
		blocks++;
	*extent = (struct extent){ blocks, hint->locations[at] };
}

static int look_by_hint(struct volume_set *set, struct layer *layer, uint64_t address,
			struct extent *extent)
{
	const uint32_t at = address % HINT_BLOCKS;
	struct hint *hint = *find_hint(set, layer->map.layer, address / HINT_BLOCKS);
	uint32_t blocks = 1;

	if (!hint && missed_before(set, layer->map.layer, address / HINT_BLOCKS) &&
	    make_hint(set, layer, address / HINT_BLOCKS, &hint))
		return -EAGAIN;
	if (!hint)
		return look_down(set, layer, address, extent);
	hint->cached.chances = 2;
	if (is_current(hint, hint->locations[at])) {
		read_hint(hint, at, extent);
		return 0;
	}
	while (blocks < extent->blocks && at + blocks < HINT_BLOCKS &&
	       hint->owners[at + blocks] == hint->owners[at])
		blocks++;
	extent->blocks = blocks;

	struct layer *owner = layer_find(set, hint->owners[at]);

	while (owner && owner->heir)
		owner = owner->heir;
	if (owner && !owner->erasing && ++hint->stale_uses < MOST_STALE_USES)
		return look_down(set, owner, address, extent);
	evict(&hint->cached);
	return -EAGAIN;
}

static int lookup(struct volume_set *set, struct layer *const *top, uint64_t address,
		  uint64_t blocks, bool hinted, struct extent *extent)
{
	int result;

	do {
		struct layer *const layer = *top;

		result = look_in(set, layer, address, blocks, extent);
		if (result || extent->location != LOCATION_HOLE || !layer->parent)
			continue;
		if (hinted && is_deep(layer->parent) && !set->hints)
			set->hints = platform_allocate(set->store->checksum_bucket_count *
						       sizeof(void *));
		result = (hinted && set->hints && is_deep(layer->parent)
				  ? look_by_hint
				  : look_down)(set, layer->parent, address, extent);
	} while (result == -EAGAIN);
	return result;
}

int view_lookup(struct volume_set *set, struct layer *const *top, uint64_t address, uint64_t blocks,
		struct extent *extent)
{
	return lookup(set, top, address, blocks, blocks <= REQUEST_MAX_BYTES / BLOCK_BYTES + 1,
		      extent);
}

int view_lookup_once(struct volume_set *set, struct layer *const *top, uint64_t address,
		     uint64_t blocks, struct extent *extent)
{
	return lookup(set, top, address, blocks, false, extent);
}
