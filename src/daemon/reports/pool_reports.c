#include "daemon/reports/pool_reports.h"

#include <limits.h>
#include <stdio.h>
#include <string.h>

#include "util/text.h"
#include "util/units.h"

#define NEARLY_FULL_PERCENT 90

void pool_reports_add_parity(json_object *object, const char *key, struct parity parity)
{
	char text[8];

	snprintf(text, sizeof(text), "%u+%u", parity.data, parity.redundancy);
	document_add_text(object, key, text);
}

static void add_overhead(json_object *report, const struct pool_overhead *overhead)
{
	document_add_number(report, "overhead",
			    overhead->reserved_bytes + overhead->affinity_bytes +
				    overhead->metadata_bytes);
	document_add_number(report, "overhead_reserved", overhead->reserved_bytes);
	document_add_number(report, "overhead_affinity", overhead->affinity_bytes);
	document_add_number(report, "overhead_metadata", overhead->metadata_bytes);
}

static void add_groups(json_object *object, const struct pool_group_status *groups, uint32_t count)
{
	json_object *const array = document_add_array(object, "groups");

	for (uint32_t i = 0; i < count; i++) {
		json_object *const group = document_add_object(array, NULL);

		document_add_text(group, "name", groups[i].name);
		pool_reports_add_parity(group, "parity", groups[i].parity);
		document_add_number(group, "device_count", groups[i].device_count);
		document_add_number(group, "size", groups[i].size_bytes);
		document_add_number(group, "used", groups[i].used_bytes);
		document_add_number(group, "free", groups[i].free_bytes);
		add_overhead(group, &groups[i].overhead);
	}
}

static json_object *add_device(json_object *array, const struct known_pool *known,
			       const struct uuid *uuid, const char *path)
{
	json_object *const device = document_add_object(array, NULL);

	document_add_text(device, "path", path ? path : registry_member_path(known, uuid));
	document_add_uuid(device, "uuid", uuid);
	document_add_text(device, "pool", known->name);
	return device;
}

static void add_running_device(json_object *array, const struct known_pool *known,
			       const struct pool_device_status *status)
{
	json_object *const device = add_device(array, known, &status->uuid, status->path);

	document_add_text(device, "kind", device_kind_name(status->kind));
	document_add_text(device, "group", status->group);
	document_add_text(device, "state", status->state);
	document_add_number(device, "size", status->size_bytes);
	document_add_number(device, "growth", pool_device_growth_bytes(known->pool, &status->uuid));
	document_add_number(device, "zones", status->zones);
	document_add_number(device, "free_zones", status->free_zones);
	document_add_number(device, "retired_zones", status->retired_zones);
	document_add_number(device, "read_errors", status->read_errors);
	document_add_number(device, "write_errors", status->write_errors);
	document_add_number(device, "checksum_errors", status->checksum_errors);
	document_add_number(device, "stalls", status->counters.stalls);
}

void pool_reports_add_devices(json_object *array, const struct known_pool *known)
{
	struct pool_status status;

	if (known->phase != KNOWN_RUNNING) {
		for (uint32_t i = 0; i < known->member_count; i++)
			document_add_text(add_device(array, known, &known->members[i].uuid, NULL),
					  "state",
					  known->members[i].unseen ? "missing" : "stopped");
		return;
	}
	pool_get_status(known->pool, &status);
	for (uint32_t i = 0; i < status.device_count; i++)
		add_running_device(array, known, &status.devices[i]);
}

/* In `action`, the word POOL stands for the pool's name. */
static void add_problem(json_object *report, const char *cause, const char *effect,
			const char *action)
{
	json_object *const problem = document_add_object(document_get(report, "problems"), NULL);
	const char *const blank = strstr(action, "POOL");
	char text[PATH_MAX + 400];

	if (blank) {
		snprintf(text, sizeof(text), "%.*s%s%s", (int)(blank - action), action,
			 document_text(report, "name"), blank + strlen("POOL"));
		action = text;
	}
	document_add_text(problem, "cause", cause);
	document_add_text(problem, "effect", effect);
	document_add_text(problem, "action", action);
}

static void add_device_problem(json_object *report, json_object *device)
{
	const char *const name =
		document_text(device, document_get(device, "path") ? "path" : "uuid");
	const char *const state = document_text(device, "state");
	const bool missing = strcmp(state, "missing") == 0;
	char cause[PATH_MAX + 32], action[2 * PATH_MAX + 256], revival[PATH_MAX + 128];

	snprintf(cause, sizeof(cause), "device %s is %s", name, state);
	snprintf(revival, sizeof(revival),
		 "; if it is sound again, 'shale device online %s %s' takes it back",
		 document_text(report, "name"), name);
	snprintf(
		action, sizeof(action),
		"%srun 'shale device replace POOL %s NEW', or 'shale pool rebuild %s' to do without it%s",
		missing ? "connect it again, or " : "", name, document_text(report, "name"),
		missing ? "" : revival);
	if (text_has_word("missing failed", state))
		add_problem(report, cause, "what it held has that much less redundancy", action);
	else if (text_has_word("leaving abandoned", state))
		add_problem(report, cause, "its data is going to the other devices",
			    "nothing; an event tells when that is done");
}

static void add_growth_problem(json_object *report, json_object *device)
{
	const char *const path = document_text(device, "path");
	char cause[PATH_MAX + 32], action[PATH_MAX + 32];

	if (!document_number(device, "growth"))
		return;
	snprintf(cause, sizeof(cause), "device %s has grown by %s", path,
		 units_format_size(document_number(device, "growth")).text);
	snprintf(action, sizeof(action), "run 'shale device grow POOL %s'", path);
	add_problem(report, cause, "the new room is not in use", action);
}

