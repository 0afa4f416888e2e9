#include "volume/merge.h"

#include "runtime/platform.h"
#include "store/mark.h"
#include "volume/account.h"

#define EXTENTS_PER_ROUND 2048

static int hand_up(struct volume_set *set, struct layer *layer, struct layer *merge_target)
{
	const uint64_t start = layer->merged_to;
	const bool has_frames = map_counts_frames(map_description(&layer->map));
	uint64_t end = start;
	struct extent extent;
	int result = 0;

	merge_target->inheriting = true;
	/* A frame that a round left in both layers would be moved, and then charged, twice. */
	for (uint32_t count = 0;
	     (count < EXTENTS_PER_ROUND || (has_frames && end % CLUSTER_BLOCKS)) &&
	     end < MAX_VOLUME_BLOCKS && !result;
	     count++) {
		result = map_lookup(&layer->map, end, MAX_VOLUME_BLOCKS - end, &extent);
		if (!result && extent.location != LOCATION_HOLE)
			result = map_move(&merge_target->map, end, extent.blocks, LOCATION_HOLE,
					  extent.location);
		end += result ? 0 : extent.blocks;
	}
	mark(MARK_LAYER_MERGING);
	layer_note_restacking(layer);
	result = map_assign(&layer->map, start, end - start, LOCATION_HOLE) ?: result;
	layer->merged_to = result ? 0 : end;
	merge_target->inheriting = false;
	account_settle(set, layer);
	account_settle(set, merge_target);
	return result;
}

static int merge(struct volume_set *set, struct layer *layer)
{
	if (!layer->merge_target) {
		layer_set_merge_target(layer, layer_next_child(layer, NULL));
		layer->merged_to = 0;
	}

	struct layer *const merge_target = layer->merge_target;
	const bool misplaced =
		layer->converting || layer->destination.queue != merge_target->destination.queue ||
		layer->destination.cold_queue != merge_target->destination.cold_queue;
	const int result = hand_up(set, layer, merge_target);

	if (misplaced)
		layer_convert(set, merge_target);
	return result || layer->merged_to < MAX_VOLUME_BLOCKS ? result : layer_retire(set, layer);
}

/* The children of a layer, as they were when a walk began. Only the jobs free layers. */
struct children {
	struct layer **layers;
	uint32_t count;
};

static struct children list_children(const struct layer *layer)
{
	const uint32_t most = layer->children;
	struct children children = { wait_allocate(most * sizeof(void *)), 0 };

	for (struct layer *child = layer_next_child(layer, NULL); child && children.count < most;
	     child = layer_next_child(layer, child))
		children.layers[children.count++] = child;
	return children;
}

/*
 * The next stretch from `address` on, and whether it is data of the layer's that every child hides.
 */
static int next_stretch(struct layer *layer, const struct children *children, uint64_t address,
			uint64_t *blocks, bool *hidden)
{
	struct extent extent;

	*blocks = MAX_VOLUME_BLOCKS - address;
	for (uint32_t i = 0; i <= children->count; i++) {
		struct map *const map =
			i < children->count ? &children->layers[i]->map : &layer->map;

		if (map_lookup(map, address, MAX_VOLUME_BLOCKS - address, &extent))
			return -EIO;
		*hidden = i < children->count ? extent.location != LOCATION_HOLE
					      : location_is_data(extent.location);
		*blocks = *hidden ? min_u64(*blocks, extent.blocks) : extent.blocks;
		if (!*hidden)
			break;
	}
	return 0;
}

static int prune(struct volume_set *set, struct layer *layer)
{
	const struct children children = list_children(layer);
	uint64_t blocks;
	bool hidden;
	int result = 0;

	for (uint32_t count = 0;
	     count < EXTENTS_PER_ROUND && layer->merged_to < MAX_VOLUME_BLOCKS && !result;
	     count++) {
		wait_pace(1);
		result = next_stretch(layer, &children, layer->merged_to, &blocks, &hidden);
		if (!result && hidden) {
			layer_note_restacking(layer);
			result = map_assign(&layer->map, layer->merged_to, blocks, LOCATION_HOLE);
		}
		layer->merged_to += blocks;
	}
	account_settle(set, layer);
	platform_free(children.layers);
	layer->pruned = result || layer->merged_to >= MAX_VOLUME_BLOCKS;
	if (layer->pruned)
		layer->merged_to = 0;
	return 0;
}

/* Blocks that are handed up are charged to the child's group, at the child's parity. */
static bool may_merge(struct volume_set *set, const struct layer *layer)
{
	if (layer->merge_target || layer->children != 1)
		return layer->merge_target != NULL;

	const struct layer *const child = layer_next_child(layer, NULL);

	return charge_may_hand_over(&layer->charge, &child->charge,
				    account_free_blocks(set, child) * BLOCK_BYTES);
}

/*
 * One merge at a time; then the newest, so that a run of removed snapshots moves each extent once.
 */
static struct layer *choose(struct volume_set *set)
{
	for (struct list *link = set->merged.previous; link != &set->merged; link = link->previous)
		if (CONTAINER_OF(link, struct layer, state_link)->children)
			return CONTAINER_OF(link, struct layer, state_link);
	for (struct list *link = set->unowned.previous; link != &set->unowned;
	     link = link->previous) {
		struct layer *const layer = CONTAINER_OF(link, struct layer, state_link);

		if (layer->children && (!layer->pruned || may_merge(set, layer)))
			return layer;
	}
	return NULL;
}

struct layer *merge_choose(struct volume_set *set)
{
	struct layer *const layer = set->merges_wanted ? choose(set) : NULL;

	if (set->merges_wanted && !layer) {
		set->merges_wanted = false;
		store_want_checkpoint(set->store);
	}
	return layer;
}

int merge_step(struct volume_set *set, struct layer *layer)
{
	return (may_merge(set, layer) ? merge : prune)(set, layer);
}
