#include "csi/volumes/staging.h"

#include <string.h>
#include <sys/mount.h>

#include "csi/host/blockdev.h"
#include "csi/host/filesystem.h"
#include "csi/volumes/contents.h"
#include "csi/volumes/keys.h"

/* What the kernel lists just as it was asked for. */
#define COMPARED_FLAGS (MS_NOSUID | MS_NODEV | MS_NOEXEC | MS_NODIRATIME)

const char *staging_compare(struct rpc *rpc, const struct mount_entry *mount,
			    const struct access *access, unsigned long flags)
{
	if (mount->is_node != access->is_block)
		return mount->is_node ? "a block device" : "a filesystem";
	if (*access->filesystem && strcmp(access->filesystem, mount->type) != 0)
		return rpc_format(rpc, "formatted as %s", mount->type);
	if ((mount->flags ^ flags) & MS_RDONLY)
		return mount->flags & MS_RDONLY ? "read-only" : "writable";
	if (!mount->is_node && (mount->flags ^ flags) & COMPARED_FLAGS)
		return "mounted with other options";
	return NULL;
}

/* What a workload puts in a volume is not for this host's LVM or md. */
static int attach_via(struct rpc *rpc, struct owned *volume, const char *via)
{
	json_object *const arguments = driver_flagged(owned_arguments(rpc, volume->id), "no_scan");

	document_add_text(arguments, "via", via);
	return driver_call(rpc, "volume.attach", arguments, &volume->report);
}

/* Where only NBD can follow a growth, that comes first. */
static int attach(struct rpc *rpc, struct owned *volume)
{
	if (!driver_settings.via && !blockdev_ublk_grows() && !attach_via(rpc, volume, "nbd"))
		return 0;
	return attach_via(rpc, volume, driver_settings.via ?: "auto");
}

static int mount_node(struct rpc *rpc, struct usage *usage, const char *path,
		      const struct access *access, dev_t device)
{
	const char *const node = usage_node_path(rpc, usage, path);
	const unsigned long flags = access->options.flags;
	const int result = flags & MS_RDONLY ? 0 : contents_forget(rpc, &usage->volume);
	struct error error;

	if (!result &&
	    (mounts_make_node(node, device, &error) || mounts_bind(node, node, flags, &error)))
		return driver_fail(rpc, &error);
	return result;
}

static int mount_filesystem(struct rpc *rpc, struct usage *usage, const char *path,
			    const struct access *access)
{
	const char *type;
	const int result = contents_prepare(rpc, usage, access, &type);
	struct error error;

	if (!result && mounts_add(usage_device(rpc, usage), path, type, access->options, &error))
		return driver_fail(rpc, &error);
	return result;
}

static int mount_device(struct rpc *rpc, struct usage *usage, const char *path,
			const struct access *access)
{
	const dev_t device = blockdev_number(usage_device(rpc, usage));

	if (!device)
		return rpc_fail(rpc, GRPC_FAILED_PRECONDITION,
				"%s is not a block device here; give shale-csi the host's /dev",
				usage_device(rpc, usage));
	return access->is_block ? mount_node(rpc, usage, path, access, device)
				: mount_filesystem(rpc, usage, path, access);
}

/* Kubernetes asks for no growth after it has restored a snapshot into a larger volume. */
int staging_complete(struct rpc *rpc, struct usage *usage, const struct access *access)
{
	const struct mount_entry *const mount = usage_elsewhere(usage, NULL);

	if (!mount || mount->is_node || access->options.flags & MS_RDONLY ||
	    !filesystem_can_grow_mounted(mount->type))
		return 0;
	return contents_grow(rpc, usage);
}

/* An orchestrator need not unstage after a failure, unless that was for want of the daemon. */
static int give_up(struct rpc *rpc, struct usage *usage, const char *path, int result)
{
	const char *const reason = rpc_format(rpc, "%s", rpc_explanation(rpc));
	const int tidying = usage_survey(rpc, usage) ?: staging_unmount(rpc, usage, path) ?:
			    staging_release(rpc, usage);

	return tidying == GRPC_UNAVAILABLE ? tidying : rpc_fail(rpc, result, "%s", reason);
}

int staging_set_up(struct rpc *rpc, struct usage *usage, const char *path,
		   const struct access *access, struct pairs secrets)
{
	int result = keys_unlock(rpc, secrets, &usage->volume);

	if (result)
		return result;
	result = attach(rpc, &usage->volume) ?: mount_device(rpc, usage, path, access);
	result = result ?: usage_survey(rpc, usage) ?: staging_complete(rpc, usage, access);
	return result && result != GRPC_UNAVAILABLE ? give_up(rpc, usage, path, result) : result;
}

int staging_unmount(struct rpc *rpc, struct usage *usage, const char *path)
{
	const struct mount_entry *const staged = usage_staged_at(rpc, usage, path);
	const struct mount_entry *const other = usage_elsewhere(usage, staged);
	struct error error;

	if (staged && other)
		return rpc_fail(rpc, GRPC_FAILED_PRECONDITION,
				"the volume is still published at %s", other->path);
	if (!other && blockdev_close_view(usage_view_name(rpc, usage), &error))
		return driver_fail(rpc, &error);
	if (staged && mounts_remove(staged->path, &error))
		return driver_fail(rpc, &error);
	mounts_remove_node(usage_node_path(rpc, usage, path));
	mounts_remove_node(usage_view_path(rpc, usage, path));
	return usage_survey(rpc, usage);
}

int staging_release(struct rpc *rpc, struct usage *usage)
{
	struct owned *const volume = &usage->volume;

	if (usage->mounts->count)
		return 0;
	return owned_detach(rpc, volume->id) ?: owned_undo_growth(rpc, volume) ?:
	       keys_lock_if_unused(rpc, volume);
}
