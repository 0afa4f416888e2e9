#include "csi/volumes/describe.h"

#include <string.h>

#include "csi/volumes/access.h"
#include "util/text.h"

static Csi__Source *describe_source(struct rpc *rpc, const char *id)
{
	Csi__Source *const source = rpc_new_message(rpc, &csi__source__descriptor);
	Csi__Reference *const reference = rpc_new_message(rpc, &csi__reference__descriptor);

	reference->id = (char *)id;
	*(ids_kind(id) == ID_SNAPSHOT ? &source->snapshot : &source->volume) = reference;
	return source;
}

Csi__Volume *describe_volume(struct rpc *rpc, const struct owned *volume)
{
	Csi__Volume *const message = rpc_new_message(rpc, &csi__volume__descriptor);
	const char *const source = owned_tag(volume, TAG_SOURCE);

	message->id = (char *)volume->id;
	message->capacity_bytes = (int64_t)owned_bytes(volume);
	message->source = *source ? describe_source(rpc, source) : NULL;
	RPC_APPEND(rpc, message, topologies, access_topology(rpc));
	return message;
}

const char *describe_group_id(struct rpc *rpc, const char *snapshot_id)
{
	const char *const name = ids_snapshot(snapshot_id);

	if (!text_starts_with(name, IDS_GROUP))
		return "";
	return rpc_format(rpc, "%s/@%s", ids_pool(rpc, snapshot_id), name);
}

Csi__Snapshot *describe_snapshot(struct rpc *rpc, const struct owned *snapshot)
{
	Csi__Snapshot *const message = rpc_new_message(rpc, &csi__snapshot__descriptor);

	message->id = (char *)snapshot->id;
	message->source_volume_id = (char *)ids_volume(rpc, snapshot->id);
	message->group_id = (char *)describe_group_id(rpc, snapshot->id);
	message->size_bytes = (int64_t)owned_bytes(snapshot);
	message->created = rpc_new_message(rpc, &csi__time__descriptor);
	message->created->seconds = (int64_t)document_number(snapshot->report, "created");
	message->ready = true;
	return message;
}

static bool is_listed(const struct owned *volume, json_object *rows)
{
	document_for_each(row, rows)
		if (!strcmp(document_text(row, "volume"), document_text(volume->report, "name")))
			return true;
	return false;
}

static bool lacks_room(const struct owned *volume, json_object *pool)
{
	const char *const charged =
		document_text(volume->report,
			      document_get(volume->report, "cold_group") ? "cold_group" : "group");

	document_for_each(group, document_get(pool, "groups"))
		if (strcmp(document_text(group, "name"), charged) == 0)
			return document_flag(group, "full") &&
			       !document_flag(volume->report, "reserved");
	return false;
}

/* A pool is `damaged` by any volume's loss, which is no trouble for the others. */
static const char *find_trouble(struct rpc *rpc, const struct owned *volume, json_object *pool)
{
	const char *const state = document_text(pool, "state");

	if (is_listed(volume, document_get(pool, "lost")))
		return "some of its data is lost";
	if (is_listed(volume, document_get(pool, "in_doubt")))
		return "it may have lost writes";
	if (document_flag(pool, "lost_partial"))
		return "its pool has lost data, and some may be this volume's";
	if (!text_has_word("healthy damaged", state))
		return rpc_format(rpc, "its pool is %s", state);
	return lacks_room(volume, pool) ? "its pool is full, and refuses new data" : NULL;
}

Csi__Condition *describe_trouble(struct rpc *rpc, const char *trouble)
{
	Csi__Condition *const condition = rpc_new_message(rpc, &csi__condition__descriptor);

	condition->abnormal = trouble != NULL;
	condition->message = (char *)(trouble ?: "healthy");
	return condition;
}

Csi__Condition *describe_condition(struct rpc *rpc, const struct owned *volume, json_object *pool)
{
	const char *const trouble = find_trouble(rpc, volume, pool);

	return describe_trouble(
		rpc, trouble ? rpc_format(rpc, "%s; see 'shale pool status'", trouble) : NULL);
}
