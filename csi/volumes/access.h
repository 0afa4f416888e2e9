/* How a volume is to be used, where, and how large it is to be. */
#pragma once

#include "csi/host/mounts.h"
#include "csi/volumes/parameters.h"

struct access {
	bool is_block;
	bool is_shared;		/* by several workloads of the node */
	const char *filesystem; /* "" for whichever it has, or else ext4 */
	struct mount_options options;
	uint64_t least_bytes;
};

/*
 * Something that is missing is an invalid argument. What the driver cannot give fails with the
 * code `unsupported`, which differs from call to call.
 */
int access_read(struct rpc *rpc, const Csi__Capability *capability, enum grpc_code unsupported,
		struct access *access);

/* The same for a list. It gives the size that all of them need. */
int access_read_all(struct rpc *rpc, Csi__Capability *const *capabilities, size_t count,
		    enum grpc_code unsupported, uint64_t *least_bytes);

/* NULL if a volume that exists can be used in all these ways, which have been read; or why not. */
const char *access_compare(struct rpc *rpc, Csi__Capability *const *capabilities, size_t count,
			   const struct owned *volume);

/* For a call that may leave the capability out. */
int access_check_optional(struct rpc *rpc, Csi__Capability *capability, const struct owned *volume);

/* These take NULL for a range that allows anything. */
int access_check_range(struct rpc *rpc, const Csi__Range *range);
bool access_range_allows(const Csi__Range *range, uint64_t bytes);

/* The smallest size in the range, and not under `least_bytes`; in whole blocks if it can be. */
int access_choose_size(struct rpc *rpc, const Csi__Range *range, uint64_t least_bytes,
		       uint64_t sector_bytes, uint64_t *bytes);

/* Up to the range; a volume that is larger stays as it is. */
int access_grow(struct rpc *rpc, const Csi__Range *range, struct owned *volume);

Csi__Topology *access_topology(struct rpc *rpc);
bool access_includes_node(struct rpc *rpc, const Csi__Topology *topology);
