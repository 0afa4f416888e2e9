/* Staging and publishing, and their reverse. */
#include <string.h>
#include <sys/mount.h>

#include "csi/host/blockdev.h"
#include "csi/services/services.h"
#include "csi/volumes/claims.h"
#include "csi/volumes/keys.h"
#include "csi/volumes/staging.h"

/* Two volumes must not race for one mount point. */
static int take_path(struct rpc *rpc, const char *path, enum grpc_code no_folder,
		     const char **resolved)
{
	return usage_resolve(rpc, path, no_folder, resolved) ?: claims_take(rpc, *resolved);
}

static int take_usable(struct rpc *rpc, const char *id, struct usage *usage)
{
	const int result = usage_take(rpc, id, usage);

	if (!result && *owned_tag(&usage->volume, TAG_UNFINISHED))
		return rpc_fail(rpc, GRPC_FAILED_PRECONDITION, "CreateVolume has not finished");
	return result;
}

static int check_same(struct rpc *rpc, const struct mount_entry *mount, const struct access *access,
		      unsigned long flags)
{
	const char *const difference = staging_compare(rpc, mount, access, flags);

	if (!difference)
		return 0;
	return rpc_fail(rpc, GRPC_ALREADY_EXISTS, "the volume is there already, and is %s",
			difference);
}

/* Unlocking resumes a device that has been paused since the daemon restarted. */
static int stage_again(struct rpc *rpc, struct usage *usage, const struct mount_entry *staged,
		       const struct access *access, struct pairs secrets)
{
	int result = check_same(rpc, staged, access, access->options.flags);

	if (!result && document_flag(usage->volume.report, "locked"))
		result = keys_unlock(rpc, secrets, &usage->volume);
	return result ?: staging_complete(rpc, usage, access);
}

int publish_stage(struct rpc *rpc, const void *message)
{
	const Csi__Stage *const request = message;
	struct access access;
	struct usage usage;
	const char *path;
	int result = ids_require(rpc, "volume_id", request->volume_id) ?:
		     ids_require(rpc, "staging_target_path", request->staging_path) ?:
		     access_read(rpc, request->capability, GRPC_FAILED_PRECONDITION, &access) ?:
		     take_usable(rpc, request->volume_id, &usage) ?:
		     take_path(rpc, request->staging_path, GRPC_FAILED_PRECONDITION, &path);

	if (!result && usage_is_cut_off(rpc, &usage))
		result = staging_unmount(rpc, &usage, path);
	if (result)
		return result;

	const struct mount_entry *const staged = usage_staged_at(rpc, &usage, path);

	if (staged)
		return stage_again(rpc, &usage, staged, &access, PAIRS(request, secrets));
	if (usage.mounts->count)
		return rpc_fail(rpc, GRPC_FAILED_PRECONDITION, "the volume is in use at %s",
				usage.mounts->all->path);
	return staging_set_up(rpc, &usage, path, &access, PAIRS(request, secrets));
}

struct withdrawal {
	struct usage usage;
	const char *path; /* NULL if its folder is gone */
	int finding;	  /* what came of asking the daemon for the volume */
	const char *explanation;
};

/* A workload must be able to end though the daemon is away, or the volume is gone. */
static int begin_withdrawal(struct rpc *rpc, const Csi__AtPath *request, const char *field,
			    struct withdrawal *withdrawal)
{
	struct owned *const volume = &withdrawal->usage.volume;
	int result = ids_require(rpc, "volume_id", request->volume_id) ?:
		     ids_require(rpc, field, request->path) ?: claims_take(rpc, request->volume_id);

	if (result)
		return result;
	withdrawal->finding = owned_find(rpc, request->volume_id, ID_VOLUME, volume);
	withdrawal->explanation = rpc_format(rpc, "%s", rpc_explanation(rpc));
	if (withdrawal->finding && (volume->report || !ids_is_plausible(volume->id)))
		return withdrawal->finding;
	result = take_path(rpc, request->path, GRPC_NOT_FOUND, &withdrawal->path);
	if (result == GRPC_NOT_FOUND)
		withdrawal->path = NULL;
	else if (result)
		return result;
	return usage_survey(rpc, &withdrawal->usage);
}

static int report_finding(struct rpc *rpc, const struct withdrawal *withdrawal)
{
	return rpc_fail(rpc, withdrawal->finding, "%s", withdrawal->explanation);
}

int publish_unstage(struct rpc *rpc, const void *message)
{
	struct withdrawal withdrawal;
	struct usage *const usage = &withdrawal.usage;
	int result = begin_withdrawal(rpc, message, "staging_target_path", &withdrawal);

	if (result)
		return result;
	/* Without the daemon, the last unmount would wait for a device that is paused. */
	if (withdrawal.finding && (withdrawal.finding != GRPC_NOT_FOUND || !usage->mounts->count))
		return report_finding(rpc, &withdrawal);
	if (withdrawal.path)
		result = staging_unmount(rpc, usage, withdrawal.path);
	return result ?: withdrawal.finding ? 0 : staging_release(rpc, usage);
}

