#include "daemon/commands/unchanged.h"

int unchanged_answer(struct call *call)
{
	if (!call->result)
		call->result = json_object_new_object();
	document_add_flag(call->result, "changed", false);
	return 0;
}

int unchanged_if_absent(struct call *call, int result)
{
	return result == -ENOENT && call->request.if_exists ? unchanged_answer(call) : result;
}
