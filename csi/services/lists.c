/* Lists of volumes and snapshots. A page's token is the id to go on from, which need not last. */
#include <string.h>

#include "csi/services/services.h"
#include "csi/volumes/describe.h"

static int check_paging(struct rpc *rpc, const Csi__List *request, enum id_kind kind)
{
	if (request->max_entries < 0)
		return rpc_fail(rpc, GRPC_INVALID_ARGUMENT, "max_entries may not be negative");
	if (*request->starting_token && ids_kind(request->starting_token) != kind)
		return rpc_fail(rpc, GRPC_ABORTED, "starting_token is not one that shale-csi gave");
	return 0;
}

/* Cuts the list down to the page, and returns the token of the next. */
static char *choose_page(const Csi__List *request, struct owned_list *list)
{
	size_t kept = 0;

	for (size_t i = 0; i < list->count; i++) {
		const struct owned each = list->all[i];

		if (owned_is_scratch(&each) || strcmp(each.id, request->starting_token) < 0)
			continue;
		if (request->max_entries && kept == (size_t)request->max_entries) {
			list->count = kept;
			return (char *)each.id;
		}
		list->all[kept++] = each;
	}
	list->count = kept;
	return "";
}

/* `pool` is the status that the entry before needed, or NULL. */
static int fill_entry(struct rpc *rpc, const struct owned *volume, json_object **pool,
		      Csi__VolumeEntry *entry)
{
	const char *const uuid = ids_pool(rpc, volume->id);
	const int result = strcmp(document_text(*pool, "uuid"), uuid) != 0
				   ? driver_find_pool(rpc, uuid, pool)
				   : 0;

	if (result)
		return result;
	entry->volume = describe_volume(rpc, volume);
	entry->status = rpc_new_message(rpc, &csi__volume_entry__status__descriptor);
	entry->status->condition = describe_condition(rpc, volume, *pool);
	return 0;
}

int lists_volumes(struct rpc *rpc, const void *message)
{
	Csi__VolumeList reply = CSI__VOLUME_LIST__INIT;
	json_object *pool = NULL;
	struct owned_list list;
	int result =
		check_paging(rpc, message, ID_VOLUME) ?: owned_list(rpc, "volume", NULL, &list);

	if (result)
		return result;
	reply.next_token = choose_page(message, &list);
	for (size_t i = 0; i < list.count && !result; i++) {
		Csi__VolumeEntry *const entry =
			rpc_new_message(rpc, &csi__volume_entry__descriptor);

		result = fill_entry(rpc, &list.all[i], &pool, entry);
		RPC_APPEND(rpc, &reply, entries, entry);
	}
	return result ?: rpc_reply(rpc, &reply);
}

int lists_get_volume(struct rpc *rpc, const void *message)
{
	const Csi__Reference *const request = message;
	Csi__VolumeEntry reply = CSI__VOLUME_ENTRY__INIT;
	json_object *pool = NULL;
	struct owned volume;

	return ids_require(rpc, "volume_id", request->id) ?:
	       owned_find(rpc, request->id, ID_VOLUME, &volume) ?:
	       fill_entry(rpc, &volume, &pool, &reply) ?: rpc_reply(rpc, &reply);
}

static int find_snapshots(struct rpc *rpc, const Csi__List *request, struct owned_list *list)
{
	const char *const source = *request->source_volume_id ? request->source_volume_id : NULL;

	if (!*request->snapshot_id)
		return owned_list(rpc, "snapshot", source, list);
	list->all = rpc_allocate(rpc, sizeof(*list->all));

	const int result = owned_find(rpc, request->snapshot_id, ID_SNAPSHOT, list->all);

	list->count = !result && (!source || !strcmp(source, ids_volume(rpc, list->all->id)));
	return result == GRPC_NOT_FOUND ? 0 : result;
}

int lists_snapshots(struct rpc *rpc, const void *message)
{
	Csi__SnapshotList reply = CSI__SNAPSHOT_LIST__INIT;
	struct owned_list list;
	const int result =
		check_paging(rpc, message, ID_SNAPSHOT) ?: find_snapshots(rpc, message, &list);

	if (result)
		return result;
	reply.next_token = choose_page(message, &list);
	for (size_t i = 0; i < list.count; i++) {
		Csi__SnapshotEntry *const entry =
			rpc_new_message(rpc, &csi__snapshot_entry__descriptor);

		entry->snapshot = describe_snapshot(rpc, &list.all[i]);
		RPC_APPEND(rpc, &reply, entries, entry);
	}
	return rpc_reply(rpc, &reply);
}
