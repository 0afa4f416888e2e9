/* volume.receive. It has the pool's turn at a stream's start and at its end, and not in between. */
#include <stdio.h>
#include <string.h>

#include "daemon/commands/commands.h"
#include "daemon/commands/target.h"
#include "daemon/core/call_conduit.h"
#include "daemon/core/daemon.h"
#include "daemon/pools/lifecycle.h"
#include "daemon/pools/retention.h"
#include "pool/transfer.h"
#include "runtime/platform.h"

/* For an interrupted receive to save its place, before its successor is refused. */
#define HANDOVER_NS (5 * SECOND_NS)

/* The volume may be NULL. */
static int find_target(struct call *call, struct target *target)
{
	const int result = target_find_pool(call, target);

	if (!result)
		target->volume = pool_find_volume(target->known->pool, target->short_name);
	return result;
}

static int take_target(struct call *call, struct target *target)
{
	return target_take_turn(call) ?: find_target(call, target);
}

static void await_predecessor(struct call *call)
{
	const uint64_t until_ns = platform_now_ns() + HANDOVER_NS;
	struct target target;

	while (!find_target(call, &target) && target.volume && pool_is_receiving(target.volume) &&
	       platform_now_ns() < until_ns && !daemon_check_running(NULL))
		daemon_wait(CALL_TICK_NS);
}

/* Its contents are going to change, so it is better to say so before they have come. */
static int check_unused(struct call *call, const struct target *target)
{
	struct export_attachment attachment;

	if (!export_find_attachment(target->name, &attachment) &&
	    !export_client_count(target->name))
		return 0;
	return error_set(
		&call->error, -EBUSY,
		"volume %s is in use; detach it and close its connections first. Its snapshots can be used while it receives",
		target->name);
}

static int finish(struct call *call, const struct target *target, struct receive *receive)
{
	char name[FULL_NAME_BYTES];
	struct error error;
	const int result =
		export_withdraw(target->name, false, &call->error)
			?: pool_finish_receive(target->known->pool, receive, &call->error);
	struct volume *const volume = pool_find_volume(target->known->pool, target->short_name);

	if (volume && lifecycle_publish(target->known, volume, &error))
		call_note(call, "%s", error.text);
	if (result)
		return result;
	snprintf(name, sizeof(name), "%s@%s", target->short_name, receive->stream.header.name);
	json_object_put(call->result);
	call->result = NULL;
	return target_answer(call, target->known, name);
}

/* Discards what has come, or says how to go on from it. */
static void settle_failure(struct call *call, const struct receive *receive)
{
	const struct error failure = call->error;
	char token[RESUME_TOKEN_TEXT_BYTES];
	struct target target;

	if (!take_target(call, &target) && target.volume) {
		if (receive->spoilt)
			pool_abort_receive(target.known->pool, target.short_name, &call->error);
		else if (pool_get_resume_token(target.volume, token))
			call_note(
				call,
				"%s keeps what has come: go on with 'shale volume send --resume %s', or discard it with 'shale volume receive %s --abort'",
				target.name, token, target.name);
	}
	call->error = failure;
}

static int receive_one(struct call *call, struct receive *receive)
{
	struct target target;
	int result = send_read_header(&receive->stream, &call->error);

	if (result)
		return result;
	await_predecessor(call);
	result = take_target(call, &target) ?: check_unused(call, &target);
	result = result ?: pool_begin_receive(target.known->pool, receive, &call->error);
	if (result)
		return result;
	daemon_release_turn(&call->turn);
	result = pool_continue_receive(target.known->pool, receive, &call->error);
	result = result ?: take_target(call, &target) ?: finish(call, &target, receive);
	if (result)
		settle_failure(call, receive);
	else
		retention_request(target.known);
	daemon_release_turn(&call->turn);
	return result;
}

static int abort_receive(struct call *call)
{
	struct target target;

	return take_target(call, &target)
		       ?: pool_abort_receive(target.known->pool, target.short_name, &call->error);
}

int command_volume_receive(struct call *call)
{
	struct call_conduit conduit;
	struct known_pool *known;
	struct target target;

	if (call->request.abort)
		return abort_receive(call);

	int result = find_target(call, &target)
			     ?: registry_find_writable(target.known->name, &known, &call->error);

	result = result ?: pool_check_name("volume", target.short_name, &call->error);
	result = result ?: call_conduit_open(&conduit, call);
	if (result)
		return result;

	struct receive receive = { .name = target.short_name, .stream.conduit = &conduit.conduit };

	call_send(call, "ready", json_object_new_object());
	do
		result = receive_one(call, &receive);
	while (!result && receive.stream.followed);
	call_conduit_close();
	return result;
}
