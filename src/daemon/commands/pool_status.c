/* pool.list, pool.status and group.list. */
#include <string.h>

#include "daemon/commands/commands.h"
#include "daemon/reports/pool_reports.h"
#include "pool/logbook.h"
#include "runtime/platform.h"

#define LOGBOOK_PATIENCE_NS (800 * MILLISECOND_NS)

/* Any pool may go while this waits, which it does only for one that has news of trouble. */
static void update_logbook(const struct known_pool *known, uint64_t deadline_ns)
{
	struct error ignored;

	if (known && known->phase == KNOWN_RUNNING)
		pool_update_logbook(known->pool, deadline_ns, &ignored);
}

int command_pool_list(struct call *call)
{
	const uint64_t deadline_ns = platform_now_ns() + LOGBOOK_PATIENCE_NS;
	char name[NAME_BYTES] = "";

	for (const struct known_pool *known; (known = registry_after(name));) {
		memcpy(name, known->name, NAME_BYTES);
		update_logbook(known, deadline_ns);
	}
	call->result = json_object_new_array();
	for (struct known_pool *known = registry_next(NULL); known; known = registry_next(known))
		document_add(call->result, NULL, pool_reports_status(known));
	return 0;
}

int command_pool_status(struct call *call)
{
	struct known_pool *known;

	update_logbook(registry_lookup(call->request.pool),
		       platform_now_ns() + LOGBOOK_PATIENCE_NS);

	const int result = registry_find(call->request.pool, &known, &call->error);

	if (!result)
		call->result = pool_reports_status(known);
	return result;
}

int command_group_list(struct call *call)
{
	struct known_pool *only = NULL;

	if (call->request.pool && registry_find_running(call->request.pool, &only, &call->error))
		return call->error.code;
	call->result = json_object_new_array();
	for (struct known_pool *known = registry_next(NULL); known; known = registry_next(known)) {
		json_object *const report =
			!only || known == only ? pool_reports_status(known) : NULL;
		document_for_each(group, document_get(report, "groups")) {

			document_add_text(group, "pool", known->name);
			document_add(call->result, NULL, json_object_get(group));
		}
		json_object_put(report);
	}
	return 0;
}
