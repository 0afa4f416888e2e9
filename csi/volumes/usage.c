#include "csi/volumes/usage.h"

#include <string.h>

#include "csi/host/blockdev.h"
#include "csi/host/filesystem.h"

const char *usage_view_name(struct rpc *rpc, const struct usage *usage)
{
	return rpc_format(rpc, "shale-csi-%s", ids_digest(rpc, usage->volume.id));
}

const char *usage_node_path(struct rpc *rpc, const struct usage *usage, const char *folder)
{
	return rpc_format(rpc, "%s/%s", folder, usage_view_name(rpc, usage));
}

const char *usage_view_path(struct rpc *rpc, const struct usage *usage, const char *folder)
{
	return rpc_format(rpc, "%s-ro", usage_node_path(rpc, usage, folder));
}

const char *usage_device(struct rpc *rpc, const struct usage *usage)
{
	return rpc_format(rpc, "%s/%s", driver_settings.dev_folder,
			  document_text(usage->volume.report, "name"));
}

static void free_mounts(void *list)
{
	mounts_free(list);
}

int usage_survey(struct rpc *rpc, struct usage *usage)
{
	const struct mount_search search = { driver_settings.dev_folder, ids_name(usage->volume.id),
					     usage_view_name(rpc, usage) };
	struct mount_list *const list = rpc_allocate(rpc, sizeof(*list));
	struct error error;

	usage->mounts = list;
	rpc_defer(rpc, free_mounts, list);
	return mounts_find(&search, list, &error) ? driver_fail(rpc, &error) : 0;
}

int usage_take(struct rpc *rpc, const char *id, struct usage *usage)
{
	return owned_take(rpc, id, &usage->volume) ?: usage_survey(rpc, usage);
}

int usage_resolve(struct rpc *rpc, const char *path, enum grpc_code no_folder,
		  const char **resolved)
{
	char *const buffer = rpc_allocate(rpc, PATH_MAX);
	struct error error;
	const int result = mounts_resolve(path, buffer, &error);

	*resolved = buffer;
	if (result == -ENOENT)
		return rpc_fail(rpc, no_folder, "%s", error.text);
	return result ? driver_fail(rpc, &error) : 0;
}

const struct mount_entry *usage_at(const struct usage *usage, const char *path)
{
	for (size_t i = 0; i < usage->mounts->count; i++)
		if (strcmp(usage->mounts->all[i].path, path) == 0)
			return &usage->mounts->all[i];
	return NULL;
}

const struct mount_entry *usage_staged_at(struct rpc *rpc, const struct usage *usage,
					  const char *path)
{
	return usage_at(usage, path) ?: usage_at(usage, usage_node_path(rpc, usage, path));
}

const struct mount_entry *usage_elsewhere(const struct usage *usage,
					  const struct mount_entry *known)
{
	for (size_t i = 0; i < usage->mounts->count; i++)
		if (!known || usage->mounts->all[i].site != known->site)
			return &usage->mounts->all[i];
	return NULL;
}

int usage_find(struct rpc *rpc, const struct usage *usage, const char *path,
	       const struct mount_entry **mount)
{
	const char *resolved;

	*mount = usage_resolve(rpc, path, GRPC_NOT_FOUND, &resolved)
			 ? NULL
			 : usage_staged_at(rpc, usage, resolved);
	if (*mount)
		return 0;
	return rpc_fail(rpc, GRPC_NOT_FOUND, "the volume is not staged or published at %.200s",
			path);
}

static bool is_mounted_from(const struct usage *usage, dev_t device)
{
	for (size_t i = 0; i < usage->mounts->count; i++)
		if (usage->mounts->all[i].device == device)
			return true;
	return false;
}

/* Only a loop device is read. The other routes pause, and so would the read. */
bool usage_is_cut_off(struct rpc *rpc, const struct usage *usage)
{
	const char *const via = document_text(usage->volume.report, "via");

	if (!usage->mounts->count)
		return false;
	if (!*via || !is_mounted_from(usage, blockdev_number(usage_device(rpc, usage))))
		return true;
	return !strcmp(via, "loop") && !blockdev_answers(usage_device(rpc, usage));
}

int usage_flush(struct rpc *rpc, const struct usage *usage)
{
	const struct mount_entry *const mount = usage_elsewhere(usage, NULL);
	struct error error;

	if (!mount || document_flag(usage->volume.report, "locked") || usage_is_cut_off(rpc, usage))
		return 0;
	if (!mount->is_node)
		filesystem_flush(mount->path);
	return blockdev_flush(usage_device(rpc, usage), &error) ? driver_fail(rpc, &error) : 0;
}
