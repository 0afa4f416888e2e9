/* Members whose devices have become larger. */
#include "pool/internal.h"

static uint32_t count_new_zones(const struct member *member)
{
	if (!member_takes_data(member))
		return 0;

	const uint32_t zones = min_u32(member_device(member)->geometry.zone_count, MAX_SEGMENTS);

	return zones - min_u32(zones, member_zone_count(member));
}

uint64_t pool_device_growth_bytes(struct pool *pool, const struct uuid *device)
{
	struct member *member;

	if (pool_find_member(pool, device, &member, NULL))
		return 0;
	return (uint64_t)count_new_zones(member) *
	       member_description(member)->zone_capacity_blocks * BLOCK_BYTES;
}

/*
 * Data goes only to zones that a checkpoint has granted, and the root that names that checkpoint
 * has the new count. Until then a crash leaves the member as it was.
 */
static int take_zones(struct pool *pool, struct member *member, struct error *error)
{
	if (!member_takes_data(member))
		return error_set(
			error, -ENXIO,
			"only a device that is online can grow; see 'shale pool status %s'",
			store_name(&pool->store));
	device_remeasure(member_device(member));
	if (!count_new_zones(member))
		return error_set(
			error, -EALREADY,
			"the pool uses all of %s already; enlarge the device first, by a zone or more",
			member_name(member));
	member_grow(member, member_zone_count(member) + count_new_zones(member));
	store_membership_changed(&pool->store);
	store_report(&pool->store, "device-grown", member, "%s now has %u zones",
		     member_name(member), member_zone_count(member));
	return 0;
}

static int grow(struct pool *pool, const struct uuid *device, struct error *error)
{
	struct member *member;

	turn_take(&pool->checkpoint_turn);

	const int result =
		pool_find_member(pool, device, &member, error) ?: take_zones(pool, member, error);

	turn_release(&pool->checkpoint_turn);
	return result ?: pool_explain(pool, pool_commit(pool), "grow the device", error);
}

int pool_grow_device(struct pool *pool, const struct uuid *device, struct error *error)
{
	return pool_begin_change(pool, error) ?: pool_end_change(pool, grow(pool, device, error));
}
