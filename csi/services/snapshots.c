/*
 * Snapshots, alone and in groups. A group is the snapshots that have one name, which the pool
 * takes all together or not at all.
 */
#include <stdlib.h>
#include <string.h>

#include "csi/services/services.h"
#include "csi/volumes/claims.h"
#include "csi/volumes/describe.h"
#include "csi/volumes/parameters.h"
#include "csi/volumes/usage.h"
#include "util/text.h"

/* In the order of the ids of their snapshots. */
struct sources {
	const char **snapshot_ids;
	size_t count;
};

static int compare_texts(const void *a, const void *b)
{
	return strcmp(*(const char *const *)a, *(const char *const *)b);
}

static int read_sources(struct rpc *rpc, char *const *volume_ids, size_t count, const char *name,
			struct sources *sources)
{
	const char **const ids = rpc_allocate(rpc, count * sizeof(*ids));

	*sources = (struct sources){ ids, count };
	if (!count)
		return rpc_fail(rpc, GRPC_INVALID_ARGUMENT, "source_volume_ids is missing");
	for (size_t i = 0; i < count; i++) {
		if (ids_require(rpc, "source_volume_id", volume_ids[i]))
			return GRPC_INVALID_ARGUMENT;
		ids[i] = rpc_format(rpc, "%s@%s", volume_ids[i], name);
	}
	qsort(ids, count, sizeof(*ids), compare_texts);
	for (size_t i = 1; i < count; i++)
		if (strcmp(ids[i - 1], ids[i]) == 0)
			return rpc_fail(rpc, GRPC_INVALID_ARGUMENT, "a volume is named twice");
	return 0;
}

static int check_same(struct rpc *rpc, const struct sources *sources, const struct owned_list *old)
{
	bool is_same = old->count == sources->count;

	for (size_t i = 0; i < old->count && is_same; i++)
		is_same = strcmp(old->all[i].id, sources->snapshot_ids[i]) == 0;
	if (is_same)
		return 0;
	return rpc_fail(rpc, GRPC_ALREADY_EXISTS,
			"a snapshot of that name exists, of other volumes");
}

static int prepare_sources(struct rpc *rpc, const struct sources *sources)
{
	int result = 0;

	for (size_t i = 0; i < sources->count && !result; i++) {
		const char *const id = sources->snapshot_ids[i];
		struct usage usage;

		result = usage_take(rpc, rpc_format(rpc, "%.*s", (int)(strrchr(id, '@') - id), id),
				    &usage)
				 ?: usage_flush(rpc, &usage);
	}
	return result;
}

/* The command is sent even if they are there: it returns only once they are durable. */
static int take(struct rpc *rpc, const char *name, char *const *volume_ids, size_t count,
		struct owned_list *taken)
{
	json_object *const arguments =
		driver_flagged(driver_arguments(rpc, NULL, NULL), "if_not_exists");
	json_object *const volumes = document_add_array(arguments, "volumes");
	struct sources sources;
	json_object *reports;
	int result = read_sources(rpc, volume_ids, count, name, &sources) ?:
		     claims_take(rpc, name) ?: owned_list_named(rpc, name, taken);

	if (result)
		return result;
	for (size_t i = 0; i < count; i++)
		document_add_text(volumes, NULL, sources.snapshot_ids[i]);
	result = taken->count ? check_same(rpc, &sources, taken) : prepare_sources(rpc, &sources);
	result = result ?: driver_call(rpc, "volume.snapshot", arguments, &reports);
	*taken = (struct owned_list){ rpc_allocate(rpc, count * sizeof(*taken->all)), count };
	for (size_t i = 0; i < count && !result; i++)
		taken->all[i] = (struct owned){ sources.snapshot_ids[i], document_at(reports, i) };
	return result;
}

int snapshots_create(struct rpc *rpc, const void *message)
{
	const Csi__CreateSnapshot *const request = message;
	Csi__SnapshotEntry reply = CSI__SNAPSHOT_ENTRY__INIT;
	struct owned_list taken;
	const int result = ids_check_name(rpc, request->name) ?:
			   parameters_refuse_any(rpc, PAIRS(request, parameters)) ?:
			   take(rpc, ids_name_snapshot(rpc, IDS_SNAPSHOT, request->name),
				&request->source_volume_id, 1, &taken);

	if (result)
		return result;
	reply.snapshot = describe_snapshot(rpc, taken.all);
	return rpc_reply(rpc, &reply);
}

