#include "pool/checkpoint/patching.h"

#include "pool/admin/features.h"

#define MANY_PAGES 512
#define BLOCKS_WORTH_A_PAGE 16

static const struct feature map_patches = FEATURE_MAP_PATCHES;
static const struct patch_limits usual_limits = { PAGE_PATCHED_RUNS, PAGE_MAX_PATCHES };
static const struct patch_limits small_limits = { 3, 6 };

/* Whether dirty pages have brought this checkpoint about, or are a large share of all writes. */
static bool maps_are_costly(struct pool *pool)
{
	const struct map_set *const maps = volume_set_maps(&pool->set);
	const uint64_t pages = map_set_dirty_pages(maps);

	return map_set_is_crowded(maps) ||
	       (pages >= MANY_PAGES &&
		pages * BLOCKS_WORTH_A_PAGE > store_replay_blocks(&pool->store));
}

void patching_consider(struct pool *pool)
{
	struct map_set *const maps = volume_set_maps(&pool->set);
	const bool small = pool->settings.small_patches;

	if (features_is_on(pool, &map_patches))
		map_set_make_patches(maps, small ? small_limits : usual_limits);
	else if (store_is_serving(&pool->store) && (small || maps_are_costly(pool)))
		features_request(pool, &map_patches);
}
