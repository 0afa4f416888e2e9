/* pool.events: those that are kept, and with `follow` those to come. */
#include <string.h>

#include "daemon/commands/commands.h"
#include "daemon/core/daemon.h"
#include "daemon/pools/events.h"

static int follow(struct call *call, const char *pool)
{
	uint64_t cursor = 0;
	int result;

	while (!(result = call_check_alive(call))) {
		json_object *const event = events_next(&cursor, pool);

		if (event)
			call_send(call, "event", event);
		else
			daemon_wait(CALL_TICK_NS);
	}
	return result;
}

int command_pool_events(struct call *call)
{
	char name[NAME_BYTES];
	const char *pool = NULL;
	struct known_pool *known;
	uint64_t cursor = 0;

	if (call->request.pool) {
		if (registry_find(call->request.pool, &known, &call->error))
			return call->error.code;
		pool = memcpy(name, known->name, sizeof(name));
	}
	if (call->request.follow)
		return follow(call, pool);
	call->result = json_object_new_array();
	for (json_object *event; (event = events_next(&cursor, pool));)
		document_add(call->result, NULL, event);
	return 0;
}
