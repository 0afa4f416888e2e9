/* The commands that change a volume's layout, size, name or history. */
#include <stdio.h>
#include <string.h>

#include "daemon/commands/commands.h"
#include "daemon/commands/target.h"
#include "daemon/core/daemon.h"
#include "daemon/pools/lifecycle.h"
#include "daemon/reports/usage.h"

int command_volume_set(struct call *call)
{
	struct volume_design design;
	struct target target;
	int result = target_find(call, &target) ?: target_design(call, &target, &design);

	if (!result)
		result = pool_set_volume(target.known->pool, &design, &call->error);
	return result ?: target_answer(call, target.known, target.short_name);
}

/* Serves again whatever was withdrawn, under the name that it has now. */
static void publish_all(struct call *call, const struct known_pool *known)
{
	struct volume *volume;
	struct error error;

	for (uint32_t i = 0; (volume = pool_volume_at(known->pool, i)); i++)
		if (lifecycle_publish(known, volume, &error))
			call_note(call, "%s", error.text);
}

/* A consumer that keeps the old size would run past the end, so shrinking allows none. */
int command_volume_resize(struct call *call)
{
	struct error advice;
	struct target target;
	int result = target_find(call, &target);

	if (result)
		return result;

	const uint64_t old_bytes = volume_size_bytes(target.volume);
	const uint64_t bytes = call->request.size_bytes + (call->request.grow ? old_bytes : 0);

	if (bytes < old_bytes && !call->request.shrink)
		return error_set(&call->error, -EINVAL,
				 "that would shrink %s, which was not agreed to; try again",
				 target.name);
	if (bytes < old_bytes)
		result = usage_withdraw(target.name, false, &call->error);
	result = result
			 ?: pool_resize_volume(target.known->pool, target.short_name, bytes,
					       &call->error);
	publish_all(call, target.known);
	if (result)
		return result;
	if (bytes > old_bytes && export_announce_size(target.name, &advice))
		call_note(call, "%s", advice.text);
	return target_answer(call, target.known, target.short_name);
}

/* Withdraws a volume and its snapshots, whose names change with its own. */
static int withdraw_family(struct call *call, const struct target *target)
{
	const size_t length = strlen(target->short_name);
	char name[EXPORT_NAME_BYTES];
	struct volume_status status;
	const struct volume *volume;
	int result = 0;

	for (uint32_t i = 0; !result && (volume = pool_volume_at(target->known->pool, i)); i++) {
		pool_get_volume_status(volume, &status);
		if (strncmp(status.name, target->short_name, length) != 0 ||
		    !strchr("@", status.name[length]))
			continue;
		snprintf(name, sizeof(name), "%s/%s", target->known->name, status.name);
		if (config_find_volume(daemon_config(), name))
			return error_set(
				&call->error, -EBUSY,
				"%s is attached at boot by that name; run 'shale volume detach %s --persist' first",
				name, name);
		result = usage_withdraw(name, call->request.force, &call->error);
	}
	return result;
}

/* Takes the request's new name as VOL, or as POOL/VOL in the same pool. */
static int find_new_name(struct call *call, const struct target *target, const char **name)
{
	const char *const given = call->request.name, *const slash = strchr(given, '/');

	*name = slash ? slash + 1 : given;
	if (slash && strncmp(given, target->name, slash + 1 - given) != 0)
		return error_set(
			&call->error, -EXDEV,
			"%.200s is not in pool %s; to copy a volume between pools, use nbdcopy",
			given, target->known->name);
	return 0;
}

int command_volume_rename(struct call *call)
{
	struct target target;
	const char *name;
	int result = target_find(call, &target) ?: find_new_name(call, &target, &name);

	if (result)
		return result;
	result = withdraw_family(call, &target)
			 ?: pool_rename_volume(target.known->pool, target.short_name, name,
					       &call->error);
	publish_all(call, target.known);
	return result ?: target_answer(call, target.known, name);
}

/* Gives the VOL of VOL@SNAP. */
static int find_owner(struct call *call, const struct target *target, char owner[FULL_NAME_BYTES])
{
	const size_t length = strcspn(target->short_name, "@");

	snprintf(owner, FULL_NAME_BYTES, "%.*s", (int)length, target->short_name);
	if (!target->short_name[length])
		return error_set(&call->error, -EINVAL, "name the snapshot as POOL/VOL@SNAP");
	return 0;
}

int command_volume_snapshot(struct call *call)
{
	char owner[FULL_NAME_BYTES];
	struct target target;
	int result = target_find_pool(call, &target) ?: find_owner(call, &target, owner);

	if (!result)
		result = pool_snapshot_volume(target.known->pool, owner,
					      strchr(target.short_name, '@') + 1, &call->error);
	return result ?: target_answer(call, target.known, target.short_name);
}

int command_volume_clone(struct call *call)
{
	struct target target;
	const char *name;
	int result = target_find(call, &target) ?: find_new_name(call, &target, &name);

	if (!result)
		result = pool_clone_with_affinity(target.known->pool, target.short_name, name,
						  call->request.affinity, &call->error);
	return result ?: target_answer(call, target.known, name);
}

int command_volume_rollback(struct call *call)
{
	char owner[FULL_NAME_BYTES], name[EXPORT_NAME_BYTES];
	struct target target;
	int result = target_find(call, &target) ?: find_owner(call, &target, owner);

	if (result)
		return result;
	snprintf(name, sizeof(name), "%s/%s", target.known->name, owner);
	result = usage_withdraw(name, call->request.force, &call->error)
			 ?: pool_rollback_volume(target.known->pool, target.short_name,
						 &call->error);
	publish_all(call, target.known);
	return result ?: target_answer(call, target.known, owner);
}
