/* Members coming: new devices, new groups, and drives that return. */
#include <stdio.h>

#include "pool/admin/create.h"
#include "pool/admin/defaults.h"
#include "pool/recovery/assemble.h"
#include "segment/write/stream.h"
#include "space/admission.h"
#include "store/health.h"
#include "store/mark.h"

/* Where a device is to go. The group may be yet to be made. */
struct joining {
	struct device *const *devices;
	uint32_t count;
	bool trial; /* makes every check, writes nothing, and admits nobody */
	uint8_t group;
	struct group_description description;
	uint32_t slots[MAX_MEMBERS];
	const struct uuid *replaces; /* or NULL */
};

static const struct member *example_of(const struct store *store, uint8_t group)
{
	const struct member *example = NULL;

	for (uint32_t slot = 0; slot < store_slots(store); slot++) {
		const struct member *const member = store_member(store, slot);

		if (member_state(member) != MEMBER_VACANT && member_group(member) == group &&
		    (!example || member_description(member)->zone_capacity_blocks <
					 member_description(example)->zone_capacity_blocks))
			example = member;
	}
	return example;
}

/* A new member's zones must be able to stand in for those of its group. */
static int fit_device(struct device *device, const struct member_description *example,
		      struct error *error)
{
	struct device_geometry *const geometry = &device->geometry;

	if (geometry->kind != example->kind)
		return error_set(
			error, -EINVAL,
			"%s is of the kind %s, and the group's devices are %s; a group has one kind",
			device->path, device_kind_name(geometry->kind),
			device_kind_name(example->kind));
	if (geometry->software_zones && is_power_of_two(example->zone_capacity_blocks))
		device_set_software_zones(device, example->zone_capacity_blocks);
	if (geometry->kind == DEVICE_QLC)
		geometry->write_unit_blocks =
			max_u32(geometry->write_unit_blocks, example->write_unit_blocks);
	geometry->write_unit_blocks =
		device_write_unit_blocks(geometry->kind, geometry->write_unit_blocks);
	return create_check_device(device, error);
}

static int plan(struct pool *pool, struct joining *joining, struct error *error)
{
	const struct member *const member = example_of(&pool->store, joining->group);
	struct member_description example;
	uint32_t found = 0;

	if (!joining->count)
		return error_set(error, -EINVAL, "no device was given");
	example = member ? *member_description(member)
			 : assemble_describe(joining->devices[0], joining->group);
	for (uint32_t i = 0; i < joining->count && !member; i++)
		example.zone_capacity_blocks =
			min_u32(example.zone_capacity_blocks,
				joining->devices[i]->geometry.zone_capacity_blocks);
	for (uint32_t slot = 0; slot < MAX_MEMBERS && found < joining->count; slot++)
		if (!member_exists(store_member(&pool->store, slot)))
			joining->slots[found++] = slot;
	if (found < joining->count)
		return error_set(error, -E2BIG, "a pool may have %u devices at most", MAX_MEMBERS);
	for (uint32_t i = 0; i < joining->count; i++) {
		if ((joining->devices[i]->geometry.kind == DEVICE_CACHE) !=
		    (joining->group == CACHE_GROUP))
			return error_set(
				error, -EINVAL,
				"cache devices and others must be added separately, and no group takes a cache device");
		if (fit_device(joining->devices[i], &example, error))
			return -EINVAL;
	}
	return 0;
}

static int label_all(struct pool *pool, const struct joining *joining, struct error *error)
{
	for (uint32_t i = 0; i < joining->count; i++) {
		struct member_description description =
			assemble_describe(joining->devices[i], joining->group);

		description.uuid = create_uuid();
		description.state = MEMBER_JOINING;
		if (!joining->trial)
			heartbeat_admit(pool, joining->devices[i]);
		member_init(&pool->store, joining->slots[i], &description, joining->devices[i]);

		const int result =
			joining->trial
				? 0
				: create_format_member(
					  pool, store_member(&pool->store, joining->slots[i]),
					  error);

		if (result)
			return result;
	}
	return 0;
}

static void admit(struct pool *pool, struct member *member)
{
	if (member_working(member))
		member_set_state(member, MEMBER_ONLINE);
	member_offer_all_zones(member);
	store_report(&pool->store, "device-added", member, "%s has joined the pool",
		     member_name(member));
}

