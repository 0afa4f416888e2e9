/*
 * CreateVolume. An empty volume takes one command. A clone takes several, and is tagged as
 * unfinished until the last, so that a second attempt knows to go on.
 */
#include <string.h>

#include "csi/services/services.h"
#include "csi/volumes/access.h"
#include "csi/volumes/claims.h"
#include "csi/volumes/describe.h"
#include "csi/volumes/keys.h"
#include "csi/volumes/usage.h"

#define DEFAULT_BYTES GIB
#define DEFAULT_SECTOR_BYTES 512

struct order {
	struct rpc *rpc;
	const Csi__CreateVolume *request;
	struct parameters parameters;
	uint64_t least_bytes;
	const char *source; /* an id, or "" */
	enum id_kind source_kind;
	const char *stem, *free_name;
	struct owned volume; /* with no report until it exists */
};

static int read_source(struct order *order)
{
	const Csi__Source *const source = order->request->source;

	order->source = "";
	if (!source)
		return 0;
	if (!source->snapshot == !source->volume)
		return rpc_fail(order->rpc, GRPC_INVALID_ARGUMENT,
				"volume_content_source is either a snapshot or a volume");
	order->source = (source->snapshot ?: source->volume)->id;
	order->source_kind = source->snapshot ? ID_SNAPSHOT : ID_VOLUME;
	return ids_require(order->rpc, "the id of volume_content_source", order->source);
}

static int read_order(struct order *order)
{
	const Csi__CreateVolume *const request = order->request;
	struct rpc *const rpc = order->rpc;

	if (ids_check_name(rpc, request->name) ||
	    access_read_all(rpc, request->capabilities, request->n_capabilities,
			    GRPC_INVALID_ARGUMENT, &order->least_bytes) ||
	    access_check_range(rpc, request->range) || read_source(order) ||
	    parameters_read(rpc, PAIRS(request, parameters), PAIRS(request, mutable_parameters),
			    &order->parameters))
		return GRPC_INVALID_ARGUMENT;
	if (order->parameters.encrypt == CHOICE_OPEN && keys_are_given(PAIRS(request, secrets)))
		order->parameters.encrypt = CHOICE_YES;
	order->stem = ids_stem(rpc, request->name);
	return 0;
}

static bool may_be_here(const struct order *order)
{
	const Csi__Requirement *const requirement = order->request->requirement;

	for (size_t i = 0; requirement && i < requirement->n_requisite; i++)
		if (access_includes_node(order->rpc, requirement->requisite[i]))
			return true;
	return !requirement || !requirement->n_requisite;
}

static bool is_name_taken(const char *name, const char *const *ids, size_t count)
{
	for (size_t i = 0; i < count; i++)
		if (ids_has_stem(ids[i], name) && ids_name(ids[i])[strlen(name)] != '.')
			return true;
	return false;
}

/* Finds the volume of an earlier attempt, in any pool; or else a name for a new one. */
static int look_around(struct order *order)
{
	const char **ids;
	size_t count;
	int result = owned_list_ids(order->rpc, &ids, &count);

	for (size_t i = 0; i < count && !result; i++) {
		if (!ids_has_stem(ids[i], order->stem) || ids_kind(ids[i]) != ID_VOLUME)
			continue;
		result = claims_take(order->rpc, ids[i])
				 ?: owned_find(order->rpc, ids[i], ID_VOLUME, &order->volume);
		if (result != GRPC_NOT_FOUND)
			return result;
		result = 0;
	}
	order->volume = (struct owned){ 0 };
	order->free_name = order->stem;
	for (uint32_t number = 2; !result && is_name_taken(order->free_name, ids, count); number++)
		order->free_name = rpc_format(order->rpc, "%s.%u", order->stem, number);
	return result;
}

/* Here "not found" means the source, so a missing pool or group is something else. */
static int blame_parameters(int result)
{
	return result == GRPC_NOT_FOUND ? GRPC_INVALID_ARGUMENT : result;
}

