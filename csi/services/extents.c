/* Changed-block tracking: the pool's differences, streamed a page at a time. */
#include <string.h>

#include "csi/services/services.h"
#include "csi/volumes/owned.h"

#include <csi/csi.pb-c.h>

#define STYLE_VARIABLE_LENGTH 2
#define PAGE_EXTENTS 4096

struct scan {
	const char *base_id; /* or NULL */
	struct owned target;
	uint64_t offset_bytes;
	size_t most_extents; /* in one reply */
	bool has_replied, has_ended;
};

static int send_reply(struct rpc *rpc, struct scan *scan, Csi__Extents *reply)
{
	reply->style = STYLE_VARIABLE_LENGTH;
	reply->capacity_bytes = (int64_t)owned_bytes(&scan->target);
	scan->has_replied = true;

	const int result = rpc_reply(rpc, reply);

	csi__extents__init(reply);
	return result;
}

/* Even a scan that finds nothing has one reply, for the capacity. */
static int send_page(struct rpc *rpc, struct scan *scan, json_object *ranges)
{
	Csi__Extents reply = CSI__EXTENTS__INIT;

	document_for_each(range, ranges) {
		Csi__Extents__Extent *const extent =
			rpc_new_message(rpc, &csi__extents__extent__descriptor);

		extent->offset = (int64_t)document_number(range, "offset");
		extent->bytes = (int64_t)document_number(range, "length");
		scan->offset_bytes = (uint64_t)extent->offset + (uint64_t)extent->bytes;
		RPC_APPEND(rpc, &reply, extents, extent);
		if (reply.n_extents == scan->most_extents && send_reply(rpc, scan, &reply))
			return GRPC_CANCELLED;
	}
	scan->has_ended = document_length(ranges) < PAGE_EXTENTS;
	return reply.n_extents || !scan->has_replied ? send_reply(rpc, scan, &reply) : 0;
}

static int scan_page(struct rpc *rpc, struct scan *scan)
{
	const void *const mark = rpc_mark(rpc);
	json_object *const arguments = owned_arguments(rpc, scan->target.id);
	json_object *ranges;

	if (scan->base_id)
		document_add_text(arguments, "from", scan->base_id);
	document_add_number(arguments, "offset", scan->offset_bytes);
	document_add_number(arguments, "limit", PAGE_EXTENTS);

	const int result =
		driver_call(rpc, "volume.diff", arguments, &ranges) ?: send_page(rpc, scan, ranges);

	rpc_release(rpc, mark);
	return result;
}

static int run_scan(struct rpc *rpc, struct scan *scan, int64_t offset_bytes, int32_t max_results)
{
	int result = 0;

	if (max_results < 0)
		return rpc_fail(rpc, GRPC_INVALID_ARGUMENT, "max_results may not be negative");
	if (offset_bytes < 0 || (uint64_t)offset_bytes > owned_bytes(&scan->target))
		return rpc_fail(rpc, GRPC_OUT_OF_RANGE, "starting_offset is outside the snapshot");
	scan->offset_bytes = (uint64_t)offset_bytes;
	if (scan->offset_bytes < owned_bytes(&scan->target))
		scan->offset_bytes -= scan->offset_bytes % BLOCK_BYTES;
	scan->most_extents = (size_t)max_results ?: PAGE_EXTENTS;
	while (!result && !scan->has_ended)
		result = scan_page(rpc, scan);
	return result;
}

int extents_allocated(struct rpc *rpc, const void *message)
{
	const Csi__GetAllocated *const request = message;
	struct scan scan = { 0 };

	return ids_require(rpc, "snapshot_id", request->snapshot_id) ?:
	       owned_find(rpc, request->snapshot_id, ID_SNAPSHOT, &scan.target) ?:
	       run_scan(rpc, &scan, request->starting_offset, request->max_results);
}

/* What has been trimmed has changed too. */
int extents_changed(struct rpc *rpc, const void *message)
{
	const Csi__GetDelta *const request = message;
	struct scan scan = { .base_id = request->base_id };
	struct owned base;
	const int result = ids_require(rpc, "target_snapshot_id", request->target_id) ?:
			   ids_require(rpc, "base_snapshot_id", request->base_id) ?:
			   owned_find(rpc, request->base_id, ID_SNAPSHOT, &base) ?:
			   owned_find(rpc, request->target_id, ID_SNAPSHOT, &scan.target);

	if (result)
		return result;
	if (strcmp(ids_volume(rpc, base.id), ids_volume(rpc, scan.target.id)) != 0)
		return rpc_fail(rpc, GRPC_INVALID_ARGUMENT,
				"the snapshots are of different volumes");
	return run_scan(rpc, &scan, request->starting_offset, request->max_results);
}