/* Adding a device may not shrink the group below what it holds, as smaller zones would. */
static int check_gain(struct pool *pool, const struct joining *joining, struct error *error)
{
	const uint64_t overcommit = admission_overcommit(&pool->store, joining->group);
	const uint64_t zone_bytes = space_capacity(&pool->store, joining->group)->zone_bytes;

	for (uint32_t i = 0; i < joining->count; i++)
		if (member_working(store_member(&pool->store, joining->slots[i])))
			member_set_state(store_member(&pool->store, joining->slots[i]),
					 MEMBER_ONLINE);
	space_measure(&pool->store);
	if (joining->group == CACHE_GROUP)
		return 0;
	if (!space_capacity(&pool->store, joining->group)->bytes && joining->description.name[0])
		return error_set(
			error, -ENOSPC,
			"these devices have too few zones to leave any for data; use larger ones");
	/* A group that is overcommitted already needs devices, and refuses only smaller zones. */
	if (admission_overcommit(&pool->store, joining->group) > overcommit &&
	    (!overcommit || space_capacity(&pool->store, joining->group)->zone_bytes < zone_bytes))
		return error_set(
			error, -ENOSPC,
			"the new zones are smaller than the group's, and would shrink it below what it holds; put these devices in a group of their own");
	return 0;
}

static void turn_away(struct pool *pool, const struct joining *joining)
{
	for (uint32_t i = 0; i < joining->count; i++)
		member_set_state(store_member(&pool->store, joining->slots[i]), MEMBER_VACANT);
	for (uint32_t i = 0; i < joining->count; i++) {
		struct member *const member = store_member(&pool->store, joining->slots[i]);

		if (member_exists(member) && !joining->trial)
			roots_erase(joining->devices[i]);
		member_free(member);
	}
}

/* The old member may have left while the new one was labelled. */
static void begin_to_replace(struct pool *pool, const struct uuid *old)
{
	struct member *member;

	if (!pool_find_member(pool, old, &member, NULL))
		pool_begin_evacuation(pool, member, false, NULL);
}

/* Once they are in, the pool owns the devices, even if the checkpoint then fails. */
static int join(struct pool *pool, struct joining *joining, struct error *error)
{
	struct store *const store = &pool->store;

	turn_take(&pool->checkpoint_turn);

	int result = plan(pool, joining, error);
	const bool planned = !result;

	if (planned && joining->description.name[0])
		store_set_group(store, joining->group, joining->description);
	result = result ?: label_all(pool, joining, error);
	if (!result && !joining->trial)
		mark(MARK_MEMBER_LABELLED);
	result = result ?: check_gain(pool, joining, error);

	const bool joined = !result && !joining->trial;

	for (uint32_t i = 0; i < joining->count && joined; i++)
		admit(pool, store_member(store, joining->slots[i]));
	/* At once, or writers could fill the room of both devices. */
	if (joined && joining->replaces)
		begin_to_replace(pool, joining->replaces);
	if (planned && !joined)
		turn_away(pool, joining);
	if (!joined && joining->description.name[0])
		store_set_group(store, joining->group, (struct group_description){ 0 });
	if (joined && (joining->description.name[0] || joining->group == CACHE_GROUP))
		pool->metadata_misplaced_before = table_next_serial(store);
	store_membership_changed(store);
	turn_release(&pool->checkpoint_turn);
	if (joined)
		pool_commit(pool);
	return result;
}

static int choose_parity(const struct pool *pool, const char *name, const struct joining *joining,
			 struct parity *parity, struct error *error)
{
	const uint32_t usual = pool_usual_redundancy(pool);

	*parity = defaults_parity(max_u32(joining->count, 1), usual);
	if (parity->redundancy >= usual || !joining->count)
		return 0;
	return error_set(
		error, -EINVAL,
		"a new group %s would have parity %u+%u, which is less redundancy than the rest of the pool; give %u devices or more, or if that is meant, use 'shale group create %s/%s DEV... --parity %u+%u'%s",
		name, parity->data, parity->redundancy, usual + 1, store_name(&pool->store), name,
		parity->data, parity->redundancy,
		joining->devices[0]->geometry.software_zones
			? "; for a cache, use 'shale device add --cache'"
			: "");
}

static int new_group(struct pool *pool, const char *name, struct parity parity,
		     struct joining *joining, struct error *error)
{
	if (pool_check_name("group", name, error))
		return -EINVAL;
	if (pool_find_group(pool, name) >= 0 || !strcmp(name, "cache"))
		return error_set(error, -EEXIST,
				 "group %s/%s already exists; use 'shale device add' to grow it",
				 store_name(&pool->store), name);
	if (!parity_width(parity) && choose_parity(pool, name, joining, &parity, error))
		return -EINVAL;
	if (create_check_parity(parity, error))
		return -EINVAL;
	if (parity_width(parity) > joining->count)
		return error_set(error, -EINVAL, "parity %u+%u needs %u devices, and %u were given",
				 parity.data, parity.redundancy, parity_width(parity),
				 joining->count);
	for (joining->group = CACHE_GROUP + 1; store_has_group(&pool->store, joining->group);)
		if (++joining->group == MAX_GROUPS)
			return error_set(error, -E2BIG, "a pool may have %u groups at most",
					 MAX_GROUPS - 1);
	snprintf(joining->description.name, NAME_BYTES, "%s", name);
	joining->description.parity = parity;
	return 0;
}

