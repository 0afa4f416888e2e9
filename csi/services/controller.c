/* The controller's calls on one volume that exists. */
#include "csi/services/services.h"
#include "csi/volumes/access.h"
#include "csi/volumes/claims.h"

/* Those that the orchestrator asked for stay, and so do those that the operator took or holds. */
static int remove_leftovers(struct rpc *rpc, const char *id)
{
	struct owned_list snapshots;
	int result = owned_list(rpc, "snapshot", id, &snapshots);

	for (size_t i = 0; i < snapshots.count && !result; i++) {
		const struct owned *const snapshot = &snapshots.all[i];

		if (owned_is_scratch(snapshot) || (document_flag(snapshot->report, "automatic") &&
						   *owned_tag(snapshot, TAG_KEEP)))
			result = driver_tidy(rpc, "volume.remove",
					     owned_arguments(rpc, snapshot->id));
	}
	return result;
}

int controller_delete(struct rpc *rpc, const void *message)
{
	const Csi__Reference *const request = message;
	struct owned volume;
	int result = ids_require(rpc, "volume_id", request->id) ?: claims_take(rpc, request->id);

	result = result ?: owned_find(rpc, request->id, ID_VOLUME, &volume);
	result = result ?: owned_remove(rpc, request->id);
	return result && result != GRPC_NOT_FOUND ? result : remove_leftovers(rpc, request->id);
}

/* NULL if there is none. */
static const char *find_objection(struct rpc *rpc, const Csi__Validate *request,
				  const struct owned *volume, uint64_t least_bytes)
{
	struct parameters parameters;

	if (parameters_read(rpc, PAIRS(request, parameters), PAIRS(request, mutable_parameters),
			    &parameters))
		return rpc_explanation(rpc);

	const char *difference =
		access_compare(rpc, request->capabilities, request->n_capabilities, volume);

	if (owned_bytes(volume) < least_bytes)
		difference = "is too small for that filesystem";
	if (request->n_context)
		difference = "has no volume_context";
	if (!difference && request->n_parameters)
		difference = parameters_compare(rpc, PAIRS(request, parameters), volume);
	return difference ? rpc_format(rpc, "the volume %s", difference) : NULL;
}

int controller_validate(struct rpc *rpc, const void *message)
{
	const Csi__Validate *const request = message;
	Csi__Verdict__Confirmed confirmed = CSI__VERDICT__CONFIRMED__INIT;
	Csi__Verdict reply = CSI__VERDICT__INIT;
	struct owned volume;
	uint64_t least_bytes;
	const int refusal =
		ids_require(rpc, "volume_id", request->volume_id)
			?: access_read_all(rpc, request->capabilities, request->n_capabilities,
					   GRPC_FAILED_PRECONDITION, &least_bytes);
	const int result = refusal == GRPC_INVALID_ARGUMENT
				   ? refusal
				   : owned_find(rpc, request->volume_id, ID_VOLUME, &volume);

	if (result)
		return result;

	const char *const objection =
		refusal ? rpc_explanation(rpc) : find_objection(rpc, request, &volume, least_bytes);

	confirmed.capabilities = request->capabilities;
	confirmed.n_capabilities = request->n_capabilities;
	confirmed.parameters = request->parameters;
	confirmed.n_parameters = request->n_parameters;
	confirmed.mutable_parameters = request->mutable_parameters;
	confirmed.n_mutable_parameters = request->n_mutable_parameters;
	reply.confirmed = objection ? NULL : &confirmed;
	reply.message = (char *)(objection ?: "");
	return rpc_reply(rpc, &reply);
}

/* A block device's read-only view has to be grown too, so the node is always called. */
int controller_expand(struct rpc *rpc, const void *message)
{
	const Csi__ExpandVolume *const request = message;
	const Csi__Range *const range = request->range;
	Csi__Expansion reply = CSI__EXPANSION__INIT;
	struct owned volume;

	if (ids_require(rpc, "volume_id", request->volume_id) || access_check_range(rpc, range))
		return GRPC_INVALID_ARGUMENT;
	if (!range || (!range->required_bytes && !range->limit_bytes))
		return rpc_fail(rpc, GRPC_INVALID_ARGUMENT, "capacity_range is missing");

	const int result = owned_take(rpc, request->volume_id, &volume) ?:
			   access_check_optional(rpc, request->capability, &volume) ?:
			   access_grow(rpc, range, &volume);

	if (result)
		return result;
	reply.capacity_bytes = (int64_t)owned_bytes(&volume);
	reply.node_expansion_required = true;
	return rpc_reply(rpc, &reply);
}

int controller_modify(struct rpc *rpc, const void *message)
{
	const Csi__ModifyVolume *const request = message;
	struct parameters parameters;
	struct owned volume;
	int result = ids_require(rpc, "volume_id", request->volume_id) ?:
		     owned_take(rpc, request->volume_id, &volume) ?:
		     parameters_read(rpc, (struct pairs){ 0 }, PAIRS(request, mutable_parameters),
				     &parameters);

	if (result)
		return result;

	json_object *const arguments = parameters_for_set(rpc, &parameters, volume.id);

	if (json_object_object_length(arguments) > 1)
		result = driver_call(rpc, "volume.set", arguments, NULL);
	/* What is missing is a group. */
	return result == GRPC_NOT_FOUND ? GRPC_INVALID_ARGUMENT : result;
}
