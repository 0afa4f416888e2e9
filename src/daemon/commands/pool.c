/* pool.start, pool.stop and pool.destroy. */
#include <string.h>

#include "daemon/commands/commands.h"
#include "daemon/commands/unchanged.h"
#include "daemon/core/daemon.h"
#include "daemon/pools/attachments.h"
#include "daemon/pools/lifecycle.h"
#include "daemon/pools/presence.h"
#include "daemon/reports/pool_reports.h"

/* Turns each UUID among the given devices into the path of every device that carries it. */
static int add_by_uuid(struct discovery *discovery, const char *name,
		       const struct discovery *everything, struct error *error)
{
	struct uuid uuid;
	bool found = false;

	if (!document_parse_uuid(name, &uuid))
		return error_set(error, -EINVAL, "'%s' is neither a full path nor a UUID", name);
	for (const struct sighting *seen = NULL; (seen = discovery_next(everything, seen));) {
		if (!seen->error.code && uuid_equal(&seen->identity.device, &uuid)) {
			discovery_add(discovery, seen->path);
			found = true;
		}
	}
	return found ? 0
		     : error_set(error, -ENOENT, "no device has the UUID %s; give its path", name);
}

static int discovery_given(struct discovery *discovery, const struct protocol_devices *given,
			   struct error *error)
{
	struct discovery everything;
	int result = 0;

	discovery_init(&everything);
	for (uint32_t i = 0; i < given->count && !result; i++) {
		if (*given->names[i] == '/') {
			discovery_add(discovery, given->names[i]);
			continue;
		}
		discovery_add_everything(&everything);
		discovery_finish(&everything);
		result = add_by_uuid(discovery, given->names[i], &everything, error);
	}
	discovery_free(&everything);
	discovery_finish(discovery);
	return result;
}

static bool was_member(const struct known_pool *known, const char *path)
{
	for (uint32_t i = 0; known && i < known->member_count; i++)
		if (known->members[i].path && strcmp(known->members[i].path, path) == 0)
			return true;
	return false;
}

/* A mistyped path must not start a pool degraded. The path of a member that has died may. */
static int check_readable(struct call *call, const struct discovery *discovery)
{
	const struct known_pool *const known = registry_lookup(call->request.pool);

	for (const struct sighting *seen = NULL; (seen = discovery_next(discovery, seen));)
		if (seen->error.code && !was_member(known, seen->path))
			return error_set(&call->error, seen->error.code, "%s", seen->error.text);
	if (known)
		lifecycle_note_unreadable(known, discovery, call);
	return 0;
}

static int check_belonging(const struct discovery *discovery, const struct uuid *pool,
			   struct error *error)
{
	for (const struct sighting *seen = NULL; (seen = discovery_next(discovery, seen));)
		if (!seen->error.code && !uuid_equal(&seen->identity.pool, pool))
			return error_set(error, -EINVAL,
					 "%s belongs to another pool, %s (%s); leave it out",
					 seen->path, seen->identity.name,
					 document_format_uuid(&seen->identity.pool).text);
	return 0;
}

static bool any_is_named(const struct discovery *discovery, const char *name)
{
	for (const struct sighting *seen = NULL; (seen = discovery_next(discovery, seen));)
		if (!seen->error.code && strcmp(seen->identity.name, name) == 0)
			return true;
	return false;
}

/* A running pool needs no new name to start, so a request with one means its namesake. */
static int find_namesake(const struct discovery *discovery, const struct known_pool *running,
			 struct uuid *pool, struct error *error)
{
	for (const struct sighting *seen = NULL; (seen = discovery_next(discovery, seen));) {
		if (seen->error.code || strcmp(seen->identity.name, running->name) != 0 ||
		    uuid_equal(&seen->identity.pool, &running->uuid) ||
		    uuid_equal(&seen->identity.pool, pool) ||
		    registry_lookup_uuid(&seen->identity.pool))
			continue;
		if (!uuid_equal(pool, &running->uuid))
			return error_set(
				error, -ENOTUNIQ,
				"several other pools are named %s; give the UUID or the devices of one, which 'shale device list -o +pool_uuid' shows",
				running->name);
		*pool = seen->identity.pool;
	}
	return 0;
}

