#include "volume/view.h"

#include "runtime/platform.h"

#define REGION_BLOCKS 1024
#define LEAST_DEPTH_FOR_INDEX 3
#define NO_OWNER NOTES_LAYER
#define MOST_STALE_USES 1024

/*
 * An index of one region of a stack: which layer, from one frozen layer down, has each block, and
 * where. Frozen layers change only by merging, so the layer that it names is right unless that has
 * a merge target or is gone. The location is right until something is moved out of its segment.
 */
struct region_index {
	struct cache_entry cached;
	struct volume_set *set;
	struct region_index *next; /* in its bucket */
	uint32_t layer;
	uint64_t region;
	uint64_t generation; /* the store's count, before it was filled */
	uint32_t stale_uses;
	uint32_t owners[REGION_BLOCKS];
	location_t locations[REGION_BLOCKS];
};

static struct region_index **find_index(const struct volume_set *set, uint32_t layer,
					uint64_t region)
{
	struct region_index **link =
		&set->regions[(layer * UINT64_C(0x9e3779b1) + region) % set->region_buckets];

	while (*link && ((*link)->layer != layer || (*link)->region != region))
		link = &(*link)->next;
	return link;
}

static bool evict(struct cache_entry *cached)
{
	struct region_index *const index = CONTAINER_OF(cached, struct region_index, cached);

	*find_index(index->set, index->layer, index->region) = index->next;
	cache_forget(store_cache(index->set->store), cached, sizeof(*index));
	platform_free(index);
	return true;
}

void view_free_regions(struct volume_set *set)
{
	for (uint32_t bucket = 0; set->regions && bucket < set->region_buckets; bucket++)
		while (set->regions[bucket])
			evict(&set->regions[bucket]->cached);
	platform_free(set->regions);
}

/*
 * Returns -EAGAIN if the layers were restacked meanwhile: what was found above may no longer hold.
 */
static int look_in(struct volume_set *set, struct layer *layer, uint64_t address, uint64_t blocks,
		   struct extent *extent)
{
	const uint8_t tree = layer->tree;
	const uint64_t restackings = set->restackings[tree];

	layer->pins++;

	const int result = map_lookup(&layer->map, address, blocks, extent);

	layer_unpin(set, layer);
	return restackings == set->restackings[tree] ? result : -EAGAIN;
}

/* It never gives way between layers, or a long merge could make it begin again for ever. */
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

static int fill_index(struct volume_set *set, struct layer *layer, struct region_index *index)
{
	const uint8_t tree = layer->tree;
	const uint64_t restackings = set->restackings[tree];
	uint32_t unowned = REGION_BLOCKS;
	struct extent extent;

	for (; layer && unowned; layer = layer->parent) {
		wait_pace(1);
		if (restackings != set->restackings[tree])
			return -EAGAIN;
		for (uint32_t at = 0; at < REGION_BLOCKS; at += (uint32_t)extent.blocks) {
			const uint64_t address = index->region * REGION_BLOCKS + at;
			const int result =
				look_in(set, layer, address, REGION_BLOCKS - at, &extent);

			if (result)
				return result;
			work_count(extent.location == LOCATION_HOLE ? 0 : extent.blocks / 32);
			for (uint32_t i = 0; extent.location != LOCATION_HOLE && i < extent.blocks;
			     i++) {
				if (index->owners[at + i] != NO_OWNER)
					continue;
				unowned--;
				index->owners[at + i] = map_layer(&layer->map);
				index->locations[at + i] = location_after(extent.location, i);
			}
		}
	}
	return 0;
}

/* Returns 0 with no index if there is no memory for one, or a page that it needs is unreadable. */
static int make_index(struct volume_set *set, struct layer *layer, uint64_t region,
		      struct region_index **made)
{
	struct region_index *const index = platform_allocate(sizeof(*index));

	*made = NULL;
	if (!index)
		return 0;
	index->cached.evict = evict;
	index->set = set;
	index->layer = map_layer(&layer->map);
	index->region = region;
	index->generation = table_generation(set->store);

	const int result = fill_index(set, layer, index);

	cache_trim(store_cache(set->store));

