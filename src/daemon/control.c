#include "daemon/control.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "daemon/commands/commands.h"
#include "daemon/commands/history.h"
#include "daemon/commands/target.h"
#include "daemon/core/daemon.h"
#include "daemon/pools/registry.h"
#include "export/listener.h"

static const struct {
	int (*run)(struct call *call);
	bool takes_turn;
} handlers[PROTOCOL_COMMANDS] = {
	[PROTOCOL_DAEMON_WAIT] = { command_daemon_wait, false },
	[PROTOCOL_POOL_CREATE] = { command_pool_create, true },
	[PROTOCOL_POOL_LIST] = { command_pool_list, false },
	[PROTOCOL_POOL_STATUS] = { command_pool_status, false },
	[PROTOCOL_POOL_STATS] = { command_pool_stats, false },
	[PROTOCOL_POOL_MAP] = { command_pool_map, false },
	[PROTOCOL_POOL_EVENTS] = { command_pool_events, false },
	[PROTOCOL_POOL_HISTORY] = { command_pool_history, false },
	[PROTOCOL_POOL_CLEAR] = { command_pool_clear, true },
	[PROTOCOL_POOL_SET] = { command_pool_set, true },
	[PROTOCOL_POOL_RENAME] = { command_pool_rename, true },
	[PROTOCOL_POOL_START] = { command_pool_start, true },
	[PROTOCOL_POOL_STOP] = { command_pool_stop, true },
	[PROTOCOL_POOL_DESTROY] = { command_pool_destroy, true },
	[PROTOCOL_POOL_DRAIN] = { command_pool_drain, false },
	[PROTOCOL_POOL_CLEAN] = { command_pool_clean, false },
	[PROTOCOL_POOL_REBUILD] = { command_pool_rebuild, false },
	[PROTOCOL_POOL_SCRUB] = { command_pool_scrub, false },
	[PROTOCOL_POOL_SETTLE] = { command_pool_settle, false },
	[PROTOCOL_POOL_CONVERT] = { command_pool_convert, false },
	[PROTOCOL_DEVICE_LIST] = { command_device_list, false },
	[PROTOCOL_DEVICE_ADD] = { command_device_join, true },
	[PROTOCOL_DEVICE_FAIL] = { command_device_fail, true },
	[PROTOCOL_DEVICE_ONLINE] = { command_device_online, true },
	[PROTOCOL_DEVICE_GROW] = { command_device_grow, true },
	[PROTOCOL_DEVICE_REMOVE] = { command_device_remove, true },
	[PROTOCOL_DEVICE_REPLACE] = { command_device_join, true },
	[PROTOCOL_GROUP_CREATE] = { command_device_join, true },
	[PROTOCOL_GROUP_LIST] = { command_group_list, false },
	[PROTOCOL_GROUP_REMOVE] = { command_group_remove, true },
	[PROTOCOL_VOLUME_CREATE] = { command_volume_create, true },
	[PROTOCOL_VOLUME_LIST] = { command_volume_list, false },
	[PROTOCOL_VOLUME_NAMES] = { command_volume_names, false },
	[PROTOCOL_VOLUME_SHOW] = { command_volume_show, false },
	[PROTOCOL_VOLUME_URI] = { command_volume_uri, false },
	[PROTOCOL_VOLUME_SET] = { command_volume_set, true },
	[PROTOCOL_VOLUME_RESIZE] = { command_volume_resize, true },
	[PROTOCOL_VOLUME_RENAME] = { command_volume_rename, true },
	[PROTOCOL_VOLUME_SNAPSHOT] = { command_volume_snapshot, true },
	[PROTOCOL_VOLUME_HOLD] = { command_volume_hold, true },
	[PROTOCOL_VOLUME_RELEASE] = { command_volume_release, true },
	[PROTOCOL_VOLUME_CLONE] = { command_volume_clone, true },
	[PROTOCOL_VOLUME_ROLLBACK] = { command_volume_rollback, true },
	[PROTOCOL_VOLUME_DIFF] = { command_volume_diff, false },
	[PROTOCOL_VOLUME_SEND] = { command_volume_send, false },
	[PROTOCOL_VOLUME_RECEIVE] = { command_volume_receive, false },
	[PROTOCOL_VOLUME_REPLICATED] = { command_volume_replicated, false },
	[PROTOCOL_VOLUME_HINT] = { command_volume_hint, false },
	[PROTOCOL_VOLUME_REMOVE] = { command_volume_remove, true },
	[PROTOCOL_VOLUME_ATTACH] = { command_volume_attach, true },
	[PROTOCOL_VOLUME_DETACH] = { command_volume_detach, true },
	[PROTOCOL_VOLUME_UNLOCK] = { command_volume_unlock, true },
	[PROTOCOL_VOLUME_LOCK] = { command_volume_lock, true },
	[PROTOCOL_VOLUME_REKEY] = { command_volume_rekey, true },
};

static struct listener listener;
static uint32_t connections;

/* Every change takes the turn, but for the long jobs. */
static bool goes_in_history(const struct protocol_request *request)
{
	const enum protocol_command command = request->command;

	return !request->dry_run &&
	       (handlers[command].takes_turn || command == PROTOCOL_POOL_DRAIN ||
		command == PROTOCOL_POOL_CLEAN || command == PROTOCOL_POOL_REBUILD ||
		command == PROTOCOL_POOL_SCRUB || command == PROTOCOL_VOLUME_RECEIVE);
}

static int run(struct call *call)
{
	const bool noted = goes_in_history(&call->request);
	struct history_note note;

	if (noted)
		history_begin(&note, call);

	const int result = handlers[call->request.command].run(call);

	if (noted)
		history_end(&note, call, result);
	return result;
}

static int dispatch(struct call *call)
{
	const enum protocol_command command = call->request.command;
	int result = handlers[command].takes_turn ? target_take_turn(call)
						  : daemon_check_running(&call->error);

	result = result ?: run(call);
	daemon_release_turn(&call->turn);
	return result;
}

static void serve(void *argument)
{
	struct call call = { .fd = (int)(intptr_t)argument };
	const int result = call_receive(&call);

	call_answer(&call, result ? result : dispatch(&call));
	close(call.fd);
	connections--;
}

static void admit(struct listener *from, int fd)
{
	struct error error;

	(void)from;
	if (connections == PROTOCOL_MAX_CONNECTIONS) {
		error_set(&error, -EUSERS,
			  "shaled is serving %d other calls, its limit; try again later",
			  PROTOCOL_MAX_CONNECTIONS);
	} else if (daemon_spawn(serve, (void *)(intptr_t)fd)) {
		error_set(&error, -ENOMEM, "shaled is out of memory");
	} else {
		connections++;
		return;
	}
	call_refuse(fd, &error);
	close(fd);
}

int control_start(struct error *error)
{
	listener.accepted = admit;
	return listener_start(&listener, daemon_paths()->control.sun_path, error);
}

void control_stop(void)
{
	listener_stop(&listener);
}
