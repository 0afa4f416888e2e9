#include "csi/volumes/contents.h"

#include <inttypes.h>
#include <string.h>
#include <sys/mount.h>

#include "csi/host/blockdev.h"
#include "csi/host/filesystem.h"
#include "util/text.h"

static int record(struct rpc *rpc, struct owned *volume, const char *state, const char *type)
{
	json_object *const arguments = owned_arguments(rpc, volume->id);

	if (owned_has_tag(volume, TAG_FILESYSTEM, state) && owned_has_tag(volume, TAG_TYPE, type))
		return 0;
	owned_add_tag(rpc, arguments, TAG_FILESYSTEM, state);
	owned_add_tag(rpc, arguments, TAG_TYPE, type);
	return driver_call(rpc, "volume.set", arguments, &volume->report);
}

static const char *size_text(struct rpc *rpc, const struct owned *volume)
{
	return rpc_format(rpc, "%" PRIu64, owned_bytes(volume));
}

bool contents_are_fitted(struct rpc *rpc, const struct owned *volume)
{
	return owned_has_tag(volume, TAG_FILESYSTEM, size_text(rpc, volume));
}

int contents_forget(struct rpc *rpc, struct owned *volume)
{
	return record(rpc, volume, "", "");
}

static int record_fitted(struct rpc *rpc, struct usage *usage, const char *type)
{
	struct error error;

	if (blockdev_flush(usage_device(rpc, usage), &error))
		return driver_fail(rpc, &error);
	return record(rpc, &usage->volume, size_text(rpc, &usage->volume), type);
}

/* The pool knows that, where a look for signatures would take a damaged filesystem for none. */
static int find_if_blank(struct rpc *rpc, const struct owned *volume, bool *is_blank)
{
	json_object *const arguments = owned_arguments(rpc, volume->id);
	json_object *ranges = NULL;

	document_add_number(arguments, "limit", 1);

	const int result = owned_has_tag(volume, TAG_FILESYSTEM, FILESYSTEM_MAKING)
				   ? 0
				   : driver_call(rpc, "volume.diff", arguments, &ranges);

	*is_blank = !result && !document_length(ranges);
	return result;
}

static int format(struct rpc *rpc, struct usage *usage, const struct access *access,
		  const char *type)
{
	struct error error;

	if (owned_bytes(&usage->volume) < access->least_bytes)
		return rpc_fail(rpc, GRPC_FAILED_PRECONDITION,
				"%s needs a volume of %" PRIu64 " MiB; grow this one", type,
				(uint64_t)(access->least_bytes / MIB));

	const int result = record(rpc, &usage->volume, FILESYSTEM_MAKING, "");

	if (result)
		return result;
	if (filesystem_make(usage_device(rpc, usage), type, &error))
		return driver_fail(rpc, &error);
	return record_fitted(rpc, usage, type);
}

static int identify(struct rpc *rpc, const struct usage *usage, const char *wanted,
		    const char **type)
{
	char *const found = rpc_allocate(rpc, FILESYSTEM_TYPE_BYTES);
	struct error error;

	*type = found;
	if (filesystem_identify(usage_device(rpc, usage), found, &error))
		return driver_fail(rpc, &error);
	if (*found && text_has_word(*wanted ? wanted : "ext4 xfs", found))
		return 0;
	return rpc_fail(rpc, GRPC_FAILED_PRECONDITION,
			"the volume holds %s, and not %s; shale-csi formats only an empty one",
			*found ? found : "data of no known kind", *wanted ? wanted : "ext4 or xfs");
}

/* If this stops half way, the next call that takes the volume goes back to the guard. */
static int grow_unmounted(struct rpc *rpc, struct usage *usage, const char *type)
{
	struct error error;
	const int result = owned_take_scratch(rpc, owned_guard_id(rpc, &usage->volume))
				   ?: record(rpc, &usage->volume, FILESYSTEM_GROWING, type);

	if (result)
		return result;
	if (filesystem_grow_unmounted(usage_device(rpc, usage), &error))
		return driver_fail(rpc, &error);
	return record_fitted(rpc, usage, type);
}

int contents_prepare(struct rpc *rpc, struct usage *usage, const struct access *access,
		     const char **type)
{
	bool is_blank;
	int result = find_if_blank(rpc, &usage->volume, &is_blank);

	*type = *access->filesystem ? access->filesystem : "ext4";
	if (is_blank)
		return format(rpc, usage, access, *type);
	result = result ?: identify(rpc, usage, access->filesystem, type);
	if (result || filesystem_can_grow_mounted(*type))
		return result;
	/* Going back to a guard would lose what another mount has written since. */
	if (!(access->options.flags & MS_RDONLY) && !contents_are_fitted(rpc, &usage->volume) &&
	    blockdev_is_free(usage_device(rpc, usage)))
		result = grow_unmounted(rpc, usage, *type);
	return result ?: owned_remove(rpc, owned_guard_id(rpc, &usage->volume));
}

static const struct mount_entry *find_writable(const struct usage *usage)
{
	for (size_t i = 0; i < usage->mounts->count; i++)
		if (!usage->mounts->all[i].is_part && !(usage->mounts->all[i].flags & MS_RDONLY))
			return &usage->mounts->all[i];
	return NULL;
}

int contents_grow(struct rpc *rpc, struct usage *usage)
{
	const struct mount_entry *const mount = find_writable(usage);
	struct error error;

	if (contents_are_fitted(rpc, &usage->volume))
		return 0;
	if (!mount)
		return rpc_fail(
			rpc, GRPC_FAILED_PRECONDITION,
			"the filesystem is read-only; it grows when it is next staged for writing");
	if (!filesystem_can_grow_mounted(mount->type))
		return rpc_fail(rpc, GRPC_FAILED_PRECONDITION,
				"without CAP_SYS_RESOURCE, %s grows only when it is next staged",
				mount->type);
	if (filesystem_grow_mounted(usage_device(rpc, usage), mount->type, mount->path, &error))
		return driver_fail(rpc, &error);
	filesystem_flush(mount->path);
	return record_fitted(rpc, usage, mount->type);
}