/* The command of a driver that was killed may still be under way. */
static int make(struct order *order, const char *command, json_object *arguments)
{
	struct rpc *const rpc = order->rpc;

	owned_add_tag(rpc, arguments, TAG_ID, order->volume.id);
	owned_add_tag(rpc, arguments, TAG_SOURCE, order->source);
	owned_add_tag(rpc, arguments, TAG_CLASS,
		      parameters_digest(rpc, PAIRS(order->request, parameters)));

	const int result =
		claims_take(rpc, order->volume.id)
			?: driver_call(rpc, command, driver_flagged(arguments, "if_not_exists"),
				       &order->volume.report);

	if (!result && !owned_has_tag(&order->volume, TAG_ID, order->volume.id))
		return rpc_fail(rpc, GRPC_ABORTED,
				"someone else has just taken the name %s; try again",
				order->free_name);
	return result;
}

static uint64_t least_size_of_new(const struct order *order)
{
	const Csi__Range *const range = order->request->range;
	const uint64_t limit =
		range && range->limit_bytes ? (uint64_t)range->limit_bytes : UINT64_MAX;

	if (range && range->required_bytes)
		return order->least_bytes;
	return max_u64(order->least_bytes, min_u64(DEFAULT_BYTES, limit - limit % BLOCK_BYTES));
}

static int make_empty(struct order *order)
{
	const struct parameters *const parameters = &order->parameters;
	struct rpc *const rpc = order->rpc;
	json_object *pool;
	uint64_t bytes;
	int result = access_choose_size(rpc, order->request->range, least_size_of_new(order),
					parameters->sector_bytes ?: DEFAULT_SECTOR_BYTES, &bytes);

	result = result ?: driver_find_pool(rpc, parameters->pool ?: driver_settings.pool, &pool);
	if (result)
		return result == GRPC_NOT_FOUND && !parameters->pool ? GRPC_FAILED_PRECONDITION
								     : blame_parameters(result);
	order->volume.id = rpc_format(rpc, "%s/%s", document_text(pool, "uuid"), order->free_name);

	json_object *const arguments = parameters_for_create(rpc, parameters, order->volume.id);

	document_add_number(arguments, "size", bytes);
	if (parameters->encrypt == CHOICE_YES)
		result = keys_add_secret(rpc, PAIRS(order->request, secrets),
					 driver_flagged(arguments, "encrypt"));
	return result ?: blame_parameters(make(order, "volume.create", arguments));
}

static int choose_size_of_clone(struct order *order, const struct owned *origin, uint64_t *bytes)
{
	return access_choose_size(order->rpc, order->request->range,
				  max_u64(order->least_bytes, owned_bytes(origin)),
				  document_number(origin->report, "sector_size"), bytes);
}

/* A clone shares its source's key, so a Secret with another would never open it. */
static int check_secret(struct order *order, struct owned *source)
{
	const struct pairs secrets = PAIRS(order->request, secrets);
	const int result = secrets.count ? keys_unlock(order->rpc, secrets, source) : 0;

	if (result == GRPC_UNAUTHENTICATED)
		return rpc_fail(order->rpc, GRPC_INVALID_ARGUMENT,
				"the source has another passphrase, and a clone must share it");
	return result ?: keys_lock_if_unused(order->rpc, source);
}

static int check_source(struct order *order, struct owned *source)
{
	const Csi__CreateVolume *const request = order->request;
	const char *const difference =
		parameters_compare_origin(order->rpc, &order->parameters, source)
			?: access_compare(order->rpc, request->capabilities,
					  request->n_capabilities, source);
	uint64_t bytes;

	if (difference)
		return rpc_fail(order->rpc, GRPC_INVALID_ARGUMENT,
				"the source %s, and a clone cannot differ in that", difference);
	return choose_size_of_clone(order, source, &bytes) ?: check_secret(order, source);
}

/* The snapshot by way of which a volume is cloned. */
static const char *scratch_id(const struct order *order)
{
	return rpc_format(order->rpc, "%s@%s", order->source,
			  ids_name_snapshot(order->rpc, IDS_SCRATCH, order->request->name));
}

static int remove_scratch(const struct order *order)
{
	return order->source_kind == ID_VOLUME ? owned_remove(order->rpc, scratch_id(order)) : 0;
}

