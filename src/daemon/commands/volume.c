#include <stdio.h>

#include "daemon/commands/commands.h"
#include "daemon/commands/target.h"
#include "daemon/commands/unchanged.h"
#include "daemon/commands/volume_keys.h"
#include "daemon/core/daemon.h"
#include "daemon/keys/keyring.h"
#include "daemon/pools/attachments.h"
#include "daemon/pools/lifecycle.h"
#include "daemon/reports/usage.h"
#include "pool/keys.h"
#include "util/units.h"

static int keep_volume(struct call *call, const struct target *target)
{
	const struct volume *const volume =
		pool_find_volume(target->known->pool, target->short_name);
	const uint64_t bytes = volume_size_bytes(volume);

	if (call->request.encrypt && !pool_volume_key_id(volume))
		return error_set(
			&call->error, -EEXIST,
			"volume %s exists already, and is not encrypted; choose another name",
			target->name);
	if (bytes != call->request.size_bytes)
		call_note(call, "%s keeps its size of %s; 'shale volume resize' changes that",
			  target->name, units_format_exact_size(bytes).text);
	return target_answer_unchanged(call, target->known, target->short_name);
}

static void note_weak_parity(struct call *call, const struct target *target)
{
	struct volume_status status;

	pool_get_volume_status(pool_find_volume(target->known->pool, target->short_name), &status);
	if (status.parity.redundancy < pool_usual_redundancy(target->known->pool))
		call_note(
			call,
			"%s has the parity of group %s, %u+%u, which is less redundancy than the rest of the pool; 'shale volume set' changes its group or parity",
			target->name, status.group, status.parity.data, status.parity.redundancy);
}

int command_volume_create(struct call *call)
{
	struct volume_design design;
	struct target target;
	int result = target_find_pool(call, &target) ?: target_design(call, &target, &design);

	if (result)
		return result;
	if (target_is_there(call, target.known, target.short_name))
		return keep_volume(call, &target);
	result = volume_keys_create(call, &target, &design);
	if (!result && !parity_width(design.parity))
		note_weak_parity(call, &target);
	return result ?: target_answer_designed(call, target.known, target.short_name);
}

int command_volume_uri(struct call *call)
{
	struct target target;
	char uri[1024];
	const int result = target_find(call, &target) ?: export_uri(target.name, uri, sizeof(uri));

	if (result)
		return result;
	call->result = json_object_new_object();
	document_add_text(call->result, "name", target.name);
	document_add_text(call->result, "uri", uri);
	return 0;
}

int command_volume_show(struct call *call)
{
	struct target target;
	int result = target_find(call, &target);

	if (result)
		return result;
	usage_refresh(call, target.known, target.volume);
	result = target_find(call, &target);
	if (result)
		return result;
	call->result = target_describe(target.known, target.volume);
	usage_add(call, call->result, target.volume);
	return 0;
}

int command_volume_remove(struct call *call)
{
	struct target target;
	struct error error;
	int result = target_find(call, &target);

	if (result)
		return unchanged_if_absent(call, result);
	if (pool_check_unheld(target.known->pool, target.volume, &call->error))
		return -EBUSY;
	result = export_withdraw(target.name, call->request.force, &call->error);
	if (result)
		return result;
	result = pool_remove_volume(target.known->pool, target.short_name, &call->error);
	target.volume = pool_find_volume(target.known->pool, target.short_name);
	if (target.volume ? lifecycle_publish(target.known, target.volume, &error)
			  : attachments_unpersist(target.name, &error))
		call_note(call, "%s", error.text);
	keyring_prune(target.known);
	if (!result)
		target_await_space(call, target.known);
	return result;
}

int command_volume_attach(struct call *call)
{
	struct export_choice choice = { EXPORT_ROUTE_AUTO, call->request.no_scan };
	struct export_attachment attachment;
	struct target target;
	int result = target_find(call, &target);

	if (!result && call->request.via)
		result = export_route_parse(call->request.via, &choice.route, &call->error);
	if (result)
		return result;

	const bool was_attached = export_find_attachment(target.name, &attachment);

	if (was_attached && call->request.if_not_exists && choice.route != EXPORT_ROUTE_AUTO)
		choice.route = attachment.route;
	result = attachments_attach(target.name, choice, &attachment, &call->error);
	if (result)
		return result;
	/* A socket and a block device are not interchangeable, so auto may stand only for the
	 * latter. */
	if (attachment.route == EXPORT_ROUTE_VHOST_USER)
		choice.route = attachment.route;
	choice.no_scan = attachment.no_scan;
	if (call->request.persist && attachments_persist(target.name, choice, &call->error)) {
		if (!was_attached)
			attachments_detach(target.name, false, NULL);
		return call->error.code;
	}
	if (choice.route == EXPORT_ROUTE_AUTO && !attachment.outlives_restart)
		call_note(call,
			  "%s is on a loop device, which will not outlive a restart of shaled",
			  target.name);
	return target_answer(call, target.known, target.short_name);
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
		result = target_find(call, &target);
		if (result == -ENXIO && call->request.if_exists)
			return unchanged_answer(call);
		if (result)
			return unchanged_if_absent(call, result);
		name = target.name;
	}
	if (export_find_attachment(name, &attachment) ||
	    !(call->request.persist || call->request.if_exists))
		result = attachments_detach(name, call->request.force, &call->error);
	else if (!call->request.persist)
		unchanged_answer(call);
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
