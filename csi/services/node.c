/* The statistics and the growth of a volume that is staged or published. */
#include "csi/host/blockdev.h"
#include "csi/host/filesystem.h"
#include "csi/services/services.h"
#include "csi/volumes/contents.h"
#include "csi/volumes/describe.h"

#define UNIT_BYTES 1
#define UNIT_INODES 2

static void add_usage(struct rpc *rpc, Csi__Statistics *reply, int32_t unit,
		      struct filesystem_usage counts)
{
	Csi__Statistics__Usage *const usage =
		rpc_new_message(rpc, &csi__statistics__usage__descriptor);

	usage->unit = unit;
	usage->total = (int64_t)counts.total;
	usage->available = (int64_t)counts.available;
	usage->used = (int64_t)counts.used;
	RPC_APPEND(rpc, reply, usages, usage);
}

/* NULL if there is none. */
static const char *find_trouble(struct rpc *rpc, const struct usage *usage)
{
	if (usage_is_cut_off(rpc, usage))
		return "its device is gone; restart the pods that use it";
	if (document_flag(usage->volume.report, "locked"))
		return "it is locked, and its I/O waits; run 'shale volume unlock'";
	return NULL;
}

/* Returns the trouble that this met, or NULL. */
static const char *measure(struct rpc *rpc, const struct usage *usage,
			   const struct mount_entry *mount, Csi__Statistics *reply)
{
	const uint64_t size = owned_bytes(&usage->volume);
	const uint64_t used = min_u64(size, document_number(usage->volume.report, "used"));
	struct filesystem_usage bytes = { size, size - used, used }, inodes;
	struct error error;
	const bool has_failed =
		!mount->is_node && filesystem_measure(mount->path, &bytes, &inodes, &error);

	add_usage(rpc, reply, UNIT_BYTES, bytes);
	if (has_failed)
		return rpc_format(rpc, "%s", error.text);
	if (!mount->is_node)
		add_usage(rpc, reply, UNIT_INODES, inodes);
	return mount->has_stopped_writing ? "its filesystem has turned read-only after an error"
					  : NULL;
}

/* It changes nothing, and so does not wait for its turn. */
int node_get_statistics(struct rpc *rpc, const void *message)
{
	const Csi__AtPath *const request = message;
	Csi__Statistics reply = CSI__STATISTICS__INIT;
	const struct mount_entry *mount;
	struct usage usage;
	json_object *pool;
	const int result = ids_require(rpc, "volume_id", request->volume_id) ?:
			   ids_require(rpc, "volume_path", request->path) ?:
			   owned_find(rpc, request->volume_id, ID_VOLUME, &usage.volume) ?:
			   usage_survey(rpc, &usage) ?: usage_find(rpc, &usage, request->path, &mount) ?:
			   driver_find_pool(rpc, ids_pool(rpc, request->volume_id), &pool);

	if (result)
		return result;

	const char *const met = measure(rpc, &usage, mount, &reply);
	const char *const trouble = find_trouble(rpc, &usage) ?: met;

	reply.condition = trouble ? describe_trouble(rpc, trouble)
				  : describe_condition(rpc, &usage.volume, pool);
	return rpc_reply(rpc, &reply);
}

static int check_device(struct rpc *rpc, const struct usage *usage)
{
	const char *const trouble = find_trouble(rpc, usage);
	struct error error;
	uint64_t bytes;

	if (trouble)
		return rpc_fail(rpc, GRPC_FAILED_PRECONDITION, "the volume cannot grow: %s",
				trouble);
	if (blockdev_size(usage_device(rpc, usage), &bytes, &error))
		return driver_fail(rpc, &error);
	if (bytes < owned_bytes(&usage->volume))
		return rpc_fail(rpc, GRPC_FAILED_PRECONDITION,
				"on %s, the device keeps its size until it is next staged",
				document_text(usage->volume.report, "via"));
	return 0;
}

static int grow_view(struct rpc *rpc, const struct usage *usage)
{
	struct error error;

	return blockdev_grow_view(usage_view_name(rpc, usage), &error) ? driver_fail(rpc, &error)
								       : 0;
}

/* The volume itself is grown too, since a distributed driver's controller is never asked to. */
int node_expand(struct rpc *rpc, const void *message)
{
	const Csi__ExpandOnNode *const request = message;
	Csi__Expansion reply = CSI__EXPANSION__INIT;
	const struct mount_entry *mount;
	struct usage usage;
	int result = ids_require(rpc, "volume_id", request->volume_id) ?:
		     ids_require(rpc, "volume_path", request->path) ?:
		     access_check_range(rpc, request->range) ?:
		     usage_take(rpc, request->volume_id, &usage) ?:
		     usage_find(rpc, &usage, request->path, &mount);

	if (result)
		return result;
	result = access_check_optional(rpc, request->capability, &usage.volume) ?:
		 access_grow(rpc, request->range, &usage.volume) ?: check_device(rpc, &usage);
	if (!result)
		result = mount->is_node ? grow_view(rpc, &usage) : contents_grow(rpc, &usage);
	reply.capacity_bytes = (int64_t)owned_bytes(&usage.volume);
	return result ?: rpc_reply(rpc, &reply);
}
