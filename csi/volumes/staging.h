/* Attaching a volume and mounting it on its staging path, and the reverse. Paths are resolved. */
#pragma once

#include "csi/volumes/access.h"
#include "csi/volumes/usage.h"

/* The volume is not mounted anywhere. A final failure leaves it detached. */
int staging_set_up(struct rpc *rpc, struct usage *usage, const char *path,
		   const struct access *access, struct pairs secrets);

/* Does what an earlier attempt may have left undone after it had mounted. */
int staging_complete(struct rpc *rpc, struct usage *usage, const struct access *access);

/* Removes the mount and the nodes at the path. Refused while the volume is published. */
int staging_unmount(struct rpc *rpc, struct usage *usage, const char *path);

/* Detaches and locks it, unless it is mounted. */
int staging_release(struct rpc *rpc, struct usage *usage);

/* NULL if the mount is what these flags and this access would have made, or how it differs. */
const char *staging_compare(struct rpc *rpc, const struct mount_entry *mount,
			    const struct access *access, unsigned long flags);
