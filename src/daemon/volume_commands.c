#include <stdio.h>
#include <string.h>

#include "daemon/attachments.h"
#include "daemon/commands.h"
#include "daemon/daemon.h"
#include "daemon/lifecycle.h"
#include "daemon/pool_reports.h"
#include "util/text.h"

/* What a request's POOL/VOL names. */
struct target {
	struct known_pool *known;
	const char *short_name;
	char name[EXPORT_NAME_BYTES];
	struct volume *volume;
};

static int find_pool(struct call *call, struct target *target)
{
	const char *const name = call->request.volume;
	const char *const slash = strchr(name, '/');
	char pool[2 * NAME_BYTES];
	int result;

	if (!slash || slash == name) {
		error_set(&call->error, -EINVAL,
			  "'%.200s' is not a volume's name; give it with its pool, as POOL/VOL",
			  name);
		return -EINVAL;
	}
	snprintf(pool, sizeof(pool), "%.*s", (int)(slash - name), name);
	target->short_name = slash + 1;
	result = pool_check_name("volume", target->short_name, &call->error);
	if (!result)
		result = registry_find_running(pool, &target->known, &call->error);
	if (!result)
		snprintf(target->name, sizeof(target->name), "%s/%s", target->known->name,
			 target->short_name);
	return result;
}

static int find_volume(struct call *call, struct target *target)
{
	const int result = find_pool(call, target);

	if (result)
		return result;
	target->volume = pool_find_volume(target->known->pool, target->short_name);
	if (target->volume)
		return 0;
	return error_set(&call->error, -ENOENT, "there is no volume %s; see 'shale volume list %s'",
			 target->name, target->known->name);
}

static void add_service(json_object *report, const char *name)
{
	struct export_attachment attachment;
	const bool attached = export_find_attachment(name, &attachment);
	char uri[1024];

	document_add_text(report, "uri", export_uri(name, uri, sizeof(uri)) ? NULL : uri);
	document_add_number(report, "clients", export_client_count(name));
	document_add_text(report, "via", attached ? export_route_name(attachment.route) : NULL);
	document_add_text(report, "path", attached ? attachment.path : NULL);
	document_add_text(report, "device", attached ? attachment.device : NULL);
	document_add_flag(report, "persistent", config_find_volume(daemon_config(), name));
}

static json_object *describe(const struct known_pool *known, const struct volume *volume)
{
	json_object *const report = json_object_new_object();
	char name[EXPORT_NAME_BYTES];
	struct volume_status status;

	pool_get_volume_status(volume, &status);
	snprintf(name, sizeof(name), "%s/%s", known->name, status.name);
	document_add_text(report, "name", name);
	document_add_text(report, "pool", known->name);
	document_add_text(report, "volume", status.name);
	document_add_uuid(report, "uuid", &status.uuid);
	document_add_number(report, "size", status.size_bytes);
	document_add_number(report, "used", status.used_bytes);
	document_add_number(report, "sector_size", status.sector_bytes);
	document_add_text(report, "mode", status.mode);
	pool_reports_add_parity(report, status.parity);
	document_add_text(report, "group", status.group);
	document_add_text(report, "affinity", status.affinity);
	document_add_number(report, "extents", status.extents);
	document_add_number(report, "map_bytes", status.map_bytes);

	json_object *const by_group = document_add_object(report, "bytes_by_group");

	for (uint32_t i = 0; i < status.group_count; i++)
		document_add_number(by_group, status.by_group[i].name, status.by_group[i].bytes);
	add_service(report, name);
	return report;
}

int command_volume_create(struct call *call)
{
	const struct protocol_request *const request = &call->request;
	struct target target;
	int result = find_pool(call, &target);

	if (result)
		return result;
	if (request->mode && strcmp(request->mode, "log") != 0)
		return error_set(&call->error, -ENOTSUP,
				 "this version has no mode '%.64s'; use --mode log", request->mode);

	const struct volume_design design = { .name = target.short_name,
					      .size_bytes = request->size_bytes,
					      .sector_bytes = request->sector_bytes,
					      .parity = request->parity,
					      .group = request->group,
					      .affinity = request->affinity };

	result = pool_create_volume(target.known->pool, &design, &call->error);
	if (!result)
		result = find_volume(call, &target);
	if (!result)
		result = lifecycle_publish(target.known, target.volume, &call->error);
	if (!result)
		call->result = describe(target.known, target.volume);
	return result;
}

int command_volume_list(struct call *call)
{
	struct known_pool *only = NULL;
	const struct volume *volume;

	if (call->request.pool && registry_find_running(call->request.pool, &only, &call->error))
		return call->error.code;
	call->result = json_object_new_array();
	for (struct known_pool *known = registry_next(NULL); known; known = registry_next(known)) {
		if (known->phase != KNOWN_RUNNING || (only && known != only))
			continue;
		for (uint32_t i = 0; (volume = pool_volume_at(known->pool, i)); i++)
			document_add(call->result, NULL, describe(known, volume));
	}
	return 0;
}

int command_volume_show(struct call *call)
{
	struct target target;
	const int result = find_volume(call, &target);

	if (!result)
		call->result = describe(target.known, target.volume);
	return result;
}

int command_volume_remove(struct call *call)
{
	struct target target;
	struct error error;
	int result = find_volume(call, &target);

	if (!result)
		result = export_withdraw(target.name, call->request.force, &call->error);
	if (result)
		return result;
	result = pool_remove_volume(target.known->pool, target.short_name, &call->error);
	target.volume = pool_find_volume(target.known->pool, target.short_name);
	if (target.volume ? lifecycle_publish(target.known, target.volume, &error)
			  : attachments_unpersist(target.name, &error))
		call_note(call, "%s", error.text);
	return result;
}

int command_volume_attach(struct call *call)
{
	enum export_route route = EXPORT_ROUTE_AUTO;
	struct export_attachment attachment;
	struct target target;
	int result = find_volume(call, &target);

	if (!result && call->request.via)
		result = export_route_parse(call->request.via, &route, &call->error);
	if (result)
		return result;

	const bool was_attached = export_find_attachment(target.name, &attachment);

	result = attachments_attach(target.name, route, &attachment, &call->error);
	if (result)
		return result;
	/* A socket and a block device are not interchangeable, so auto may stand only for the
	 * latter. */
	if (attachment.route == EXPORT_ROUTE_VHOST_USER)
		route = attachment.route;
	if (call->request.persist && attachments_persist(target.name, route, &call->error)) {
		if (!was_attached)
			attachments_detach(target.name, false, NULL);
		return call->error.code;
	}
	if (route == EXPORT_ROUTE_AUTO && !attachment.outlives_restart)
		call_note(call,
			  "%s is on a loop device, which will not outlive a restart of shaled",
			  target.name);
	call->result = describe(target.known, target.volume);
	return 0;
}

/* The pool need not run: an attachment that waits for it can be ended too. */
int command_volume_detach(struct call *call)
{
	const char *name = call->request.volume;
	struct export_attachment attachment;
	struct target target;
	int result = 0;

	if (!export_find_attachment(name, &attachment) &&
	    !config_find_volume(daemon_config(), name)) {
		if (find_volume(call, &target))
			return call->error.code;
		name = target.name;
	}
	if (!call->request.persist || export_find_attachment(name, &attachment))
		result = attachments_detach(name, call->request.force, &call->error);
	if (result)
		return result;
	if (call->request.persist)
		return attachments_unpersist(name, &call->error);
	if (config_find_volume(daemon_config(), name))
		call_note(
			call,
			"%s is attached again whenever its pool starts; 'shale volume detach %s --persist' ends that",
			name, name);
	return 0;
}
