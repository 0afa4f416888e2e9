/* The commands that change which devices and groups a running pool has. */
#include <string.h>

#include "daemon/commands/candidates.h"
#include "daemon/commands/commands.h"
#include "daemon/commands/unchanged.h"
#include "daemon/pools/presence.h"
#include "device/open.h"
#include "pool/logbook.h"

static bool goes_by(const struct known_pool *known, const struct pool_device_status *member,
		    const char *name)
{
	const char *const path = registry_member_path(known, &member->uuid);
	struct uuid uuid;

	if (document_parse_uuid(name, &uuid))
		return uuid_equal(&member->uuid, &uuid);
	return path &&
	       (strcmp(path, name) == 0 || (member->path && discovery_same_device(path, name)));
}

/* Returns how many go by the name. The result's path is not to be used: the search waits. */
static uint32_t match_members(const struct known_pool *known, const char *name,
			      struct pool_device_status *member)
{
	struct pool_status status;
	uint32_t matches = 0;

	pool_get_status(known->pool, &status);
	for (uint32_t i = 0; i < status.device_count; i++) {
		if (goes_by(known, &status.devices[i], name)) {
			*member = status.devices[i];
			matches++;
		}
	}
	return matches;
}

/* The error's code is always ENOENT, but the result is -ENOTUNIQ for a path that two have had. */
static int find_member(struct call *call, const struct known_pool *known,
		       struct pool_device_status *member)
{
	const char *const name = call->request.device;
	const uint32_t matches = match_members(known, name, member);

	if (matches == 1)
		return 0;
	error_set(&call->error, -ENOENT, "%s is %s of pool %s; see 'shale device list %s -o +uuid'",
		  name, matches ? "the path of two devices, so give the UUID of one" : "no device",
		  known->name, known->name);
	return matches ? -ENOTUNIQ : -ENOENT;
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

static int hand_over(struct pool *pool, const struct pool_offer *offer, struct error *error)
{
	if (offer->old)
		return pool_replace_device(pool, offer->old, offer->devices[0], error);
	if (offer->new_group)
		return pool_create_group(pool, offer->group, offer->parity, offer->devices,
					 offer->count, error);
	return pool_add_devices(pool, offer->group, offer->devices, offer->count, error);
}

/* No device is wiped until the engine has accepted all of them. */
static int make_offer(struct candidates *set, const struct known_pool *known)
{
	struct call *const call = set->call;
	const struct protocol_request *const request = &call->request;
	struct pool_device_status old;
	const struct pool_offer offer = { .devices = set->devices,
					  .count = set->count,
					  .group = request->group,
					  .new_group = request->command == PROTOCOL_GROUP_CREATE,
					  .parity = request->parity,
					  .old = request->device ? &old.uuid : NULL };
	int result = offer.old ? find_member(call, known, &old) : 0;

	if (!result && offer.old && offer.count != 1)
		result = error_set(&call->error, -EINVAL, "give one device to replace another");
	if (!result)
		result = pool_check_offer(known->pool, &offer, &call->error);
	if (result)
		call_drop_notes(call);
	if (result || request->dry_run)
		return result;
	return candidates_wipe(set) ?: hand_over(known->pool, &offer, &call->error);
}

/* A new drive may have the path that a missing member had. */
static void drop_members(const struct known_pool *known, struct protocol_devices *devices)
{
	struct pool_device_status member;
	uint32_t kept = 0;

	for (uint32_t i = 0; i < devices->count; i++)
		if (!match_members(known, devices->names[i], &member) || !member.path ||
		    strcmp(member.state, "missing") == 0)
			devices->names[kept++] = devices->names[i];
	devices->count = kept;
}

static bool has_group(const struct known_pool *known, const char *name)
{
	struct pool_status status;

	pool_get_status(known->pool, &status);
	for (uint32_t i = 0; i < status.group_count; i++)
		if (strcmp(status.groups[i].name, name) == 0)
			return true;
	return false;
}

/* Leaves in the request only the devices that are yet to join. */
static bool has_joined(struct protocol_request *request, const struct known_pool *known)
{
	const uint32_t offered = request->devices.count + request->cache.count;

	if (request->command == PROTOCOL_GROUP_CREATE)
		return has_group(known, request->group);
	drop_members(known, &request->devices);
	drop_members(known, &request->cache);
	return offered && !request->devices.count && !request->cache.count;
}

int command_device_join(struct call *call)
{
	struct candidates set = { .call = call };
	struct known_pool *known;
	int result = registry_find_writable(call->request.pool, &known, &call->error);

	if (result)
		return result;
	if (call->request.if_not_exists && has_joined(&call->request, known))
		return answer(call, known) ?: unchanged_answer(call);
	result = candidates_accept(&set) ?: make_offer(&set, known);
	candidates_finish(&set, !result && !call->request.dry_run);
	return result ?: answer(call, known);
}

/* That there was nothing to do is no failure. */
static int conclude(struct call *call, struct known_pool *known, int result)
{
	if (result != -EALREADY)
		return result ?: answer(call, known);
	call_note(call, "%s", call->error.text);
	return answer(call, known) ?: unchanged_answer(call);
}

static int change_member(struct call *call,
			 int (*change)(struct pool *pool, const struct uuid *device,
				       struct error *error))
{
	struct pool_device_status member;
	struct known_pool *known;
	int result = registry_find_running(call->request.pool, &known, &call->error);