int pool_create_group(struct pool *pool, const char *name, struct parity parity,
		      struct device *const *devices, uint32_t count, struct error *error)
{
	struct joining joining = { .devices = devices, .count = count };

	return pool_begin_change(pool, error)
		       ?: pool_end_change(pool, new_group(pool, name, parity, &joining, error)
							?: join(pool, &joining, error));
}

/*
 * The group that was named; else the one named for the devices' kind, or the only one of that kind.
 */
static int choose_group(struct pool *pool, const char *name, struct joining *joining,
			struct error *error)
{
	const enum device_kind kind =
		joining->count ? joining->devices[0]->geometry.kind : DEVICE_CACHE;
	int index = pool_find_group(pool, name ?: device_kind_name(kind));
	uint32_t of_kind = 0;

	if (name && index < 0)
		return error_set(error, index,
				 "there is no group %s/%s; 'shale group create' makes one",
				 store_name(&pool->store), name);
	if (!name && kind == DEVICE_CACHE)
		index = CACHE_GROUP;
	for (uint8_t group = CACHE_GROUP + 1; group < MAX_GROUPS && index < 0; group++) {
		const struct member *const example = example_of(&pool->store, group);

		if (example && member_description(example)->kind == kind && ++of_kind)
			joining->group = group;
	}
	if (index >= 0)
		joining->group = (uint8_t)index;
	if (of_kind > 1)
		return error_set(error, -EINVAL,
				 "several groups have %s devices; choose one with --group",
				 device_kind_name(kind));
	return index >= 0 || of_kind ? 0
				     : new_group(pool, device_kind_name(kind), (struct parity){ 0 },
						 joining, error);
}

int pool_add_devices(struct pool *pool, const char *group, struct device *const *devices,
		     uint32_t count, struct error *error)
{
	struct joining joining = { .devices = devices, .count = count };

	return pool_begin_change(pool, error)
		       ?: pool_end_change(pool, choose_group(pool, group, &joining, error)
							?: join(pool, &joining, error));
}

static int replace(struct pool *pool, const struct uuid *old, struct device *device, bool trial,
		   struct error *error)
{
	struct joining joining = { .devices = &device, .count = 1, .trial = trial };
	struct member *member;

	if (pool_find_member(pool, old, &member, error))
		return -ENOENT;

	const struct member_description wanted = *member_description(member);

	if (!member_readable(member) && !health_can_spare(member))
		return error_set(
			error, -EPERM,
			"the old device holds data that the others cannot supply; connect it again, or stop the pool and run 'shale pool salvage' without it");
	if (device->geometry.software_zones &&
	    (wanted.kind == DEVICE_CACHE || wanted.kind == DEVICE_QLC))
		device->geometry.kind = wanted.kind;
	if (fit_device(device, &wanted, error))
		return -EINVAL;
	if (device->geometry.zone_capacity_blocks <
		    member_description(example_of(&pool->store, wanted.group))
			    ->zone_capacity_blocks ||
	    device->geometry.zone_count < wanted.zone_count)
		return error_set(
			error, -ENOSPC,
			"%s is smaller than the device that it would replace, or has smaller zones; use 'shale device add' and then 'shale device remove'",
			device->path);
	joining.group = wanted.group;
	joining.replaces = old;
	return join(pool, &joining, error);
}

int pool_replace_device(struct pool *pool, const struct uuid *old, struct device *device,
			struct error *error)
{
	return pool_begin_change(pool, error)
		       ?: pool_end_change(pool, replace(pool, old, device, false, error));
}

static int try_offer(struct pool *pool, const struct pool_offer *offer, struct error *error)
{
	struct joining joining = { .devices = offer->devices,
				   .count = offer->count,
				   .trial = true };

	if (offer->old)
		return replace(pool, offer->old, offer->devices[0], true, error);

	const int result = offer->new_group
				   ? new_group(pool, offer->group, offer->parity, &joining, error)
				   : choose_group(pool, offer->group, &joining, error);

	return result ?: join(pool, &joining, error);
}

int pool_check_offer(struct pool *pool, const struct pool_offer *offer, struct error *error)
{
	return pool_begin_change(pool, error)
		       ?: pool_end_change(pool, try_offer(pool, offer, error));
}

/*
 * What the drive had not flushed when it went has been written elsewhere; the rest is as good as
 * ever.
 */
