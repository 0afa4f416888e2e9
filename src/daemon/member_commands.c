/* The commands that change which devices and groups a running pool has. */
#include <string.h>

#include "daemon/candidates.h"
#include "daemon/commands.h"
#include "daemon/presence.h"

typedef int join_fn(struct candidates *set, struct known_pool *known);

static bool goes_by(const struct known_pool *known, const struct pool_device_status *member,
		    const char *name)
{
	const char *const path = registry_member_path(known, &member->uuid);
	struct uuid uuid;

	if (document_parse_uuid(name, &uuid))
		return uuid_equal(&member->uuid, &uuid);
	return path &&
	       (strcmp(path, name) == 0 || (member->path && survey_same_device(path, name)));
}

/* The result's path is not to be used: the search waits. */
static int find_member(struct call *call, const struct known_pool *known,
		       struct pool_device_status *member)
{
	const char *const name = call->request.device;
	struct pool_status status;
	uint32_t matches = 0;

	pool_get_status(known->pool, &status);
	for (uint32_t i = 0; i < status.device_count; i++) {
		if (goes_by(known, &status.devices[i], name)) {
			*member = status.devices[i];
			matches++;
		}
	}
	if (matches == 1)
		return 0;
	error_set(&call->error, -ENOENT, "%s is %s of pool %s; see 'shale device list %s -o +uuid'",
		  name, matches ? "the path of two devices, so give the UUID of one" : "no device",
		  known->name, known->name);
	return -ENOENT;
}

static int answer(struct call *call, struct known_pool *known)
{
	struct error error;

	if (!call->request.dry_run && presence_record(known, &error))
		call_note(call, "%s", error.text);
	call->result = json_object_new_object();
	document_add_text(call->result, "pool", known->name);
	return 0;
}

static int join(struct call *call, join_fn *hand_over)
{
	struct candidates set = { .call = call };
	struct known_pool *known;
	int result = registry_find_running(call->request.pool, &known, &call->error);

	if (!result && known->read_only)
		return error_set(
			&call->error, -EROFS,
			"pool %s is running read-only; stop it, and start it without --read-only",
			known->name);
	result = result ?: candidates_accept(&set) ?: hand_over(&set, known);
	candidates_finish(&set, !result && !call->request.dry_run);
	return result ?: answer(call, known);
}

static int add(struct candidates *set, struct known_pool *known)
{
	return candidates_wipe(set)
		       ?: pool_add_devices(known->pool, set->call->request.group, set->devices,
					   set->count, &set->call->error);
}

static int create_group(struct candidates *set, struct known_pool *known)
{
	struct call *const call = set->call;

	return pool_check_name("group", call->request.group, &call->error) ?: candidates_wipe(set) ?: pool_create_group(known->pool, call->request.group, call->request.parity, set->devices, set->count, &call->error);
}

/* The engine has the last word; this much is known before the device is wiped. */
static int check_fit(const struct device *device, const struct pool_device_status *old,
		     struct error *error)
{
	const struct device_geometry *const geometry = &device->geometry;
	const bool conventional = old->kind == DEVICE_CACHE || old->kind == DEVICE_QLC;
	const uint64_t blocks = geometry->software_zones ? geometry->size_blocks
							 : (uint64_t)geometry->zone_count *
								   geometry->zone_capacity_blocks;

	if (conventional ? !geometry->software_zones : geometry->kind != old->kind)
		return error_set(error, -EINVAL,
				 "%s is of the kind %s, and cannot replace a %s device",
				 device->path, device_kind_name(geometry->kind),
				 device_kind_name(old->kind));
	if (blocks * BLOCK_BYTES < old->size_bytes)
		return error_set(
			error, -ENOSPC,
			"%s is smaller than the device that it would replace; use 'shale device add' and then 'shale device remove'",
			device->path);
	return 0;
}

static int replace(struct candidates *set, struct known_pool *known)
{
	struct call *const call = set->call;
	struct pool_device_status old;

	if (set->count != 1)
		return error_set(&call->error, -EINVAL, "give one device to replace another");

	const int result =
		find_member(call, known, &old) ?: check_fit(set->devices[0], &old, &call->error);

	if (result || call->request.dry_run)
		return result;
	return candidates_wipe(set)
		       ?: pool_replace_device(known->pool, &old.uuid, set->devices[0],
					      &call->error);
}

int command_device_add(struct call *call)
{
	return join(call, add);
}

int command_device_replace(struct call *call)
{
	return join(call, replace);
}

int command_group_create(struct call *call)
{
	return join(call, create_group);
}

static int dismiss(struct call *call,
		   int (*change)(struct pool *pool, const struct uuid *device, struct error *error))
{
	struct pool_device_status member;
	struct known_pool *known;

	return registry_find_running(call->request.pool, &known, &call->error) ?: find_member(call, known, &member) ?: change(known->pool, &member.uuid, &call->error) ?: answer(call, known);
}

int command_device_fail(struct call *call)
{
	return dismiss(call, pool_fail_device);
}

int command_device_remove(struct call *call)
{
	return dismiss(call, pool_remove_device);
}

int command_group_remove(struct call *call)
{
	struct known_pool *known;

	return registry_find_running(call->request.pool, &known, &call->error) ?: pool_remove_group(known->pool, call->request.group, &call->error) ?: answer(call, known);
}
