/* GetCapacity. What this node cannot give has a capacity of 0, so that another is chosen. */
#include <string.h>

#include "csi/services/services.h"
#include "csi/volumes/access.h"
#include "daemon/protocol/protocol.h"

/* Kubernetes' provisioner asks with a capability whose mode is unknown. */
static bool can_serve(struct rpc *rpc, const Csi__GetCapacity *request)
{
	struct access access;

	for (size_t i = 0; i < request->n_capabilities; i++)
		if (access_read(rpc, request->capabilities[i], GRPC_FAILED_PRECONDITION, &access) ==
		    GRPC_FAILED_PRECONDITION)
			return false;
	return !request->topology || access_includes_node(rpc, request->topology);
}

static json_object *find_group(json_object *pool, const char *name)
{
	document_for_each(group, document_get(pool, "groups"))
		if (strcmp(document_text(group, "name"), name) == 0)
			return group;
	return NULL;
}

/* A group counts its free space at its own parity. */
static uint64_t free_at_parity(json_object *group, struct parity wanted)
{
	const uint64_t free_bytes = document_number(group, "free");
	struct parity usual;

	if (!wanted.data || protocol_parse_parity(document_text(group, "parity"), &usual, NULL))
		return free_bytes;
	return free_bytes / BLOCK_BYTES * parity_width(usual) * wanted.data /
	       (usual.data * parity_width(wanted)) * BLOCK_BYTES;
}

/* A volume with two tiers is charged to the cold one, where it keeps its redundancy. */
static uint64_t find_room(json_object *pool, const struct parameters *parameters)
{
	const char *const name = document_text(parameters->layout, "group");
	const char *const cold_name = document_text(parameters->layout, "cold_group");
	json_object *const group =
		find_group(pool, *name ? name : document_text(pool, "default_group"));

	if (!group || parity_width(parameters->parity) > document_number(group, "device_count"))
		return 0;
	if (*cold_name && strcmp(cold_name, "none") != 0)
		return document_number(find_group(pool, cold_name), "free");
	return free_at_parity(group, parameters->parity);
}

int capacity_get(struct rpc *rpc, const void *message)
{
	const Csi__GetCapacity *const request = message;
	Csi__Capacity reply = CSI__CAPACITY__INIT;
	struct parameters parameters;
	json_object *pool;
	int result =
		parameters_read(rpc, PAIRS(request, parameters), (struct pairs){ 0 }, &parameters);

	if (result || !can_serve(rpc, request))
		return result;
	result = driver_call(rpc, "pool.status",
			     driver_arguments(rpc, "pool", parameters.pool ?: driver_settings.pool),
			     &pool);
	if (result)
		return result == GRPC_NOT_FOUND ? 0 : result;
	reply.available_bytes = (int64_t)find_room(pool, &parameters);
	return rpc_reply(rpc, &reply);
}
