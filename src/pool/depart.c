/* Members going: by failure, removal or replacement. The jobs empty them; a checkpoint lets them
 * go. */
#include "jobs/round.h"
#include "pool/members.h"
#include "pool/roots.h"
#include "segment/health.h"
#include "volume/space.h"

uint64_t members_emptied(const struct pool *pool)
{
	uint64_t slots = 0;

	for (uint32_t slot = 0; slot < pool->store.slots && pool->store.serving; slot++)
		if (member_departing(&pool->store.members[slot]) &&
		    !pool->store.members[slot].columns)
			slots |= UINT64_C(1) << slot;
	return slots;
}

static void dismiss(struct pool *pool, struct member *member)
{
	struct store *const store = &pool->store;
	struct device *const device = member->device;
	const enum member_state state = member->description.state;

	member->description.state = MEMBER_VACANT;
	if (roots_write(pool)) {
		member->description.state = state;
		return;
	}
	store_report(store, "device-removed", member, "%s has left the pool", member_name(member));
	store_await_reads(store);
	while (member->flushing)
		condition_wait(&store->flushed);
	if (member_readable(member) && roots_erase(device))
		store_report(store, "device-removed", member, "the label of %s could not be erased",
			     device->path);
	member_free(member);
	store_membership_changed(store);
	if (pool->owns_devices)
		device_close(device);
}

void members_dismiss(struct pool *pool, uint64_t slots)
{
	for (; slots; slots &= slots - 1)
		dismiss(pool, &pool->store.members[__builtin_ctzll(slots)]);
}

int pool_find_member(struct pool *pool, const struct uuid *device, struct member **member,
		     struct error *error)
{
	for (uint32_t slot = 0; slot < pool->store.slots; slot++) {
		*member = &pool->store.members[slot];
		if ((*member)->description.state != MEMBER_VACANT &&
		    uuid_equal(&(*member)->description.uuid, device))
			return 0;
	}
	error_set(error, -ENOENT,
		  "that device is not in pool %s; 'shale device list %s' shows those that are",
		  pool->store.name, pool->store.name);
	return -ENOENT;
}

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
	if (member->description.state != MEMBER_FAILED &&
	    member->description.state != MEMBER_ABANDONED)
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

	for (uint32_t i = 0; i < pool->set.volume_count; i++)
		if (pool->set.volumes[i]->description.group == group ||
		    pool->set.volumes[i]->description.handling.cold_group == group)
			most = max_u32(most, pool->set.volumes[i]->description.parity.redundancy);
	return most;
}

/* Judges a group as it stands, with its departing members left out. */
static int check_remainder(struct pool *pool, uint8_t index, struct error *error)
{
	const char *const name = pool->store.groups[index].description.name;
	const uint32_t members = allocate_members(&pool->store, index),
		       redundancy = most_redundancy(pool, index);

	if (index == CACHE_GROUP)
		return 0;
	if (members <= redundancy)
		return error_set(
			error, -ENOSPC,
			"group %s would be left with %u working devices, and its volumes' parity needs %u; add or replace a device instead",
			name, members, redundancy + 1);
	/* New stripes would go without still more of their parity. */
	if (pool->store.groups[index].awaited_members && members < pool->store.groups[index].widest)
		return error_set(
			error, -ENOSPC,
			"group %s is degraded, and cannot spare another device; replace or rebuild the absent one first",
			name);
	if (space_overdrawn(&pool->set, index))
		return error_set(
			error, -ENOSPC,
			"the data of group %s would not fit on its other devices; add or replace a device, or free some space first",
			name);
	return 0;
}

static void set_state(struct pool *pool, struct member *member, enum member_state state)
{
	member->description.state = state;
	space_measure(&pool->set);
}

/* A drive that is gone already takes no room with it, so only a working one must be found to fit.
 */
static int begin_departure(struct pool *pool, struct member *member, bool must_fit,
			   struct error *error)
{
	const enum member_state state = member->description.state;
	const bool working = member_working(member);

