/* pool.list, pool.status and group.list. */
#include "daemon/commands/commands.h"
#include "daemon/reports/pool_reports.h"

int command_pool_list(struct call *call)
{
	call->result = json_object_new_array();
	for (struct known_pool *known = registry_next(NULL); known; known = registry_next(known))
		document_add(call->result, NULL, pool_reports_status(known));
	return 0;
}

int command_pool_status(struct call *call)
{
	struct known_pool *known;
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
