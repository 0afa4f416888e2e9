#include "csi/services/services.h"

#include <csi/csi.pb-c.h>

#define METHOD(name, request, handler, logged)                                                     \
	{                                                                                          \
		"/csi.v1." name, &csi__##request##__descriptor, handler, logged                    \
	}
#define QUERY(name, request, handler) METHOD(name, request, handler, false)
#define CHANGE(name, request, handler) METHOD(name, request, handler, true)

const struct rpc_method services_methods[] = {
	QUERY("Identity/GetPluginInfo", empty, identity_get_info),
	QUERY("Identity/GetPluginCapabilities", empty, identity_plugin_abilities),
	QUERY("Identity/Probe", empty, identity_probe),

	QUERY("Controller/ControllerGetCapabilities", empty, identity_controller_abilities),
	CHANGE("Controller/CreateVolume", create_volume, create_volume),
	CHANGE("Controller/DeleteVolume", reference, controller_delete),
	CHANGE("Controller/ControllerExpandVolume", expand_volume, controller_expand),
	CHANGE("Controller/ControllerModifyVolume", modify_volume, controller_modify),
	QUERY("Controller/ValidateVolumeCapabilities", validate, controller_validate),
	QUERY("Controller/GetCapacity", get_capacity, capacity_get),
	QUERY("Controller/ListVolumes", list, lists_volumes),
	QUERY("Controller/ControllerGetVolume", reference, lists_get_volume),
	QUERY("Controller/ListSnapshots", list, lists_snapshots),
	CHANGE("Controller/CreateSnapshot", create_snapshot, snapshots_create),
	CHANGE("Controller/DeleteSnapshot", reference, snapshots_delete),

	QUERY("GroupController/GroupControllerGetCapabilities", empty, identity_group_abilities),
	CHANGE("GroupController/CreateVolumeGroupSnapshot", create_group, snapshots_create_group),
	CHANGE("GroupController/DeleteVolumeGroupSnapshot", group_reference,
	       snapshots_delete_group),
	QUERY("GroupController/GetVolumeGroupSnapshot", group_reference, snapshots_get_group),

	QUERY("SnapshotMetadata/GetMetadataAllocated", get_allocated, extents_allocated),
	QUERY("SnapshotMetadata/GetMetadataDelta", get_delta, extents_changed),

	QUERY("Node/NodeGetCapabilities", empty, identity_node_abilities),
	QUERY("Node/NodeGetInfo", empty, identity_get_node_info),
	CHANGE("Node/NodeStageVolume", stage, publish_stage),
	CHANGE("Node/NodeUnstageVolume", at_path, publish_unstage),
	CHANGE("Node/NodePublishVolume", publish, publish_volume),
	CHANGE("Node/NodeUnpublishVolume", at_path, publish_withdraw),
	QUERY("Node/NodeGetVolumeStats", at_path, node_get_statistics),
	CHANGE("Node/NodeExpandVolume", expand_on_node, node_expand),
	{ 0 },
};