/* By what is free, since reservations take room too. */
static void add_space_problem(json_object *report, const struct pool_group_status *group)
{
	char cause[NAME_BYTES + 32];

	snprintf(cause, sizeof(cause), "group %s is nearly full", group->name);
	if (group->free_bytes < group->size_bytes / 100 * (100 - NEARLY_FULL_PERCENT))
		add_problem(
			report, cause, "writes slow down, and new data is refused once it is full",
			"trim the filesystems with fstrim, remove a volume or a snapshot, or add a device");
}

static void add_cache_problem(json_object *report, uint32_t caches_lacking)
{
	char action[96];

	snprintf(action, sizeof(action), "add %u with 'shale device add POOL --cache DEV...'",
		 caches_lacking);
	if (caches_lacking)
		add_problem(report, "the pool has too few cache devices for its parity",
			    "every fsync waits for a slower device", action);
}

static void add_problems(json_object *report, const struct known_pool *known,
			 const struct pool_status *status)
{
	if (status->state == POOL_READ_ONLY && known->read_only)
		add_problem(report, "the pool was started with --read-only", "writes are refused",
			    "stop it, then run 'shale pool start POOL'");
	else if (status->cause)
		add_problem(
			report, status->cause,
			status->state == POOL_FAILED ? "some or all data cannot be read"
						     : "writes are refused",
			"reconnect any missing device, then stop the pool and run 'shale pool start POOL'");
	document_for_each(device, document_get(report, "devices"))
		add_device_problem(report, device);
	if (status->state == POOL_DEGRADED &&
	    !json_object_array_length(document_get(report, "problems")))
		add_problem(report, "a group has too few devices for its volumes' parity",
			    "their data has less redundancy than was asked for",
			    "run 'shale device add POOL DEV'");
	if (status->cache_copies_unsafe)
		add_problem(
			report, "--cache-copies keeps fewer copies than the parity asks for",
			"recent writes can be lost with a cache device",
			"run 'shale pool set POOL --cache-copies 0'; 'shale pool drain' protects all that is written so far");
	add_cache_problem(report, status->caches_lacking);
	document_for_each(device, document_get(report, "devices"))
		add_growth_problem(report, device);
	for (uint32_t i = 0; i < status->group_count; i++)
		add_space_problem(report, &status->groups[i]);
}

void pool_reports_add_summary(json_object *report, const struct pool_status *status)
{
	document_add_text(report, "state", pool_state_name(status->state));
	document_add_number(report, "size", status->size_bytes);
	document_add_number(report, "used", status->used_bytes);
	document_add_number(report, "free", status->free_bytes);
	add_overhead(report, &status->overhead);
	document_add_text(report, "default_affinity", status->default_affinity);
	document_add_number(report, "journal", status->journal_bytes);
	document_add_number(report, "to_rebuild", status->rebuild_bytes);
}

static void describe_running(json_object *report, const struct known_pool *known)
{
	struct pool_status status;

	pool_get_status(known->pool, &status);
	pool_reports_add_summary(report, &status);
	document_add_text(report, "default_group", pool_default_group(known->pool));
	document_add_number(report, "spare", status.spare_percent);
	document_add(report, "cache_copies",
		     status.cache_copies ? json_object_new_uint64(status.cache_copies) : NULL);
	document_add_flag(report, "cache_copies_unsafe", status.cache_copies_unsafe);
	document_add_number(report, "caches_lacking", status.caches_lacking);
	document_add_number(report, "volume_count", status.volume_count);
	add_groups(report, status.groups, status.group_count);
	pool_reports_add_devices(document_add_array(report, "devices"), known);
	document_add_array(report, "problems");
	add_problems(report, known, &status);
}

static void describe_idle(json_object *report, const struct known_pool *known)
{
	static const char *const words[][2] = {
		[KNOWN_STOPPED] = { "stopped", "run 'shale pool start POOL'" },
		[KNOWN_WAITING] = { "waiting",
				    "wait, or start it now, degraded if need be, with 'shale pool start POOL'" },
		[KNOWN_FAILED] = { "failed", "mend that, then run 'shale pool start POOL'" },
	};

	document_add_text(report, "state", words[known->phase][0]);
	document_add(report, "size", NULL);
	document_add(report, "used", NULL);
	document_add(report, "free", NULL);
	document_add(report, "overhead", NULL);
	document_add_array(report, "groups");
	pool_reports_add_devices(document_add_array(report, "devices"), known);
	document_add_array(report, "problems");
	add_problem(report,
		    known->phase == KNOWN_STOPPED ? "the pool is stopped" : known->cause.text,
		    "its volumes cannot be used", words[known->phase][1]);
}

json_object *pool_reports_status(const struct known_pool *known)
{
	json_object *const report = json_object_new_object();

	document_add_text(report, "name", known->name);
	document_add_uuid(report, "uuid", &known->uuid);
	if (known->phase == KNOWN_RUNNING)
		describe_running(report, known);
	else
		describe_idle(report, known);
	return report;
}

json_object *pool_reports_plan(const char *name, const struct pool_plan *plan)
{
	json_object *const report = json_object_new_object();

	document_add_text(report, "name", name);
	document_add_flag(report, "dry_run", true);
	document_add_number(report, "size", plan->size_bytes);
	document_add_number(report, "caches_lacking", plan->caches_lacking);
	add_groups(report, plan->groups, plan->group_count);
	return report;
}