/* Given devices are all that is used. Without any, a remembered name means the remembered pool. */
static int find_devices(struct call *call, struct discovery *discovery, struct uuid *pool)
{
	const struct protocol_request *const request = &call->request;
	const struct known_pool *const known = registry_lookup(request->pool);
	int result;

	if (request->devices.count == 0) {
		discovery_add_everything(discovery);
		discovery_finish(discovery);
		if (!known)
			return discovery_find_pool(discovery, request->pool, pool, &call->error);
		lifecycle_note_unreadable(known, discovery, call);
		*pool = known->uuid;
		if (request->name && known->pool && strcmp(known->name, request->pool) == 0)
			return find_namesake(discovery, known, pool, &call->error);
		return 0;
	}
	result = discovery_given(discovery, &request->devices, &call->error);
	if (!result)
		result = check_readable(call, discovery);
	/* Its devices may know it by another name than the daemon does. */
	if (known && discovery_count(discovery, &known->uuid) &&
	    !any_is_named(discovery, request->pool))
		*pool = known->uuid;
	else if (!result)
		result = discovery_find_pool(discovery, request->pool, pool, &call->error);
	return result ? result : check_belonging(discovery, pool, &call->error);
}

/* By request, or because the engine would not risk writing. */
static bool is_read_only(const struct known_pool *known)
{
	struct volume_status described = { .snapshot = true };
	const struct volume *volume = NULL;
	struct pool_status status;

	for (uint32_t i = 0; described.snapshot && (volume = pool_volume_at(known->pool, i)); i++)
		pool_get_volume_status(volume, &described);

	pool_get_status(known->pool, &status);
	return known->read_only || status.state == POOL_READ_ONLY ||
	       (volume && volume_read_only(volume));
}

/* A failed pool goes on running, so that what can still be read may be copied off. */
static int answer_start(struct call *call, const struct known_pool *known)
{
	call->result = pool_reports_status(known);
	if (strcmp(document_text(call->result, "state"), pool_state_name(POOL_FAILED)) != 0)
		return 0;

	json_object *const problem = document_at(document_get(call->result, "problems"), 0);

	return error_set(&call->error, -EIO, "pool %s is running, but has failed: %s; %s",
			 known->name, document_text(problem, "cause"),
			 document_text(problem, "action"));
}

static int confirm_running(struct call *call, struct known_pool *known,
			   const struct discovery *discovery)
{
	if (call->request.name && strcmp(call->request.name, known->name) != 0)
		return error_set(
			&call->error, -EBUSY,
			"that pool is running as %s; to start another of the name, give its devices, and to rename this one, use 'shale pool rename'",
			known->name);

	const bool read_only = is_read_only(known);

	if (read_only != call->request.read_only)
		return error_set(&call->error, -EBUSY,
				 "pool %s is running %s; stop it first with 'shale pool stop %s'",
				 known->name, read_only ? "read-only" : "read-write", known->name);
	call_note(call, "pool %s is already running", known->name);
	if (!read_only)
		presence_take_back(known, discovery, call);
	return answer_start(call, known);
}

/* One that was started read-only under another name keeps that for as long as it is read-only. */
static const char *choose_name(const struct protocol_request *request,
			       const struct known_pool *known, const struct roster *roster)
{
	if (request->name)
		return request->name;
	return known && known->read_only && request->read_only ? known->name : roster->newest->name;
}

static int check_name_is_free(struct call *call, const char *name, const struct known_pool *known)
{
	const struct known_pool *const namesake = registry_lookup(name);

	if (call->request.name && pool_check_name("pool", name, &call->error))
		return -EINVAL;
	if (!namesake || namesake == known)
		return 0;
	if (call->request.name)
		return error_set(&call->error, -EEXIST,
				 "there is already a pool %s; choose another name", name);
	if (namesake->pool)
		return error_set(
			&call->error, -EEXIST,
			"another pool named %s is running; stop it before starting this one, or give this one a new name with --name",
			name);
	call_note(call, "the other pool named %s, %s, no longer starts with the daemon", name,
		  document_format_uuid(&namesake->uuid).text);
	return 0;
}