int snapshots_delete(struct rpc *rpc, const void *message)
{
	const Csi__Reference *const request = message;
	const char *const name = ids_snapshot(request->id);
	struct owned snapshot;
	const int result = ids_require(rpc, "snapshot_id", request->id) ?: claims_take(rpc, name) ?:
			   owned_find(rpc, request->id, ID_SNAPSHOT, &snapshot);

	if (result)
		return result == GRPC_NOT_FOUND ? 0 : result;
	if (text_starts_with(name, IDS_GROUP))
		return rpc_fail(rpc, GRPC_INVALID_ARGUMENT,
				"the snapshot is one of a group; delete the group");
	if (!text_starts_with(name, IDS_SNAPSHOT))
		return rpc_fail(rpc, GRPC_FAILED_PRECONDITION,
				"shale-csi did not take this snapshot; use 'shale volume remove'");
	return owned_remove(rpc, request->id);
}

static int reply_with_group(struct rpc *rpc, const struct owned_list *members)
{
	Csi__GroupEntry reply = CSI__GROUP_ENTRY__INIT;
	Csi__Group group = CSI__GROUP__INIT;

	for (size_t i = 0; i < members->count; i++) {
		Csi__Snapshot *const snapshot = describe_snapshot(rpc, &members->all[i]);

		RPC_APPEND(rpc, &group, snapshots, snapshot);
		group.id = snapshot->group_id;
		group.created = snapshot->created;
	}
	group.ready = true;
	reply.group = &group;
	return rpc_reply(rpc, &reply);
}

int snapshots_create_group(struct rpc *rpc, const void *message)
{
	const Csi__CreateGroup *const request = message;
	struct owned_list taken;

	return ids_check_name(rpc, request->name) ?:
	       parameters_refuse_any(rpc, PAIRS(request, parameters)) ?:
	       take(rpc, ids_name_snapshot(rpc, IDS_GROUP, request->name),
		    request->source_volume_ids, request->n_source_volume_ids, &taken) ?:
	       reply_with_group(rpc, &taken);
}

static bool is_listed(const Csi__GroupReference *request, const char *id)
{
	for (size_t i = 0; i < request->n_snapshot_ids; i++)
		if (strcmp(request->snapshot_ids[i], id) == 0)
			return true;
	return false;
}

/* The list may be left out. After a deletion that was cut off, it has more than the group. */
static int check_list(struct rpc *rpc, const Csi__GroupReference *request,
		      const struct owned_list *members, bool may_have_more)
{
	bool matches = may_have_more || request->n_snapshot_ids == members->count;

	for (size_t i = 0; i < members->count && matches; i++)
		matches = is_listed(request, members->all[i].id);
	for (size_t i = 0; i < request->n_snapshot_ids && matches; i++)
		matches = !strcmp(describe_group_id(rpc, request->snapshot_ids[i]), request->id);
	if (matches || !request->n_snapshot_ids)
		return 0;
	return rpc_fail(rpc, GRPC_INVALID_ARGUMENT, "snapshot_ids are not those of the group");
}

/* A pool that is stopped lists nothing, so it is asked for first. */
static int find_group(struct rpc *rpc, const char *id, struct owned_list *members)
{
	json_object *pool;
	int result = ids_require(rpc, "group_snapshot_id", id);

	if (!result && ids_kind(id) != ID_GROUP)
		result = GRPC_NOT_FOUND;
	result = result ?: claims_take(rpc, ids_snapshot(id)) ?:
		 driver_find_pool(rpc, ids_pool(rpc, id), &pool) ?:
		 owned_list_named(rpc, ids_snapshot(id), members);
	if (result == GRPC_NOT_FOUND ||
	    (!result &&
	     (!members->count || strcmp(describe_group_id(rpc, members->all->id), id) != 0)))
		return rpc_fail(rpc, GRPC_NOT_FOUND, "shale-csi has no group '%.128s' on node %s",
				id, driver_settings.node_id);
	return result;
}

int snapshots_get_group(struct rpc *rpc, const void *message)
{
	const Csi__GroupReference *const request = message;
	struct owned_list members;

	return find_group(rpc, request->id, &members) ?: check_list(rpc, request, &members, false) ?:
	       reply_with_group(rpc, &members);
}

/* So that a group is not left with only its busy members. */
static int check_unused(struct rpc *rpc, const struct owned_list *members)
{
	for (size_t i = 0; i < members->count; i++) {
		json_object *const report = members->all[i].report;

		if (document_length(document_get(report, "holds")) ||
		    document_number(report, "clients") || document_get(report, "via"))
			return rpc_fail(rpc, GRPC_FAILED_PRECONDITION, "%s is held or in use",
					document_text(report, "name"));
	}
	return 0;
}

int snapshots_delete_group(struct rpc *rpc, const void *message)
{
	const Csi__GroupReference *const request = message;
	struct owned_list members;
	int result = find_group(rpc, request->id, &members);

	if (result)
		return result == GRPC_NOT_FOUND ? 0 : result;
	result = check_list(rpc, request, &members, true) ?: check_unused(rpc, &members);
	for (size_t i = 0; i < members.count && !result; i++)
		result = owned_remove(rpc, members.all[i].id);
	return result;
}