	if (member_departing(member))
		return 0;
	if (!member_readable(member) && !health_can_spare(member))
		return error_set(
			error, -EPERM,
			"%s holds data that the other devices cannot supply; connect it again, or stop the pool and run 'shale pool salvage' without it",
			member_name(member));
	set_state(pool, member, working ? MEMBER_LEAVING : MEMBER_ABANDONED);
	if (must_fit && check_remainder(pool, member->description.group, error)) {
		set_state(pool, member, state);
		return -ENOSPC;
	}
	store_membership_changed(&pool->store);
	store_report(&pool->store, "rebuild-started", member,
		     "the data of %s is going to other devices", member_name(member));
	return 0;
}

int pool_begin_departure(struct pool *pool, const struct uuid *device, bool must_fit,
			 struct error *error)
{
	struct member *member;

	if (pool_find_member(pool, device, &member, error))
		return -ENOENT;
	return begin_departure(pool, member, must_fit && member_working(member), error)
		       ?: pool_explain(pool, store_checkpoint(&pool->store), "remove the device",
				       error);
}

int pool_remove_device(struct pool *pool, const struct uuid *device, struct error *error)
{
	return pool_begin_change(pool, error)
		       ?: pool_end_change(pool, pool_begin_departure(pool, device, true, error));
}

/* A group's absent members are given up together: it fits without all of them, or it waits for all.
 */
static int abandon_absent(struct pool *pool, struct error *error)
{
	struct store *const store = &pool->store;
	enum member_state states[MAX_MEMBERS];
	uint32_t groups = 0;
	int result = 0;

	for (uint32_t slot = 0; slot < MAX_MEMBERS; slot++) {
		struct member *const member = &store->members[slot];

		states[slot] = member->description.state;
		if (!member_awaited(member))
			continue;
		groups |= UINT32_C(1) << member->description.group;
		if (!member_readable(member) && !health_can_spare(member))
			result = error_set(
				error, -EPERM,
				"more devices are gone than the parity covers; connect them again, or stop the pool and run 'shale pool salvage'");
		set_state(pool, member, MEMBER_ABANDONED);
	}
	for (uint8_t group = 0; group < MAX_GROUPS && !result; group++)
		result = groups >> group & 1 ? check_remainder(pool, group, error) : 0;
	for (uint32_t slot = 0; slot < store->slots && result; slot++)
		store->members[slot].description.state = states[slot];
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

static int remove_group(struct pool *pool, const char *name, struct error *error)
{
	struct store *const store = &pool->store;
	const int index = pool_find_group(pool, name);
	uint32_t others = 0;

	if (index < 0)
		return error_set(error, index,
				 "there is no group %s/%s; 'shale group list' shows them",
				 store->name, name);
	for (size_t i = 1; i < pool->set.layer_count; i++) {
		const struct layer *const layer = pool->set.layers[i];

		if (((layer->placement.group == index || layer_charged(layer)->group == index) &&
		     (layer->volume || layer->children)) ||
		    layer->map.description.blocks_by_group[index])
			return error_set(
				error, -EBUSY,
				"group %s still holds volumes or snapshots; remove them, or move them with 'shale volume set --group' or '--cold-group'",
				name);
	}
	for (uint8_t group = CACHE_GROUP + 1; group < MAX_GROUPS; group++)
		others += group != index && allocate_members(store, group);
	if (!others)
		return error_set(error, -EBUSY,
				 "group %s is the pool's last; use 'shale pool destroy' instead",
				 name);
	for (uint32_t slot = 0; slot < store->slots; slot++) {
		struct member *const member = &store->members[slot];

		if (member->description.state != MEMBER_VACANT &&
		    member->description.group == index)
			member->description.state =
				member_working(member) ? MEMBER_LEAVING : MEMBER_ABANDONED;
	}
	store_membership_changed(store);

	const int result = pool_await_repair(pool, NULL);

	if (result || pool_group_members(pool, (uint8_t)index))
		return pool_explain(pool, result ?: -EIO, "empty the group", error);
	store->groups[index].description = (struct group_description){ 0 };
	store_membership_changed(store);
	return pool_explain(pool, store_checkpoint(store), "remove the group", error);
}

int pool_remove_group(struct pool *pool, const char *name, struct error *error)
{
	return pool_begin_change(pool, error)
		       ?: pool_end_change(pool, remove_group(pool, name, error));
}
