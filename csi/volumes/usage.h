/*
 * A volume as this node uses it: its device, and the mounts that stage and publish it. A filesystem
 * is staged on the staging path, and a block device on a node within that folder.
 */
#pragma once

#include "csi/host/mounts.h"
#include "csi/volumes/owned.h"

struct usage {
	struct owned volume;
	const struct mount_list *mounts;
};

/* Looks at the mounts, again if need be. It needs only the volume's id, and no daemon. */
int usage_survey(struct rpc *rpc, struct usage *usage);

/* Claims the volume and surveys it. */
int usage_take(struct rpc *rpc, const char *id, struct usage *usage);

/* A path of the request, as the kernel would list it. Its folder must exist. */
int usage_resolve(struct rpc *rpc, const char *path, enum grpc_code no_folder,
		  const char **resolved);

/* These take resolved paths, and give NULL if there is no such mount. */
const struct mount_entry *usage_at(const struct usage *usage, const char *path);
const struct mount_entry *usage_staged_at(struct rpc *rpc, const struct usage *usage,
					  const char *path);

/* A mount other than `known`, which may be NULL, and its copies. */
const struct mount_entry *usage_elsewhere(const struct usage *usage,
					  const struct mount_entry *known);

/* The mount that stages or publishes it at a path of the request; or it is not found. */
int usage_find(struct rpc *rpc, const struct usage *usage, const char *path,
	       const struct mount_entry **mount);

const char *usage_device(struct rpc *rpc, const struct usage *usage);

/* Where in a staging folder the device's node is, and that of its read-only view. */
const char *usage_node_path(struct rpc *rpc, const struct usage *usage, const char *folder);
const char *usage_view_path(struct rpc *rpc, const struct usage *usage, const char *folder);
const char *usage_view_name(struct rpc *rpc, const struct usage *usage);

/* Whether its mounts have lost their device: it was detached, or was a loop of another daemon. */
bool usage_is_cut_off(struct rpc *rpc, const struct usage *usage);

/* Hands the daemon what the kernel has cached, so that a snapshot will hold it. */
int usage_flush(struct rpc *rpc, const struct usage *usage);
