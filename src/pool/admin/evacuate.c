/*
 * Members going: by failure, removal or replacement. The jobs empty them; a checkpoint lets them
 * go.
 */
#include "pool/internal.h"
#include "space/admission.h"
#include "store/health.h"
#include "volume/account.h"

static int fail_device(struct pool *pool, const struct uuid *device, struct error *error)
{
	struct member *member;

	if (pool_find_member(pool, device, &member, error))
		return -ENOENT;
	if (member_working(member) && !health_can_spare(member))
		return error_set(
			error, -EPERM,
			"%s holds data that the other devices cannot supply; use 'shale device replace' or 'shale device remove', which copy it off first",
			member_name(member));
	if (member_state(member) != MEMBER_FAILED && member_state(member) != MEMBER_ABANDONED)
		health_lose_member(member, MEMBER_FAILED, "the operator failed it");
	return pool_explain(pool, store_checkpoint(&pool->store), "fail the device", error);
}

int pool_fail_device(struct pool *pool, const struct uuid *device, struct error *error)
{
	return pool_begin_change(pool, error)
		       ?: pool_end_change(pool, fail_device(pool, device, error));
}

static uint32_t most_redundancy(const struct pool *pool, uint8_t group)
{
	uint32_t most = 0;

	for (uint32_t i = 0; i < volume_count(&pool->set); i++)
		if (volume_description(volume_at(&pool->set, i))->group == group ||
		    volume_description(volume_at(&pool->set, i))->handling.cold_group == group)
			most = max_u32(
				most,
				volume_description(volume_at(&pool->set, i))->parity.redundancy);
	return most;
}

/* Judges a group as it stands, with its evacuating members left out. */
static int check_remainder(struct pool *pool, uint8_t index, struct error *error)
{
	const char *const name = store_group(&pool->store, index)->name;
	const uint32_t members = store_present_members(&pool->store, index),
		       redundancy = most_redundancy(pool, index);

	if (index == CACHE_GROUP)
		return 0;
	if (members <= redundancy)
		return error_set(
			error, -ENOSPC,
			"group %s would be left with %u working devices, and its volumes' parity needs %u; add or replace a device instead",
			name, members, redundancy + 1);
	/* New stripes would go without still more of their parity. */
	if (store_awaited_members(&pool->store, index) &&
	    members < space_widest(&pool->store, index))
		return error_set(
			error, -ENOSPC,
			"group %s is degraded, and cannot spare another device; replace or rebuild the absent one first",
			name);
	if (admission_overcommit(&pool->store, index))
		return error_set(
			error, -ENOSPC,
			"the data of group %s would not fit on its other devices; add or replace a device, or free some space first",
			name);
	return 0;
}

static uint64_t others_overcommit(const struct pool *pool, uint8_t own)
{
	uint64_t bytes = 0;

	for (uint8_t group = CACHE_GROUP + 1; group < MAX_GROUPS; group++)
		bytes += group == own ? 0 : admission_overcommit(&pool->store, group);
	return bytes;
}

/* The metadata of members that leave may have to go to another group, which must have room. */
static int check_other_groups(const struct pool *pool, uint8_t own, uint64_t overcommit_before,
			      struct error *error)
{
	if (others_overcommit(pool, own) <= overcommit_before)
		return 0;
	return error_set(
		error, -ENOSPC,
		"the metadata of pool %s would not fit on its other devices; add or replace a device, or free some space first",
		store_name(&pool->store));
}

static void set_state(struct pool *pool, struct member *member, enum member_state state)
{
	member_set_state(member, state);
	space_measure(&pool->store);
}

/*
 * `must_fit` asks that the data fit on the other members. For a drive that is gone already,
 * check_giving_up() asks instead.
 */
int pool_begin_evacuation(struct pool *pool, struct member *member, bool must_fit,
			  struct error *error)
{
	const enum member_state state = member_state(member);
	const bool working = member_working(member);
	const uint64_t overcommit = others_overcommit(pool, member_group(member));

	if (member_evacuating(member))
		return 0;
	if (!member_readable(member) && !health_can_spare(member))
		return error_set(
			error, -EPERM,
			"%s holds data that the other devices cannot supply; connect it again, or stop the pool and run 'shale pool salvage' without it",
			member_name(member));
	set_state(pool, member, working ? MEMBER_LEAVING : MEMBER_ABANDONED);
	if (must_fit && (check_remainder(pool, member_group(member), error) ||
			 check_other_groups(pool, member_group(member), overcommit, error))) {
		set_state(pool, member, state);
		return -ENOSPC;
	}
	store_membership_changed(&pool->store);
	store_report(&pool->store, "rebuild-started", member,
		     "the data of %s is going to other devices", member_name(member));
	return 0;
}

static uint32_t narrowest_stripe(const struct pool *pool, uint8_t group)
{
	uint32_t width = parity_width(store_group(&pool->store, group)->parity);

	for (uint32_t i = 0; i < volume_count(&pool->set); i++) {
		const struct volume_description *const volume =
			volume_description(volume_at(&pool->set, i));

		if (volume->group == group)
			width = min_u32(width, parity_width(volume->parity));
		if (volume->handling.cold_group == group)
			width = min_u32(width, parity_width(volume->handling.cold_parity));
	}
	return width;
}

/*
 * While a member is awaited, an overcommitted group leaves out its fullest member's column. Once it
 * is given up, stripes that have members enough need all their columns, and overwrites would find
 * no room. Wider ones go without the same columns as before.
 */