/* Only its devices say which pool it is, and so which name it has here and which it is to have. */
static int take_turns(struct call *call, const struct roster *roster)
{
	int result = 0;

	while (!result) {
		const struct known_pool *const known = registry_lookup_uuid(&roster->newest->pool);
		const char *const name = choose_name(&call->request, known, roster);
		const char *const old_name = known ? known->name : NULL;

		if (call_has_turn(call, name, old_name))
			break;
		result = call_take_turn(call, name, old_name);
	}
	return result;
}

static int start_roster(struct call *call, const struct discovery *discovery,
			const struct roster *roster)
{
	struct known_pool *const remembered = registry_lookup_uuid(&roster->newest->pool);
	const char *const name = choose_name(&call->request, remembered, roster);

	if (remembered && remembered->pool)
		return confirm_running(call, remembered, discovery);
	if (check_name_is_free(call, name, remembered))
		return call->error.code;

	struct known_pool *const known = remembered ?: registry_make(name);
	const bool was_read_only = known->read_only;

	known->read_only = call->request.read_only;

	const int result =
		lifecycle_open_as(known, name, roster, call->request.force, call, &call->error);

	if (result) {
		call_drop_notes(call);
		known->read_only = was_read_only;
		known->start_failure = call->error;
		if (!remembered)
			registry_free(known);
		return result;
	}
	lifecycle_serve(known, call);
	return answer_start(call, known);
}

int command_pool_start(struct call *call)
{
	struct discovery discovery;
	struct roster roster;
	struct uuid pool;
	int result;

	discovery_init(&discovery);
	result = find_devices(call, &discovery, &pool);
	if (!result)
		result = discovery_roster(&discovery, &pool, &roster, &call->error);
	if (!result)
		result = take_turns(call, &roster) ?: start_roster(call, &discovery, &roster);
	discovery_free(&discovery);
	return result;
}

int command_pool_stop(struct call *call)
{
	struct known_pool *known;
	int result = registry_find(call->request.pool, &known, &call->error);

	if (result)
		return unchanged_if_absent(call, result);
	if (known->pool)
		result = export_withdraw(known->name, call->request.force, &call->error);
	if (!result && known->pool)
		result = lifecycle_close(known, false, &call->error);
	if (result)
		return result;
	known->phase = KNOWN_STOPPED;
	return call->request.forget ? registry_forget(known, &call->error) : 0;
}

/* Only the engine can erase a pool, so one that is not running is opened first, but not served. */
static int open_to_destroy(struct call *call, struct known_pool *known)
{
	struct error cause;
	const int result = lifecycle_open_to_change(known, true, call, &cause);

	if (result)
		return error_set(
			&call->error, result,
			"cannot open pool %s to erase it: %s; to only let go of it, run 'shale pool stop %s --forget'",
			known->name, cause.text, known->name);
	return 0;
}

int command_pool_destroy(struct call *call)
{
	struct known_pool *known;
	struct error error;
	int result = registry_find(call->request.pool, &known, &call->error);

	if (result)
		return unchanged_if_absent(call, result);
	if (known->pool && is_read_only(known))
		return error_set(
			&call->error, -EROFS,
			"pool %s is running read-only; stop it first with 'shale pool stop %s'",
			known->name, known->name);
	result = lifecycle_check_detached(known, &call->error);
	if (!result)
		result = known->pool
				 ? export_withdraw(known->name, call->request.force, &call->error)
				 : open_to_destroy(call, known);
	if (!result)
		result = lifecycle_close(known, true, &call->error);
	if (result)
		return result;
	if (attachments_unpersist(known->name, &error))
		call_note(call, "%s", error.text);
	return registry_forget(known, &call->error);
}
