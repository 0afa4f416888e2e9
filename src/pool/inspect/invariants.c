/* What must be true of a running pool at any moment. Nothing here waits. */
#include <inttypes.h>

#include "pool/internal.h"
#include "space/admission.h"
#include "volume/account.h"
#include "volume/catalog/records.h"

/* Until they end, blocks are not where they are charged, or are counted in two layers. */
static bool is_converting_or_merging(const struct volume_set *set)
{
	for (size_t i = 0; i < layer_count(set); i++)
		if (layer_is_converting(layer_at(set, i)) || layer_is_merging(layer_at(set, i)))
			return true;
	return false;
}

/* Leaves out blocks that can be moved down to a cold group, and classes that hold only notes. */
static uint64_t blocks_that_stay(const struct volume_set *set, const struct allocation_class *class)
{
	uint64_t blocks = class_live_blocks(class);
	bool charged = false;

	for (size_t i = 1; i < layer_count(set); i++) {
		const struct layer *const layer = layer_at(set, i);

		if (placement_equal(account_placement(layer), class_placement(class)))
			charged = true;
		else if (placement_equal(layer_placement(layer), class_placement(class)))
			blocks -= min_u64(
				blocks, divide_up(map_group_bytes(map_description(layer_map(layer)),
								  class_placement(class)->group),
						  BLOCK_BYTES));
	}
	return charged ? blocks : 0;
}

static uint64_t packed_zones(const struct pool *pool, uint8_t group)
{
	const struct store *const store = &pool->store;
	const uint32_t members = space_capacity(store, group)->lasting_members;
	uint64_t zones = 0;

	class_for_each(class, store) {
		const struct placement *const placement = class_placement(class);

		if (placement->role == SEGMENT_DATA && placement->group == group)
			zones += divide_up(blocks_that_stay(&pool->set, class),
					   space_segment_blocks(store, placement)) *
				 parity_width(capacity_narrow(placement->parity, members));
	}
	return zones;
}

/* Notes rest on the short way down, so it must end where the long one does. */
static bool finds_its_origin(const struct layer *layer)
{
	const struct layer *const parent = layer_parent(layer);

	if (!layer_volume(layer) && !layer_has_children(layer))
		return true;
	if (parent && layer_branch(parent) == layer_branch(layer))
		return layer_below_branch(layer) == layer_below_branch(parent);
	return layer_below_branch(layer) == parent &&
	       (!parent || layer_branch(parent) < layer_branch(layer));
}

int pool_check_invariants(const struct pool *pool, struct error *error)
{
	const struct layer *const unsaved = catalog_find_unsaved(&pool->set);

	if (unsaved)
		return error_set(error, -EUCLEAN,
				 "layer %u has changed, and no checkpoint would say so",
				 layer_id(unsaved));
	for (size_t i = 0; i < layer_count(&pool->set); i++)
		if (!finds_its_origin(layer_at(&pool->set, i)))
			return error_set(error, -EUCLEAN,
					 "layer %u is not on the lowest of its branch",
					 layer_id(layer_at(&pool->set, i)));
	if (is_converting_or_merging(&pool->set))
		return 0;
	for (uint8_t group = CACHE_GROUP + 1; group < MAX_GROUPS; group++) {
		const uint64_t zones = packed_zones(pool, group);

		if (!admission_holds(&pool->store, group, zones))
			return error_set(error, -EUCLEAN,
					 "the data of group %s needs %" PRIu64
					 " zones even when packed, which leaves no room to clean",
					 store_group(&pool->store, group)->name, zones);
	}
	return 0;
}