static int take_back(struct pool *pool, struct member *member, const struct findings *found)
{
	struct device *const old = member_device(member);

	member_detach(member, old);
	store_await_reads(&pool->store);
	heartbeat_await_member(pool, member_slot(member));
	if (old)
		device_await_idle(old);
	heartbeat_admit(pool, found->device);
	member_reattach(member, found->device);
	roots_adopt_log(pool, member, found);
	if (member_scan_zones(member) || !member_readable(member)) {
		member_detach(member, old);
		store_await_reads(&pool->store);
		return -EIO;
	}

	member_set_state(member, MEMBER_JOINING);
	mark(MARK_MEMBER_RETURNING);
	member_leave_label_zone(member, found->root_zone, false);
	stream_keep_budgets(&pool->store);
	if (roots_update_labels(pool, member) && member_working(member))
		health_lose_member(member, MEMBER_FAILED, "its labels cannot be written");
	if (member_working(member))
		member_set_state(member, MEMBER_ONLINE);
	store_membership_changed(&pool->store);
	store_report(&pool->store, "device-returned", member, "%s is back", member_name(member));
	if (old != found->device)
		device_close(old);
	return 0;
}

/* A turn-on that was cut short may have reached this device alone. */
static int adopt_features(struct pool *pool, const struct findings *found, struct error *error)
{
	struct feature_list all = pool->features;

	if (assemble_merge_features(&all, found, error))
		return -E2BIG;

	const struct feature *const unknown =
		assemble_find_unknown(&all, FEATURE_READ_ONLY_COMPATIBLE);

	if (unknown)
		return error_set(
			error, -EPROTONOSUPPORT,
			"%s lists the feature '%s', which this version of Shale lacks; upgrade Shale",
			found->device->path, unknown->name);
	pool->features = all;
	return 0;
}

/* With `failed`, that is the member to expect, and it is judged as if it had been missing. */
static int return_device(struct pool *pool, struct device *device, const struct member *failed,
			 struct error *error)
{
	struct findings found[2] = { { .device = device, .has_root = true, .root = pool->root } };
	const struct assembly pair = { found, 2, &found[0] };
	struct member *member;
	int result = device_command(device, DEVICE_FLUSH, 0)
			     ? error_set(error, -EIO, "cannot flush %s", device->path)
			     : findings_read(device, &found[1], error);

	result = result ?: pool_find_member(pool, &found[1].label.device, &member, error);
	if (result)
		return result;
	if ((failed ? member != failed : member_state(member) != MEMBER_MISSING) ||
	    device->geometry.zone_count < member_zone_count(member))
		return error_set(error, -EEXIST, "pool %s is not waiting for %s",
				 store_name(&pool->store), device->path);
	if (failed)
		found[0].root.membership.members[member_slot(member)].state = MEMBER_MISSING;
	if (assemble_check_history(&pair, NULL))
		return error_set(
			error, -ENOTUNIQ,
			"%s has run without the rest of pool %s, and may hold different data; replace it to use it here",
			device->path, store_name(&pool->store));
	result = adopt_features(pool, &found[1], error);
	if (result)
		return result;
	turn_take(&pool->checkpoint_turn);
	result = take_back(pool, member, &found[1]);
	turn_release(&pool->checkpoint_turn);
	if (result)
		return error_set(error, result, "cannot read the zones of %s", device->path);
	store_checkpoint(&pool->store);
	return 0;
}

int pool_return_device(struct pool *pool, struct device *device, struct error *error)
{
	return pool_begin_change(pool, error)
		       ?: pool_end_change(pool, return_device(pool, device, NULL, error));
}

/* Reading the labels may change a device's geometry for a moment, so nothing else may use it. */
static int return_own_device(struct pool *pool, struct member *member, struct error *error)
{
	struct device *const device = member_device(member);

	member_detach(member, device);
	store_await_reads(&pool->store);
	heartbeat_await_member(pool, member_slot(member));
	device_await_idle(device);

	const int result = return_device(pool, device, member, error);

	if (result && !device->vanished)
		member_reattach(member, device);
	return result;
}

static int online_device(struct pool *pool, const struct uuid *uuid, struct device *device,
			 struct error *error)
{
	struct member *member;

	if (pool_find_member(pool, uuid, &member, error))
		return -ENOENT;
	if (member_working(member))
		return error_set(error, -EALREADY, "%s is in service already", member_name(member));
	if (!member_awaited(member))
		return error_set(
			error, -EBUSY,
			"that device has been given up, and its data is going to the others; when 'shale device list %s' no longer shows it, add it anew",
			store_name(&pool->store));
	if (device)
		return return_device(pool, device, member, error);
	if (member_readable(member) && member_device(member)->defect < DEVICE_DELETED)
		return return_own_device(pool, member, error);
	return error_set(error, -ENODEV,
			 "that device was not found; connect it, or give the path that it has now");
}

int pool_online_device(struct pool *pool, const struct uuid *member, struct device *device,
		       struct error *error)
{
	return pool_begin_change(pool, error)
		       ?: pool_end_change(pool, online_device(pool, member, device, error));
}
