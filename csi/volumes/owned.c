#include "csi/volumes/owned.h"

#include <stdlib.h>
#include <string.h>

#include "csi/volumes/claims.h"
#include "util/text.h"

const char *owned_tag(const struct owned *owned, const char *key)
{
	return document_text(document_get(owned->report, "tags"), key);
}

bool owned_has_tag(const struct owned *owned, const char *key, const char *value)
{
	return strcmp(owned_tag(owned, key), value) == 0;
}

uint64_t owned_bytes(const struct owned *owned)
{
	return document_number(owned->report, "size");
}

bool owned_is_scratch(const struct owned *snapshot)
{
	return text_starts_with(ids_snapshot(snapshot->id), IDS_SCRATCH);
}

/* Whether the report is that of the driver's volume with this id, or of a snapshot of it. */
static bool is_ours(struct rpc *rpc, const struct owned *owned)
{
	return owned_has_tag(owned, TAG_ID, ids_volume(rpc, owned->id));
}

json_object *owned_arguments(struct rpc *rpc, const char *id)
{
	return driver_arguments(rpc, "volume", id);
}

int owned_refresh(struct rpc *rpc, struct owned *owned)
{
	return driver_call(rpc, "volume.show", owned_arguments(rpc, owned->id), &owned->report);
}

int owned_find(struct rpc *rpc, const char *id, enum id_kind kind, struct owned *found)
{
	*found = (struct owned){ .id = id };

	const int result = ids_kind(id) == kind ? owned_refresh(rpc, found) : GRPC_NOT_FOUND;

	if (result == GRPC_NOT_FOUND ||
	    (!result && (!is_ours(rpc, found) || owned_is_scratch(found))))
		return rpc_fail(rpc, GRPC_NOT_FOUND, "shale-csi has no %s '%.128s' on node %s",
				kind == ID_VOLUME ? "volume" : "snapshot", id,
				driver_settings.node_id);
	return result;
}

const char *owned_guard_id(struct rpc *rpc, const struct owned *volume)
{
	return rpc_format(rpc, "%s@" IDS_SCRATCH "guard", volume->id);
}

/* A clone has no guard if it only inherited the tag. */
int owned_undo_growth(struct rpc *rpc, struct owned *volume)
{
	if (!owned_has_tag(volume, TAG_FILESYSTEM, FILESYSTEM_GROWING))
		return 0;

	const char *const guard = owned_guard_id(rpc, volume);
	const int result =
		owned_detach(rpc, volume->id)
			?: driver_call(rpc, "volume.rollback", owned_arguments(rpc, guard), NULL);

	if (result && result != GRPC_NOT_FOUND)
		return result;
	return owned_set_tag(rpc, volume, TAG_FILESYSTEM, "") ?: owned_remove(rpc, guard);
}

int owned_take(struct rpc *rpc, const char *id, struct owned *volume)
{
	const int result = claims_take(rpc, id) ?: owned_find(rpc, id, ID_VOLUME, volume);

	return result ?: owned_undo_growth(rpc, volume);
}

/* Puts the pool's UUID in place of its name. NULL if the pool was not there a moment ago. */
static const char *id_of(struct rpc *rpc, json_object *pools, const char *name)
{
	const size_t length = strcspn(name, "/");

	document_for_each(pool, pools) {
		const char *const pool_name = document_text(pool, "name");

		if (strlen(pool_name) == length && text_starts_with(name, pool_name))
			return rpc_format(rpc, "%s%s", document_text(pool, "uuid"), name + length);
	}
	return NULL;
}

static int compare_ids(const void *a, const void *b)
{
	return strcmp(((const struct owned *)a)->id, ((const struct owned *)b)->id);
}

int owned_list(struct rpc *rpc, const char *type, const char *id, struct owned_list *list)
{
	json_object *const arguments = driver_arguments(rpc, "type", type);
	json_object *pools, *reports;

	*list = (struct owned_list){ 0 };
	if (id && ids_kind(id) != ID_VOLUME)
		return 0;
	if (id)
		document_add_text(arguments, "volume", id);
	document_add_text(document_add_array(arguments, "tags"), NULL, TAG_ID);

	const int result = driver_call(rpc, "pool.list", NULL, &pools)
				   ?: driver_call(rpc, "volume.list", arguments, &reports);

	if (result)
		return result == GRPC_NOT_FOUND ? 0 : result;
	list->all = rpc_allocate(rpc, document_length(reports) * sizeof(*list->all));
	document_for_each(report, reports) {
		const struct owned each = { id_of(rpc, pools, document_text(report, "name")),
					    report };

		if (each.id && is_ours(rpc, &each))
			list->all[list->count++] = each;
	}
	qsort(list->all, list->count, sizeof(*list->all), compare_ids);
	return 0;
}

int owned_list_ids(struct rpc *rpc, const char ***ids, size_t *count)
{
	json_object *pools, *names;
	const int result = driver_call(rpc, "pool.list", NULL, &pools)
				   ?: driver_call(rpc, "volume.names", NULL, &names);

	*count = 0;
	if (result)
		return result;
	*ids = rpc_allocate(rpc, document_length(names) * sizeof(**ids));
	document_for_each(name, names)
		if (((*ids)[*count] = id_of(rpc, pools, document_text(name, "name"))))
			++*count;
	return 0;
}

int owned_list_named(struct rpc *rpc, const char *name, struct owned_list *list)
{
	const char **ids;
	size_t count;
	int result = owned_list_ids(rpc, &ids, &count);

	*list = (struct owned_list){ .all = rpc_allocate(rpc, count * sizeof(*list->all)) };
	for (size_t i = 0; i < count && !result; i++) {
		if (strcmp(ids_snapshot(ids[i]), name) != 0)
			continue;
		result = owned_find(rpc, ids[i], ID_SNAPSHOT, &list->all[list->count]);
		list->count += !result;
		result = result == GRPC_NOT_FOUND ? 0 : result;
	}
	qsort(list->all, list->count, sizeof(*list->all), compare_ids);
	return result;
}

void owned_add_tag(struct rpc *rpc, json_object *arguments, const char *key, const char *value)
{
	document_add_text(document_get(arguments, "tags") ?: document_add_array(arguments, "tags"),
			  NULL, rpc_format(rpc, "%s=%s", key, value));
}

int owned_set_tag(struct rpc *rpc, struct owned *volume, const char *key, const char *value)
{
	json_object *const arguments = owned_arguments(rpc, volume->id);

	owned_add_tag(rpc, arguments, key, value);
	return driver_call(rpc, "volume.set", arguments, &volume->report);
}

/* The same size is sent again, since it may be on show before it is durable. */
int owned_grow(struct rpc *rpc, struct owned *volume, uint64_t bytes)
{
	json_object *const arguments = owned_arguments(rpc, volume->id);

	if (bytes < owned_bytes(volume))
		return 0;
	document_add_number(arguments, "size", bytes);
	return driver_call(rpc, "volume.resize", arguments, &volume->report);
}

int owned_detach(struct rpc *rpc, const char *id)
{
	return driver_call(rpc, "volume.detach",
			   driver_flagged(owned_arguments(rpc, id), "if_exists"), NULL);
}

int owned_remove(struct rpc *rpc, const char *id)
{
	return driver_call(rpc, "volume.remove",
			   driver_flagged(owned_arguments(rpc, id), "if_exists"), NULL);
}

int owned_take_scratch(struct rpc *rpc, const char *id)
{
	return owned_remove(rpc, id)
		       ?: driver_call(rpc, "volume.snapshot", owned_arguments(rpc, id), NULL);
}
