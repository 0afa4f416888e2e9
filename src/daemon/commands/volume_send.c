/* The sending side: volume.diff, volume.send and volume.replicated. None needs a turn. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "daemon/commands/commands.h"
#include "daemon/commands/target.h"
#include "daemon/core/call_conduit.h"
#include "daemon/pools/replications.h"
#include "pool/transfer.h"

#define RANGE_STEPS 32

/* Takes `from` as SNAP, @SNAP, VOL@SNAP or POOL/VOL@SNAP, and gives it without its pool. */
static int find_base(struct call *call, const struct target *newer, char name[EXPORT_NAME_BYTES])
{
	const char *const given = call->request.from;
	const int volume_length = (int)strcspn(newer->short_name, "@");
	struct target base;

	if (!strchr(given, '/')) {
		if (*given != '@' && strchr(given, '@'))
			snprintf(name, EXPORT_NAME_BYTES, "%s", given);
		else
			snprintf(name, EXPORT_NAME_BYTES, "%.*s@%s", volume_length,
				 newer->short_name, given + (*given == '@'));
		return 0;
	}
	if (target_find_named(call, given, &base))
		return call->error.code;
	if (base.known != newer->known)
		return error_set(&call->error, -EXDEV, "%s and %s are not in the same pool",
				 base.name, newer->name);
	snprintf(name, EXPORT_NAME_BYTES, "%s", base.short_name);
	return 0;
}

static json_object *describe_differences(const struct pool_differences *list)
{
	json_object *const ranges = json_object_new_array();

	for (uint32_t i = 0; i < list->count; i++) {
		json_object *const range = document_add_object(ranges, NULL);

		document_add_number(range, "offset", list->ranges[i].offset_bytes);
		document_add_number(range, "length", list->ranges[i].bytes);
		document_add_flag(range, "zero", list->ranges[i].zero);
		wait_pace(RANGE_STEPS);
	}
	return ranges;
}

int command_volume_diff(struct call *call)
{
	const struct protocol_request *const request = &call->request;
	struct pool_differences list = { .offset_bytes = request->offset_bytes,
					 .count = request->limit ?: PROTOCOL_MAX_DIFFERENCES + 1 };
	char base[EXPORT_NAME_BYTES];
	struct target target;
	int result = target_find(call, &target);

	if (!result && request->from)
		result = find_base(call, &target, base);
	if (result)
		return result;
	list.ranges = malloc(list.count * sizeof(*list.ranges));
	if (!list.ranges)
		return error_set(&call->error, -ENOMEM, "shaled is out of memory");
	result = pool_diff(target.known->pool, request->from ? base : NULL, target.short_name,
			   &list, &call->error);
	if (!result && list.count > PROTOCOL_MAX_DIFFERENCES)
		result = error_set(
			&call->error, -E2BIG,
			"over %u ranges differ; ask for them in parts, with 'limit' and 'offset'",
			PROTOCOL_MAX_DIFFERENCES);
	if (!result)
		call->result = describe_differences(&list);
	free(list.ranges);
	return result;
}

int command_volume_send(struct call *call)
{
	char base[EXPORT_NAME_BYTES];
	struct call_conduit conduit;
	struct target target;
	int result = target_find(call, &target);

	if (!result && call->request.from)
		result = find_base(call, &target, base);
	result = result ?: call_conduit_open(&conduit, call);
	if (result)
		return result;
	result = pool_send(target.known->pool,
			   &(struct send_design){ target.short_name,
						  call->request.from ? base : NULL,
						  call->request.resume, call->request.raw },
			   &conduit.conduit, &call->error);
	call_conduit_close();
	call->result = json_object_new_object();
	document_add_text(call->result, "name", target.name);
	document_add_number(call->result, "bytes", conduit.bytes);
	return result;
}

int command_volume_replicated(struct call *call)
{
	const struct protocol_request *const request = &call->request;
	struct target target;

	return target_find_pool(call, &target)
		       ?: replications_record(target.known,
					      &(struct replication_news){
						      target.short_name, request->destination,
						      request->name, request->message,
						      request->finished, request->forget },
					      &call->error);
}
