/* pool.set and pool.rename. */
#include <string.h>

#include "daemon/commands/commands.h"
#include "daemon/core/daemon.h"
#include "daemon/keys/unlock.h"
#include "daemon/pools/lifecycle.h"
#include "daemon/reports/pool_reports.h"

/* What the journal holds already keeps its copies, so it is moved to where it has parity. */
static void protect_journal(struct call *call, const struct known_pool *known)
{
	if (command_pool_drain(call))
		call_note(call, "%s", call->error.text);
	if (!document_flag(call->result, "finished"))
		call_note(
			call,
			"earlier writes have fewer copies until they leave the journal; 'shale pool drain %s --wait' returns when they have",
			known->name);
	json_object_put(call->result);
}

static void note_consequences(struct call *call, const struct known_pool *known, bool was_unsafe)
{
	struct pool_status status;

	pool_get_status(known->pool, &status);
	for (uint32_t i = 0; call->request.group && i < status.group_count; i++)
		if (strcmp(status.groups[i].name, call->request.group) == 0 &&
		    status.groups[i].parity.redundancy < pool_usual_redundancy(known->pool))
			call_note(
				call,
				"new volumes will have less redundancy in group %s than in the rest of the pool",
				call->request.group);
	if (call->request.cache_copies && status.cache_copies_unsafe)
		call_note(
			call,
			"--cache-copies %u trades safety for speed: recent writes survive the loss of only %u devices",
			status.cache_copies, status.cache_copies - 1);
	else if (was_unsafe && !status.cache_copies_unsafe)
		protect_journal(call, known);
}

int command_pool_set(struct call *call)
{
	const struct protocol_request *const request = &call->request;
	const struct pool_changes changes = {
		.spare_percent = request->spare_percent,
		.sets_cache_copies = document_get(protocol_arguments(request), "cache_copies"),
		.cache_copies = request->cache_copies,
		.default_group = request->group,
		.default_affinity = request->affinity,
	};
	struct pool_status before;
	struct known_pool *known;
	int result = registry_find_running(request->pool, &known, &call->error);

	if (result)
		return result;
	pool_get_status(known->pool, &before);
	if (json_object_object_length(protocol_arguments(request)) > 1)
		result = pool_set(known->pool, &changes, &call->error);
	if (result)
		return result;
	note_consequences(call, known, before.cache_copies_unsafe);
	call->result = pool_reports_status(known);
	return 0;
}

static int check_renaming(struct call *call, const struct known_pool *known)
{
	const struct config *const config = daemon_config();
	const char *const name = call->request.name;

	if (pool_check_name("pool", name, &call->error))
		return -EINVAL;
	if (registry_lookup(name))
		return error_set(&call->error, -EEXIST,
				 "there is already a pool %s; choose another name", name);
	if (known->read_only)
		return error_set(
			&call->error, -EROFS,
			"pool %s was started read-only; stop it, and run 'shale pool start %s --name %s'",
			known->name, known->name, name);
	for (uint32_t i = 0; i < config->volume_count; i++)
		if (config_volume_matches(&config->volumes[i], known->name))
			return error_set(
				&call->error, -EBUSY,
				"%s is attached at boot by that name; run 'shale volume detach %s --persist' first",
				config->volumes[i].name, config->volumes[i].name);
	return unlock_check_unconfigured(known->name, &call->error)
		       ?: lifecycle_check_detached(known, &call->error);
}

static int rename_running(struct call *call, struct known_pool *known)
{
	const int result = export_withdraw(known->name, call->request.force, &call->error)
				   ?: lifecycle_rename(known, call->request.name, &call->error);

	lifecycle_publish_all(known, call);
	return result;
}

static int rename_stopped(struct call *call, struct known_pool *known)
{
	int result = lifecycle_open_to_change(known, false, call, &call->error);
	struct error error;

	if (result)
		return result;
	result = lifecycle_rename(known, call->request.name, &call->error);
	if (lifecycle_close(known, false, &error))
		call_note(call, "%s", error.text);
	return result;
}

int command_pool_rename(struct call *call)
{
	struct known_pool *known;
	int result = registry_find(call->request.pool, &known, &call->error)
			     ?: check_renaming(call, known);

	if (!result)
		result = known->pool ? rename_running(call, known) : rename_stopped(call, known);
	if (!result)
		call->result = pool_reports_status(known);
	return result;
}
