/* The calls of the specification. Each can be repeated, wherever an earlier attempt was cut off. */
#pragma once

#include "csi/grpc/rpc.h"

/* Up to one with no path. */
extern const struct rpc_method services_methods[];

rpc_handler_fn identity_get_info, identity_probe, identity_get_node_info;
rpc_handler_fn identity_plugin_abilities, identity_controller_abilities, identity_group_abilities,
	identity_node_abilities;
rpc_handler_fn create_volume;
rpc_handler_fn controller_delete, controller_validate, controller_expand, controller_modify;
rpc_handler_fn capacity_get;
rpc_handler_fn lists_volumes, lists_get_volume, lists_snapshots;
rpc_handler_fn snapshots_create, snapshots_delete;
rpc_handler_fn snapshots_create_group, snapshots_get_group, snapshots_delete_group;
rpc_handler_fn extents_allocated, extents_changed;
rpc_handler_fn publish_stage, publish_unstage, publish_volume, publish_withdraw;
rpc_handler_fn node_get_statistics, node_expand;
