/* The commands that change a volume's layout, size, name or history. */
#include <stdio.h>
#include <string.h>

#include "daemon/commands/commands.h"
#include "daemon/commands/target.h"
#include "daemon/core/daemon.h"
#include "daemon/keys/unlock.h"
#include "daemon/pools/lifecycle.h"

#define SERVING_STEPS 16

/* Those may change on a snapshot too. */
static bool asks_only_for_tags(const struct protocol_request *request)
{
	return request->tags.count && json_object_object_length(protocol_arguments(request)) == 2;
}

/* It takes long, so other commands go ahead, and may leave the target out of date. */
static int recompress(struct call *call, struct target *target)
{
	daemon_release_turn(&call->turn);
	return pool_recompress_volume(target->known->pool, target->short_name, &call->error) ?: target_take_turn(call) ?: target_find(call, target);
}

int command_volume_set(struct call *call)
{
	struct volume_design design;
	struct target target;
	int result = target_find(call, &target) ?: target_design(call, &target, &design);

	if (!result && asks_only_for_tags(&call->request))
		result =
			pool_tag_volume(target.known->pool, design.name, design.tags, &call->error);
	else if (!result)
		result = pool_set_volume(target.known->pool, &design, &call->error);
	if (!result && design.compress && call->request.wait)
		result = recompress(call, &target);
	return result ?: target_answer_designed(call, target.known, target.short_name);
}

/* After it may have been withdrawn. Takes NULL. */
static void serve_again(struct call *call, const struct known_pool *known, struct volume *volume)
{
	struct error error;

	if (volume && lifecycle_publish(known, volume, &error))
		call_note(call, "%s", error.text);
}

static void serve_family_again(struct call *call, const struct known_pool *known, const char *name)
{
	if (strchr(name, '@'))
		serve_again(call, known, pool_find_volume(known->pool, name));
	for (struct volume *volume = NULL; (volume = pool_next_named(known->pool, name, volume));
	     wait_pace(SERVING_STEPS))
		serve_again(call, known, volume);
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
		result = export_withdraw(target.name, false, &call->error);
	result = result
			 ?: pool_resize_volume(target.known->pool, target.short_name, bytes,
					       &call->error);
	serve_again(call, target.known, pool_find_volume(target.known->pool, target.short_name));
	if (result)
		return result;
	if (bytes > old_bytes && export_announce_size(target.name, &advice))
		call_note(call, "%s", advice.text);
	return target_answer(call, target.known, target.short_name);
}

static int withdraw_for_renaming(struct call *call, const struct known_pool *known,
				 const struct volume *volume)
{
	char name[EXPORT_NAME_BYTES];

	registry_volume_name(known, volume, name);
	if (config_find_volume(daemon_config(), name))
		return error_set(
			&call->error, -EBUSY,
			"%s is attached at boot by that name; run 'shale volume detach %s --persist' first",
			name, name);
	return unlock_check_unconfigured(name, &call->error)
		       ?: export_withdraw(name, call->request.force, &call->error);
}

/* Withdraws a snapshot; or a volume and its snapshots, whose names change with its own. */
static int withdraw_family(struct call *call, const struct target *target)
{
	int result = 0;

	if (strchr(target->short_name, '@'))
		return withdraw_for_renaming(call, target->known, target->volume);
	for (const struct volume *volume = NULL;
	     !result &&
	     (volume = pool_next_named(target->known->pool, target->short_name, volume));)
		result = withdraw_for_renaming(call, target->known, volume);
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

/* Takes a snapshot's new name as SNAP, @SNAP or VOL@SNAP, and gives it as the last. */
static int complete_snapshot_name(struct call *call, const struct target *target, const char *given,
				  char name[FULL_NAME_BYTES])
{
	const int length = (int)strcspn(target->short_name, "@");
	const char *const at = strchr(given, '@');

	if (at && at != given && strncmp(given, target->short_name, (size_t)length + 1) != 0)
		return error_set(
			&call->error, -EXDEV,
			"a snapshot stays with its volume; to make another volume of it, use 'shale volume clone'");
	if (pool_check_name("snapshot", at ? at + 1 : given, &call->error))
		return -EINVAL;
	snprintf(name, FULL_NAME_BYTES, "%.*s@%s", length, target->short_name, at ? at + 1 : given);
	return 0;
}

int command_volume_rename(struct call *call)
{
	char snapshot[FULL_NAME_BYTES] = "";
	struct target target;
	const char *name;
	int result = target_find(call, &target) ?: find_new_name(call, &target, &name);

	if (!result && strchr(target.short_name, '@'))
		result = complete_snapshot_name(call, &target, name, snapshot);
	if (result)
		return result;
	result = withdraw_family(call, &target)
			 ?: pool_rename_volume(target.known->pool, target.short_name,
					       *snapshot ? strchr(snapshot, '@') + 1 : name,
					       &call->error);
	serve_family_again(call, target.known, target.short_name);
	serve_family_again(call, target.known, *snapshot ? snapshot : name);
	return result ?: target_answer(call, target.known, *snapshot ? snapshot : name);
}

/* The clone may have outlived its snapshot, so `if_not_exists` looks for it first. */
int command_volume_clone(struct call *call)
{
	struct volume_design design;
	struct target target;
	int result = target_find_pool(call, &target) ?: target_design(call, &target, &design);

	result = result ?: find_new_name(call, &target, &design.name);
	if (!result && target_is_there(call, target.known, design.name))
		return target_answer_unchanged(call, target.known, design.name);
	result = result ?: target_find(call, &target);
	if (!result)
		result = pool_clone_snapshot(target.known->pool, target.short_name, &design,
					     &call->error);
	return result ?: target_answer_designed(call, target.known, design.name);
}

static int restore(struct call *call, const struct target *snapshot, const char *owner)
{
	return pool_clone_snapshot(snapshot->known->pool, snapshot->short_name,
				   &(struct volume_design){ .name = owner }, &call->error)
		       ?: target_answer(call, snapshot->known, owner);
}

int command_volume_rollback(struct call *call)
{
	char owner[FULL_NAME_BYTES], name[EXPORT_NAME_BYTES];
	struct target target;
	int result = target_find(call, &target) ?: target_find_owner(call, &target, owner);

	if (result)
		return result;
	if (!pool_find_volume(target.known->pool, owner))
		return restore(call, &target, owner);
	snprintf(name, sizeof(name), "%s/%s", target.known->name, owner);
	result = export_withdraw(name, call->request.force, &call->error)
			 ?: pool_rollback_volume(target.known->pool, target.short_name,
						 &call->error);
	serve_again(call, target.known, pool_find_volume(target.known->pool, owner));
	result = result ?: target_answer(call, target.known, owner);
	if (!result)
		target_await_space(call, target.known);
	return result;
}