int publish_withdraw(struct rpc *rpc, const void *message)
{
	struct withdrawal withdrawal;
	struct error error;
	const int result = begin_withdrawal(rpc, message, "target_path", &withdrawal);

	if (result)
		return result;

	const bool is_published = withdrawal.path && usage_at(&withdrawal.usage, withdrawal.path);

	if (withdrawal.finding == GRPC_NOT_FOUND && !is_published)
		return report_finding(rpc, &withdrawal);
	if ((is_published && mounts_remove(withdrawal.path, &error)) ||
	    (withdrawal.path && mounts_remove_point(withdrawal.path, &error)))
		return driver_fail(rpc, &error);
	return 0;
}

struct publication {
	struct usage usage;
	struct access access;
	const char *staging_path, *target_path;
	unsigned long flags;
};

/* Kubernetes does not stage again for a pod that replaces another. */
static int renew_if_cut_off(struct rpc *rpc, struct publication *publication)
{
	struct usage *const usage = &publication->usage;
	struct error error;

	if (!usage_staged_at(rpc, usage, publication->staging_path) ||
	    !usage_is_cut_off(rpc, usage))
		return 0;
	if (document_flag(usage->volume.report, "encrypted"))
		return rpc_fail(
			rpc, GRPC_FAILED_PRECONDITION,
			"the volume's device is gone; end its pods, so that it is staged again");
	if (usage_at(usage, publication->target_path) &&
	    mounts_remove(publication->target_path, &error))
		return driver_fail(rpc, &error);
	return usage_survey(rpc, usage) ?: staging_unmount(rpc, usage, publication->staging_path) ?:
	       staging_set_up(rpc, usage, publication->staging_path, &publication->access,
			      (struct pairs){ 0 });
}

static int bind_view(struct rpc *rpc, const struct publication *publication, struct error *error)
{
	const struct usage *const usage = &publication->usage;
	const char *const node = usage_view_path(rpc, usage, publication->staging_path);
	dev_t view;

	return blockdev_open_view(usage_device(rpc, usage), usage_view_name(rpc, usage), &view, error) ?:
	       mounts_make_node(node, view, error) ?:
	       mounts_bind(node, publication->target_path, publication->flags, error);
}

static int check_publishable(struct rpc *rpc, const struct publication *publication,
			     const struct mount_entry *staged)
{
	const struct mount_entry *const other = usage_elsewhere(&publication->usage, staged);
	const char *const difference = staging_compare(
		rpc, staged, &publication->access,
		publication->flags & MS_RDONLY ? staged->flags : staged->flags & ~MS_RDONLY);

	if (difference)
		return rpc_fail(rpc, GRPC_FAILED_PRECONDITION, "as it is staged, the volume is %s",
				difference);
	if (other && !publication->access.is_shared)
		return rpc_fail(
			rpc, GRPC_FAILED_PRECONDITION,
			"the volume is published at %s, and its access mode allows one user",
			other->path);
	return 0;
}

static int publish(struct rpc *rpc, const struct publication *publication)
{
	const struct usage *const usage = &publication->usage;
	const struct mount_entry *const staged =
		usage_staged_at(rpc, usage, publication->staging_path);
	const struct mount_entry *const published = usage_at(usage, publication->target_path);
	struct error error;

	if (!staged)
		return rpc_fail(rpc, GRPC_FAILED_PRECONDITION, "the volume is not staged at %s",
				publication->staging_path);
	if (published == staged)
		return rpc_fail(rpc, GRPC_INVALID_ARGUMENT, "target_path is where it is staged");
	if (published)
		return check_same(rpc, published, &publication->access,
				  publication->flags | (staged->flags & ~MS_RDONLY));
	if (check_publishable(rpc, publication, staged))
		return GRPC_FAILED_PRECONDITION;
	if (staged->is_node && publication->flags & MS_RDONLY
		    ? bind_view(rpc, publication, &error)
		    : mounts_bind(staged->path, publication->target_path, publication->flags,
				  &error))
		return driver_fail(rpc, &error);
	return 0;
}

int publish_volume(struct rpc *rpc, const void *message)
{
	const Csi__Publish *const request = message;
	struct publication publication;
	struct usage *const usage = &publication.usage;
	int result = ids_require(rpc, "volume_id", request->volume_id) ?:
		     ids_require(rpc, "target_path", request->target_path) ?:
		     access_read(rpc, request->capability, GRPC_FAILED_PRECONDITION, &publication.access) ?:
		     take_usable(rpc, request->volume_id, usage);

	if (!result && !*request->staging_path)
		return rpc_fail(rpc, GRPC_FAILED_PRECONDITION, "staging_target_path is missing");
	result = result ?: usage_resolve(rpc, request->staging_path, GRPC_FAILED_PRECONDITION,
				 &publication.staging_path) ?:
		 take_path(rpc, request->target_path, GRPC_FAILED_PRECONDITION, &publication.target_path);
	if (result)
		return result;
	publication.flags = publication.access.options.flags | (request->read_only ? MS_RDONLY : 0);
	return renew_if_cut_off(rpc, &publication) ?: publish(rpc, &publication);
}
