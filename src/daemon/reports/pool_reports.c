#include "daemon/reports/pool_reports.h"

#include <stdio.h>

#include "daemon/pools/replications.h"
#include "daemon/reports/logbook_reports.h"
#include "daemon/reports/problems.h"
#include "daemon/reports/retention.h"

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
		pool_reports_add_parity(group, "designed_parity", groups[i].designed_parity);
		document_add_number(group, "device_count", groups[i].device_count);
		document_add_number(group, "size", groups[i].size_bytes);
		document_add_number(group, "used", groups[i].used_bytes);
		document_add_number(group, "free", groups[i].free_bytes);
		document_add_flag(group, "full", groups[i].full);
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
	document_add_text(device, "defect",
			  status->defect ? device_defect_name(status->defect) : NULL);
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
	document_add_text(report, "host", status.host.id);
	document_add_text(report, "host_name", status.host.name);
	document_add_text(report, "default_group", pool_default_group(known->pool));
	document_add_number(report, "spare", status.spare_percent);
	document_add(report, "cache_copies",
		     status.cache_copies ? json_object_new_uint64(status.cache_copies) : NULL);
	document_add_flag(report, "cache_copies_unsafe", status.cache_copies_unsafe);
	document_add_number(report, "caches_lacking", status.caches_lacking);
	document_add_number(report, "volume_count", status.volume_count);
	add_groups(report, status.groups, status.group_count);
	pool_reports_add_devices(document_add_array(report, "devices"), known);
	replications_describe(document_add_array(report, "replications"), known);
	logbook_reports_add_status(report, known->pool, known->name);
	retention_report_pool(report, known);
	problems_add_running(report, known, &status);
}

static void describe_idle(json_object *report, const struct known_pool *known)
{
	static const char *const states[] = {
		[KNOWN_STOPPED] = "stopped", [KNOWN_WAITING] = "waiting", [KNOWN_FAILED] = "failed"
	};

	document_add_text(report, "state", states[known->phase]);
	document_add(report, "host", NULL);
	document_add(report, "host_name", NULL);
	document_add(report, "size", NULL);
	document_add(report, "used", NULL);
	document_add(report, "free", NULL);
	document_add(report, "overhead", NULL);
	document_add_array(report, "groups");
	pool_reports_add_devices(document_add_array(report, "devices"), known);
	problems_add_idle(report, known);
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
