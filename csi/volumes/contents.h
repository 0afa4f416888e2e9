/*
 * The filesystem in a volume that is attached. A tag marks each step that a crash could leave half
 * done, and a volume is formatted only if nothing was ever written to it but a part of that.
 */
#pragma once

#include "csi/volumes/access.h"
#include "csi/volumes/usage.h"

/* Formats it if it is blank, and gives its type. Grows it, if that cannot wait for the mount. */
int contents_prepare(struct rpc *rpc, struct usage *usage, const struct access *access,
		     const char **type);

/* Whether the filesystem fills the volume, as far as the driver knows. */
bool contents_are_fitted(struct rpc *rpc, const struct owned *volume);

/* Grows it while it is mounted. */
int contents_grow(struct rpc *rpc, struct usage *usage);

/* Before it is written as a block device, which may put anything there. */
int contents_forget(struct rpc *rpc, struct owned *volume);