	struct region_index **const link = find_index(set, index->layer, region);

	if (result || *link) {
		platform_free(index);
	} else {
		*link = index;
		cache_add(store_cache(set->store), &index->cached, sizeof(*index));
	}
	*made = *link;
	return result == -EAGAIN ? result : 0;
}

static bool missed_before(struct volume_set *set, uint32_t layer, uint64_t region)
{
	const uint32_t tag = layer * UINT32_C(0x9e3779b1) + (uint32_t)region;
	uint32_t *const slot = &set->missed_regions[tag % ARRAY_COUNT(set->missed_regions)];
	const bool again = *slot == tag;

	/* An index that could not be made is not tried for again at once. */
	*slot = again ? ~tag : tag;
	return again;
}

static bool is_deep(const struct layer *layer)
{
	for (int depth = 1; layer && depth < LEAST_DEPTH_FOR_INDEX; depth++)
		layer = layer->parent;
	return layer != NULL;
}

static bool is_current(const struct region_index *index, location_t location)
{
	const struct segment *const segment =
		table_segment(index->set->store, location_segment(location));

	return !location_is_data(location) ||
	       (segment && segment_is_unmoved_since(segment, index->generation));
}

static void read_index(const struct region_index *index, uint32_t at, struct extent *extent)
{
	uint32_t blocks = 1;

	while (blocks < extent->blocks && at + blocks < REGION_BLOCKS &&
	       index->locations[at + blocks] == location_after(index->locations[at], blocks))
		blocks++;
	*extent = (struct extent){ blocks, index->locations[at] };
}

static int look_by_index(struct volume_set *set, struct layer *layer, uint64_t address,
			 struct extent *extent)
{
	const uint32_t at = address % REGION_BLOCKS;
	struct region_index *index =
		*find_index(set, map_layer(&layer->map), address / REGION_BLOCKS);
	uint32_t blocks = 1;

	if (!index && missed_before(set, map_layer(&layer->map), address / REGION_BLOCKS) &&
	    make_index(set, layer, address / REGION_BLOCKS, &index))
		return -EAGAIN;
	if (!index)
		return look_down(set, layer, address, extent);
	index->cached.chances = 2;
	if (is_current(index, index->locations[at])) {
		read_index(index, at, extent);
		return 0;
	}
	while (blocks < extent->blocks && at + blocks < REGION_BLOCKS &&
	       index->owners[at + blocks] == index->owners[at])
		blocks++;
	extent->blocks = blocks;

	struct layer *owner = layer_find(set, index->owners[at]);

	while (owner && owner->merge_target)
		owner = owner->merge_target;
	if (owner && !owner->erasing && ++index->stale_uses < MOST_STALE_USES)
		return look_down(set, owner, address, extent);
	evict(&index->cached);
	return -EAGAIN;
}

static int lookup(struct volume_set *set, struct layer *const *top, uint64_t address,
		  uint64_t blocks, bool indexed, struct extent *extent)
{
	int result;

	do {
		/* A walk down a deep stack is long, and hundreds of requests may begin one. */
		if (work_is_overdue() || (work_is_crowded() && is_deep(*top)))
			wait_give_way();

		struct layer *const layer = *top;

		ASSERT(layer);
		result = look_in(set, layer, address, blocks, extent);
		if (result || extent->location != LOCATION_HOLE || !layer->parent)
			continue;
		if (indexed && is_deep(layer->parent) && !set->regions)
			set->regions = platform_allocate(set->region_buckets * sizeof(void *));
		result = (indexed && set->regions && is_deep(layer->parent)
				  ? look_by_index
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

bool view_peek(struct layer *top, uint64_t address, uint64_t blocks, location_t *location)
{
	struct extent extent = { blocks, LOCATION_HOLE };

	for (uint32_t depth = 0; top && extent.location == LOCATION_HOLE; depth++) {
		if (depth == LEAST_DEPTH_FOR_INDEX || !map_is_at_hand(&top->map, address) ||
		    map_lookup(&top->map, address, blocks, &extent) || extent.blocks < blocks)
			return false;
		top = top->parent;
	}
	*location = extent.location;
	return true;
}
