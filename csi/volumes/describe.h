/* Volumes, snapshots and their health, as the orchestrator is told of them. */
#pragma once

#include "csi/volumes/owned.h"

#include <csi/csi.pb-c.h>

Csi__Volume *describe_volume(struct rpc *rpc, const struct owned *volume);
Csi__Snapshot *describe_snapshot(struct rpc *rpc, const struct owned *snapshot);

/* The id of the group that the snapshot was taken with, or "". */
const char *describe_group_id(struct rpc *rpc, const char *snapshot_id);

/* As the pool sees it; `pool` is its status. */
Csi__Condition *describe_condition(struct rpc *rpc, const struct owned *volume, json_object *pool);

/* Abnormal if there is a `trouble`. */
Csi__Condition *describe_trouble(struct rpc *rpc, const char *trouble);
