#include "daemon/commands/target.h"

#include <stdio.h>
#include <string.h>

#include "daemon/commands/unchanged.h"
#include "daemon/core/daemon.h"
#include "daemon/pools/lifecycle.h"
#include "daemon/pools/retention.h"
#include "daemon/reports/pool_reports.h"
#include "daemon/reports/retention.h"
#include "daemon/reports/usage.h"
#include "pool/keys.h"
#include "pool/transfer.h"

/* The pool may be given by its UUID, and may be renamed while the call waits. */
int target_take_turn(struct call *call)
{
	const char *const given = call->request.volume ?: call->request.pool ?: "";
	const char *const new_name = call->request.volume ? NULL : call->request.name;
	char typed[NAME_BYTES];
	int result = 0;

	snprintf(typed, sizeof(typed), "%.*s", (int)strcspn(given, "/"), given);
	while (!result) {
		const struct known_pool *const known = registry_lookup(typed);
		const char *const name = known ? known->name : typed;

		if (call_has_turn(call, name, new_name))
			break;
		result = call_take_turn(call, name, new_name);
	}
	return result;
}

int target_find_pool_named(struct call *call, const char *name, struct target *target)
{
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
	result = registry_find_running(pool, &target->known, &call->error);
	if (!result)
		snprintf(target->name, sizeof(target->name), "%s/%s", target->known->name,
			 target->short_name);
	return result;
}

int target_find_pool(struct call *call, struct target *target)
{
	return target_find_pool_named(call, call->request.volume, target);
}

int target_find_named(struct call *call, const char *name, struct target *target)
{
	const int result = target_find_pool_named(call, name, target);

	if (result)
		return result;
	target->volume = pool_find_volume(target->known->pool, target->short_name);
	if (target->volume)
		return 0;
	return error_set(&call->error, -ENOENT, "there is no volume %s; see 'shale volume list %s'",
			 target->name, target->known->name);
}

int target_find(struct call *call, struct target *target)
{
	return target_find_named(call, call->request.volume, target);
}

int target_find_owner(struct call *call, const struct target *target, char owner[FULL_NAME_BYTES])
{
	const size_t length = strcspn(target->short_name, "@");

	snprintf(owner, FULL_NAME_BYTES, "%.*s", (int)length, target->short_name);
	if (!target->short_name[length])
		return error_set(&call->error, -EINVAL, "name the snapshot as POOL/VOL@SNAP");
	return 0;
}

static void add_layout(json_object *report, const struct volume_status *status)
{
	document_add_text(report, "mode", status->mode);
	document_add_text(report, "cleaning", status->cleaning);
	pool_reports_add_parity(report, "parity", status->parity);
	document_add_text(report, "group", status->group);
	document_add_text(report, "cold_group", status->cold_group);
	if (*status->cold_group) {
		pool_reports_add_parity(report, "cold_parity", status->cold_parity);
		document_add_number(report, "cold_after", status->cold_after_seconds);
	}
	document_add_text(report, "affinity", status->affinity);
	document_add_number(report, "segment_size", status->segment_bytes);
	document_add_number(report, "hints", status->hints);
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
	document_add_flag(report, "no_scan", attached && attachment.no_scan);
	document_add_flag(report, "persistent", config_find_volume(daemon_config(), name));
}

static void add_tags(json_object *report, const struct volume *volume)
{
	json_object *const tags = document_add_object(report, "tags");
	char key[NAME_BYTES];

	for (const char *tag = NULL; (tag = pool_next_tag(volume, tag));) {
		const size_t length = strcspn(tag, "=");

		snprintf(key, sizeof(key), "%.*s", (int)length, tag);
		document_add_text(tags, key, tag[length] ? tag + length + 1 : NULL);
	}
}

static void add_holds(json_object *report, const struct volume *volume)
{
	json_object *const holds = document_add_array(report, "holds");

	for (const char *tag = NULL; (tag = pool_next_hold(volume, tag));)
		document_add_text(holds, NULL, tag);
}