	if (!result)
		result = find_member(call, known, &member);
	if (result)
		return unchanged_if_absent(call, result);
	return conclude(call, known, change(known->pool, &member.uuid, &call->error));
}

int command_device_fail(struct call *call)
{
	return change_member(call, pool_fail_device);
}

int command_device_grow(struct call *call)
{
	return change_member(call, pool_grow_device);
}

int command_pool_clear(struct call *call)
{
	struct known_pool *known;

	if (call->request.device)
		return change_member(call, pool_clear);
	return registry_find_running(call->request.pool, &known, &call->error)
		       ?: conclude(call, known, pool_clear(known->pool, NULL, &call->error));
}

/* By its label if it can be read, since a drive may come back under another path. */
static int identify(struct call *call, const struct known_pool *known, struct discovery *discovery,
		    struct uuid *uuid)
{
	const char *const name = call->request.device;
	struct pool_device_status member;

	if (*name == '/')
		discovery_add(discovery, name);
	else
		discovery_add_everything(discovery);
	discovery_finish(discovery);

	const struct sighting *const seen = discovery_find_path(discovery, name);

	if (seen && !seen->error.code && uuid_equal(&seen->identity.pool, &known->uuid)) {
		*uuid = seen->identity.device;
		return 0;
	}
	if (find_member(call, known, &member))
		return -ENOENT;
	*uuid = member.uuid;
	return 0;
}

static int bring_online(struct call *call, const struct known_pool *known,
			const struct discovery *discovery, const struct uuid *uuid)
{
	const struct sighting *const seen = discovery_find_device(discovery, uuid);
	struct device *device = NULL;
	int result = pool_online_device(known->pool, uuid, NULL, &call->error);

	if (result != -ENODEV)
		return result;
	if (!seen && discovery->shortage.code)
		return error_set(&call->error, discovery->shortage.code, "%s",
				 discovery->shortage.text);
	if (!seen)
		return error_set(
			&call->error, result,
			"%s was not found with its label; connect it and give the path that it has now, or use 'shale device replace'",
			call->request.device);
	result = device_open(seen->path, DEVICE_READ_WRITE, &device, &call->error)
			 ?: pool_online_device(known->pool, uuid, device, &call->error);
	if (result)
		device_close(device);
	return result;
}

int command_device_online(struct call *call)
{
	struct discovery discovery;
	struct known_pool *known;
	struct uuid uuid;
	int result = registry_find_writable(call->request.pool, &known, &call->error);

	if (result)
		return result;
	discovery_init(&discovery);
	result = identify(call, known, &discovery, &uuid)
			 ?: bring_online(call, known, &discovery, &uuid);
	discovery_free(&discovery);
	return conclude(call, known, result);
}

int command_device_remove(struct call *call)
{
	return change_member(call, pool_remove_device);
}

int command_group_remove(struct call *call)
{
	struct known_pool *known;
	int result = registry_find_running(call->request.pool, &known, &call->error);

	if (!result)
		result = pool_remove_group(known->pool, call->request.group, &call->error);
	return result ? unchanged_if_absent(call, result) : answer(call, known);
}
