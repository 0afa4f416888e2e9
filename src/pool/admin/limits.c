#include "pool/admin/limits.h"

#include "pool/admin/features.h"
#include "segment/allocate.h"
#include "space/space.h"

/* So many take six blocks of each manifest, which is about what pages cost a change. */
#define FEW_VOLUMES 64
#define FEW_IN_A_SMALL_CATALOG 2

static const struct feature paged_catalog = FEATURE_PAGED_CATALOG;

static bool fit_unpaged(uint32_t volumes, uint32_t snapshots)
{
	return volumes <= MAX_UNPAGED_VOLUMES && snapshots <= MAX_UNPAGED_SNAPSHOTS;
}

static uint32_t count_writable(const struct pool *pool)
{
	return volume_count(&pool->set) - volume_set_snapshot_count(&pool->set);
}

int limits_admit(struct pool *pool, uint32_t volumes, uint32_t snapshots, struct error *error)
{
	volumes += count_writable(pool);
	snapshots += volume_set_snapshot_count(&pool->set);
	if (volumes > MAX_VOLUMES || snapshots > MAX_SNAPSHOTS)
		return error_set(error, -EMLINK, "a pool holds %u %s at most; remove one first",
				 volumes > MAX_VOLUMES ? MAX_VOLUMES : MAX_SNAPSHOTS,
				 volumes > MAX_VOLUMES ? "volumes" : "snapshots");
	if (catalog_is_paged(&pool->set))
		return 0;
	if (!fit_unpaged(volumes, snapshots))
		return features_enable(pool, &paged_catalog, error);
	if (volumes + snapshots >
	    (pool->settings.small_catalog ? FEW_IN_A_SMALL_CATALOG : FEW_VOLUMES))
		features_try(pool, &paged_catalog);
	return 0;
}

/* A salvage that has found no root does not know which features were settled. */
bool limits_want_pages(const struct pool *pool)
{
	return features_is_on(pool, &paged_catalog) ||
	       !fit_unpaged(count_writable(pool), volume_set_snapshot_count(&pool->set));
}

/* Each copy of the metadata needs a member of its own. */
static bool members_have_room(const struct store *store, uint64_t blocks)
{
	const struct placement placement = space_metadata_placement(store);
	uint32_t members = 0;

	for (uint32_t slot = 0; slot < store_slots(store); slot++) {
		const struct member *const member = store_member(store, slot);

		members += member_takes_data(member) &&
			   (uint64_t)member_free_zones(member) *
					   member_description(member)->zone_capacity_blocks >=
				   blocks;
	}
	return members >= parity_width(allocate_parity(store, &placement));
}

/* The room that is kept for checkpoints is too little only on drives with very small zones. */
int limits_check_pages(const struct pool *pool, uint32_t pages, struct error *error)
{
	const uint32_t kept = space_checkpoint_pages(&pool->store);

	if (!catalog_is_paged(&pool->set) || pages <= kept / 2 ||
	    members_have_room(&pool->store, (uint64_t)pages + kept))
		return 0;
	return error_set(
		error, -ENOSPC,
		"pool %s has too few free zones to change so many volumes and snapshots at once; run 'shale pool clean %s --wait', or free some space",
		store_name(&pool->store), store_name(&pool->store));
}

int limits_check_family(struct pool *pool, const char *name, struct error *error)
{
	uint32_t pages = 0;

	catalog_begin_count(&pool->set);
	for (const struct volume *volume = volume_oldest_named(&pool->set, name); volume;
	     volume = volume_next_relative(volume))
		pages += catalog_count_page(volume_layer(volume));
	return limits_check_pages(pool, pages, error);
}