static int clone_snapshot(struct order *order, const char *snapshot)
{
	struct rpc *const rpc = order->rpc;
	json_object *const arguments = owned_arguments(rpc, snapshot);

	order->volume.id = rpc_format(rpc, "%s/%s", ids_pool(rpc, snapshot), order->free_name);
	document_add_text(arguments, "name", order->free_name);
	owned_add_tag(rpc, arguments, TAG_UNFINISHED, "yes");
	owned_add_tag(rpc, arguments, TAG_KEEP, "");
	return make(order, "volume.clone", arguments);
}

static int make_from_snapshot(struct order *order)
{
	struct owned source;

	return owned_find(order->rpc, order->source, ID_SNAPSHOT, &source) ?:
	       check_source(order, &source) ?: clone_snapshot(order, source.id);
}

static int make_from_volume(struct order *order)
{
	struct rpc *const rpc = order->rpc;
	struct usage source;
	int result = usage_take(rpc, order->source, &source) ?: check_source(order, &source.volume);

	result = result ?: usage_flush(rpc, &source) ?: owned_take_scratch(rpc, scratch_id(order));
	if (result)
		return result;
	result = clone_snapshot(order, scratch_id(order));
	if (result)
		driver_tidy(rpc, "volume.remove", owned_arguments(rpc, scratch_id(order)));
	return result;
}

/* One that cannot be finished is removed. Nobody has been told of it, and it cannot be staged. */
static int finish_clone(struct order *order)
{
	struct rpc *const rpc = order->rpc;
	struct owned *const volume = &order->volume;
	json_object *const arguments = parameters_for_set(rpc, &order->parameters, volume->id);
	uint64_t bytes;
	int result = remove_scratch(order);

	owned_add_tag(rpc, arguments, TAG_UNFINISHED, "");
	result = result ?: choose_size_of_clone(order, volume, &bytes);
	if (!result && bytes > owned_bytes(volume))
		result = owned_grow(rpc, volume, bytes);
	result = result ?: driver_call(rpc, "volume.set", arguments, &volume->report);
	if (!result || result == GRPC_UNAVAILABLE)
		return result;
	return driver_tidy(rpc, "volume.remove", owned_arguments(rpc, volume->id))
		       ?: blame_parameters(result);
}

static bool is_finished(const struct order *order)
{
	return !*owned_tag(&order->volume, TAG_UNFINISHED);
}

static const char *find_difference(const struct order *order)
{
	const Csi__CreateVolume *const request = order->request;
	const struct owned *const volume = &order->volume;
	const uint64_t bytes = owned_bytes(volume);

	if (!may_be_here(order))
		return "is on a node that the request rules out";
	if (!owned_has_tag(volume, TAG_SOURCE, order->source) ||
	    (*order->source && ids_kind(order->source) != order->source_kind))
		return "has another source";
	if (is_finished(order) &&
	    (!access_range_allows(request->range, bytes) || bytes < order->least_bytes))
		return "has another size";
	return parameters_compare(order->rpc, PAIRS(request, parameters), volume) ?:
	       parameters_compare_origin(order->rpc, &order->parameters, volume) ?:
	       access_compare(order->rpc, request->capabilities, request->n_capabilities, volume);
}

static int make_if_missing(struct order *order)
{
	if (order->volume.report)
		return 0;
	if (!may_be_here(order))
		return rpc_fail(order->rpc, GRPC_RESOURCE_EXHAUSTED,
				"this driver makes volumes only on node %s",
				driver_settings.node_id);
	if (!*order->source)
		return make_empty(order);
	return order->source_kind == ID_SNAPSHOT ? make_from_snapshot(order)
						 : make_from_volume(order);
}

int create_volume(struct rpc *rpc, const void *message)
{
	struct order order = { .rpc = rpc, .request = message };
	Csi__VolumeEntry reply = CSI__VOLUME_ENTRY__INIT;
	int result = read_order(&order) ?: claims_take(rpc, order.stem);

	result = result ?: look_around(&order) ?: make_if_missing(&order);
	if (result)
		return result;

	const char *const difference = find_difference(&order);

	if (difference)
		return rpc_fail(rpc, GRPC_ALREADY_EXISTS, "a volume of that name exists, and %s",
				difference);
	if (!is_finished(&order))
		result = finish_clone(&order);
	result = result ?: keys_lock_if_unused(rpc, &order.volume);
	reply.volume = describe_volume(rpc, &order.volume);
	return result ?: rpc_reply(rpc, &reply);
}
