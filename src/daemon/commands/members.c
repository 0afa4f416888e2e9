/* The commands that change which devices and groups a running pool has. */
#include <string.h>

#include "daemon/commands/candidates.h"
#include "daemon/commands/commands.h"
#include "daemon/pools/presence.h"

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

int command_device_join(struct call *call)
{
	struct candidates set = { .call = call };
	struct known_pool *known;
	int result = registry_find_writable(call->request.pool, &known, &call->error);

	if (!result)
		result = candidates_accept(&set) ?: make_offer(&set, known);
	candidates_finish(&set, !result && !call->request.dry_run);
	return result ?: answer(call, known);
}

static int dismiss(struct call *call,
		   int (*change)(struct pool *pool, const struct uuid *device, struct error *error))
{
	struct pool_device_status member;
	struct known_pool *known;
	int result = registry_find_running(call->request.pool, &known, &call->error);

	if (!result)
		result = find_member(call, known, &member);
	if (!result)
		result = change(known->pool, &member.uuid, &call->error);
	return result ?: answer(call, known);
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
	int result = registry_find_running(call->request.pool, &known, &call->error);

	if (!result)
		result = pool_remove_group(known->pool, call->request.group, &call->error);
	return result ?: answer(call, known);
}