static int check_giving_up(const struct pool *pool, const struct member *member,
			   struct error *error)
{
	const struct store *const store = &pool->store;
	const uint8_t group = member_group(member);

	if (!member_awaited(member) || group == CACHE_GROUP ||
	    store_present_members(store, group) + store_awaited_members(store, group) <=
		    narrowest_stripe(pool, group) ||
	    !admission_overcommit(store, group))
		return 0;
	return error_set(
		error, -ENOSPC,
		"the data of group %s would not fit on its other devices; replace the device, add one, or free some space first",
		store_group(store, group)->name);
}

static int remove_device(struct pool *pool, const struct uuid *device, struct error *error)
{
	struct member *member;

	if (pool_find_member(pool, device, &member, error))
		return -ENOENT;
	return check_giving_up(pool, member, error) ?: pool_begin_evacuation(pool, member, member_working(member), error)
		       ?: pool_explain(pool, store_checkpoint(&pool->store), "remove the device",
				       error);
}

int pool_remove_device(struct pool *pool, const struct uuid *device, struct error *error)
{
	return pool_begin_change(pool, error)
		       ?: pool_end_change(pool, remove_device(pool, device, error));
}

/*
 * A group's absent members are given up together: it fits without all of them, or it waits for all.
 */
static int abandon_absent(struct pool *pool, struct error *error)
{
	struct store *const store = &pool->store;
	enum member_state states[MAX_MEMBERS];
	uint32_t groups = 0;
	int result = 0;

	for (uint32_t slot = 0; slot < MAX_MEMBERS; slot++) {
		struct member *const member = store_member(store, slot);

		states[slot] = member_state(member);
		if (!member_awaited(member))
			continue;
		groups |= UINT32_C(1) << member_group(member);
		if (!member_readable(member) && !health_can_spare(member))
			result = error_set(
				error, -EPERM,
				"more devices are gone than the parity covers; connect them again, or stop the pool and run 'shale pool salvage'");
		set_state(pool, member, MEMBER_ABANDONED);
	}
	for (uint8_t group = 0; group < MAX_GROUPS && !result; group++)
		result = groups >> group & 1 ? check_remainder(pool, group, error) : 0;
	for (uint32_t slot = 0; slot < store_slots(store) && result; slot++)
		member_set_state(store_member(store, slot), states[slot]);
	store_membership_changed(store);
	if (groups && !result)
		store_report(store, "rebuild-started", NULL,
			     "the data of the absent devices is going to the others");
	return result;
}

int pool_abandon_absent(struct pool *pool, struct error *error)
{
	return pool_begin_change(pool, error) ?: pool_end_change(pool, abandon_absent(pool, error));
}

static int evacuate_group(struct pool *pool, uint8_t group, struct error *error)
{
	struct store *const store = &pool->store;
	const uint64_t overcommit = others_overcommit(pool, group);
	enum member_state states[MAX_MEMBERS];

	for (uint32_t slot = 0; slot < MAX_MEMBERS; slot++) {
		struct member *const member = store_member(store, slot);

		states[slot] = member_state(member);
		if (states[slot] != MEMBER_VACANT && member_group(member) == group)
			set_state(pool, member,
				  member_working(member) ? MEMBER_LEAVING : MEMBER_ABANDONED);
	}

	const int result = check_other_groups(pool, group, overcommit, error);

	for (uint32_t slot = 0; slot < store_slots(store) && result; slot++)
		member_set_state(store_member(store, slot), states[slot]);
	store_membership_changed(store);
	return result;
}

static int remove_group(struct pool *pool, const char *name, struct error *error)
{
	struct store *const store = &pool->store;
	const int index = pool_find_group(pool, name);
	char favoured[NAME_BYTES];
	uint32_t others = 0;

	if (index < 0)
		return error_set(error, index,
				 "there is no group %s/%s; 'shale group list' shows them",
				 store_name(store), name);
	for (size_t i = 1; i < layer_count(&pool->set); i++) {
		const struct layer *const layer = layer_at(&pool->set, i);

		if (((layer_placement(layer)->group == index ||
		      account_placement(layer)->group == index) &&
		     (layer_volume(layer) || layer_has_children(layer))) ||
		    map_description(layer_map(layer))->blocks_by_group[index])
			return error_set(
				error, -EBUSY,
				"group %s still holds volumes or snapshots; remove them, or move them with 'shale volume set --group' or '--cold-group'",
				name);
	}
	for (uint8_t group = CACHE_GROUP + 1; group < MAX_GROUPS; group++)
		others += group != index && store_present_members(store, group);
	if (!others)
		return error_set(error, -EBUSY,
				 "group %s is the pool's last; use 'shale pool destroy' instead",
				 name);
	if (evacuate_group(pool, (uint8_t)index, error))
		return -ENOSPC;

	const int result = pool_await_departure(pool, (uint8_t)index);

	if (result || pool_group_members(pool, (uint8_t)index))
		return pool_explain(pool, result ?: -EIO, "empty the group", error);
	if (extensions_find_name(&pool->root.extensions, EXTENSION_DEFAULT_GROUP, favoured) &&
	    !strcmp(favoured, name))
		extensions_set(&pool->root.extensions,
			       (struct extension){ .tag = EXTENSION_DEFAULT_GROUP });
	store_set_group(store, index, (struct group_description){ 0 });
	store_membership_changed(store);
	return pool_explain(pool, store_checkpoint(store), "remove the group", error);
}

int pool_remove_group(struct pool *pool, const char *name, struct error *error)
{
	return pool_begin_change(pool, error)
		       ?: pool_end_change(pool, remove_group(pool, name, error));
}