json_object *target_describe(const struct known_pool *known, const struct volume *volume)
{
	json_object *const report = json_object_new_object();
	char name[EXPORT_NAME_BYTES], token[RESUME_TOKEN_TEXT_BYTES];
	struct volume_status status;

	pool_get_volume_status(volume, &status);
	snprintf(name, sizeof(name), "%s/%s", known->name, status.name);
	document_add_text(report, "name", name);
	document_add_text(report, "pool", known->name);
	document_add_text(report, "volume", status.name);
	document_add_uuid(report, "uuid", &status.uuid);
	document_add_number(report, "size", status.size_bytes);
	document_add(report, "used", NULL);
	document_add(report, "stored", NULL);
	document_add(report, "ratio", NULL);
	document_add_text(report, "compress", status.compress);
	document_add_number(report, "limit_iops", status.qos.iops);
	document_add_number(report, "limit_rate", status.qos.rate_bytes);
	document_add_number(report, "weight", status.qos.weight);
	document_add_flag(report, "snapshot", status.snapshot);
	document_add_text(report, "origin", status.origin);
	document_add_flag(report, "reserved", status.reserved);
	document_add_flag(report, "encrypted", pool_volume_key_id(volume));
	document_add_flag(report, "locked", volume_locked(volume));
	document_add_flag(report, "key_lost", pool_volume_lost_its_key(volume));
	document_add_flag(report, "converting", status.converting);
	document_add_number(report, "created", status.created);
	document_add_number(report, "sector_size", status.sector_bytes);
	add_layout(report, &status);
	document_add_number(report, "extents", status.extents);
	document_add_number(report, "map_bytes", status.map_bytes);

	json_object *const by_group = document_add_object(report, "bytes_by_group");

	for (uint32_t i = 0; i < status.group_count; i++)
		document_add_number(by_group, status.by_group[i].name, status.by_group[i].bytes);
	add_tags(report, volume);
	document_add_text(report, "resume_token",
			  pool_get_resume_token(volume, token) ? token : NULL);
	add_holds(report, volume);
	retention_report_volume(report, volume);
	add_service(report, name);
	return report;
}

int target_answer(struct call *call, const struct known_pool *known, const char *short_name)
{
	struct volume *const volume = pool_find_volume(known->pool, short_name);
	const int result = volume ? lifecycle_publish(known, volume, &call->error) : 0;

	if (volume && !result) {
		usage_refresh(call, known, volume);
		call->result = target_describe(known, volume);
		usage_add(call, call->result, volume);
	}
	return result;
}

void target_await_space(struct call *call, const struct known_pool *known)
{
	daemon_release_turn(&call->turn);
	pool_await_erasure(known->pool);
}

int target_answer_designed(struct call *call, struct known_pool *known, const char *short_name)
{
	if (call->request.keep)
		retention_tend_volume(known, short_name, call);
	return target_answer(call, known, short_name);
}

bool target_is_there(const struct call *call, const struct known_pool *known,
		     const char *short_name)
{
	return call->request.if_not_exists && pool_find_volume(known->pool, short_name);
}

int target_answer_unchanged(struct call *call, const struct known_pool *known,
			    const char *short_name)
{
	return target_answer(call, known, short_name) ?: unchanged_answer(call);
}

static struct qos_changes asked_qos(const struct protocol_request *request)
{
	json_object *const arguments = protocol_arguments(request);

	return (struct qos_changes){
		.to = { (uint32_t)request->limit_iops, request->limit_rate_bytes,
			(uint32_t)request->weight },
		.has_iops = document_get(arguments, "limit_iops"),
		.has_rate = document_get(arguments, "limit_rate"),
	};
}

int target_design(struct call *call, const struct target *target, struct volume_design *design)
{
	const struct protocol_request *const request = &call->request;

	*design = (struct volume_design){ .name = target->short_name,
					  .size_bytes = request->size_bytes,
					  .sector_bytes = request->sector_bytes,
					  .parity = request->parity,
					  .group = request->group,
					  .affinity = request->affinity,
					  .compress = request->compress,
					  .mode = request->mode,
					  .cleaning = request->cleaning,
					  .cold_group = request->cold_group,
					  .keep = request->keep,
					  .qos = asked_qos(request),
					  .cold_after_seconds = request->cold_after_seconds,
					  .tags = { request->tags.tags, request->tags.count } };
	if (request->reserve || request->no_reserve)
		design->reserve = request->reserve ? RESERVE_YES : RESERVE_NO;
	if (request->reserve && request->no_reserve)
		return error_set(&call->error, -EINVAL, "give --reserve or --no-reserve, not both");
	return 0;
}
