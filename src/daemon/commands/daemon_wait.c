/* daemon.wait, which answers once start-up is over. */
#include "daemon/commands/commands.h"
#include "daemon/core/daemon.h"
#include "daemon/pools/autostart.h"
#include "daemon/pools/registry.h"

int command_daemon_wait(struct call *call)
{
	int result;

	while (!(result = call_check_alive(call)) && !autostart_is_settled())
		daemon_wait(CALL_TICK_NS);
	for (struct known_pool *known = registry_next(NULL); known; known = registry_next(known))
		if (known->phase == KNOWN_FAILED)
			call_note(call, "pool %s did not start: %s", known->name,
				  known->cause.text);
	call->result = json_object_new_object();
	document_add_text(call->result, "version", PACKAGE_VERSION);
	return result;
}
