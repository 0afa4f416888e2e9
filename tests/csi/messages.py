"""The CSI's messages, under the specification's names. The driver's own definitions are not used.

A line is a message and its fields, as NAME:NUMBER or NAME:NUMBER:TYPE. The type is a string unless
it is given, and * marks a list. Enumerations are plain numbers here.
"""

from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory  # type: ignore[import]

TABLE = """
GetPluginInfoResponse name:1 vendor_version:2
GetPluginCapabilitiesResponse capabilities:1:*PluginCapability
PluginCapability service:1:Typed volume_expansion:2:Typed
ControllerGetCapabilitiesResponse capabilities:1:*ServiceCapability
GroupControllerGetCapabilitiesResponse capabilities:1:*ServiceCapability
NodeGetCapabilitiesResponse capabilities:1:*ServiceCapability
ServiceCapability rpc:1:Typed
Typed type:1:int32
ProbeResponse ready:1:BoolValue
BoolValue value:1:bool
Timestamp seconds:1:int64 nanos:2:int32
Empty

CreateVolumeRequest name:1 capacity_range:2:CapacityRange volume_capabilities:3:*VolumeCapability
    parameters:4:map secrets:5:map volume_content_source:6:VolumeContentSource
    accessibility_requirements:7:TopologyRequirement mutable_parameters:8:map
CreateVolumeResponse volume:1:Volume
CapacityRange required_bytes:1:int64 limit_bytes:2:int64
VolumeCapability block:1:Empty mount:2:MountVolume access_mode:3:AccessMode
MountVolume fs_type:1 mount_flags:2:*string volume_mount_group:3
AccessMode mode:1:int32
VolumeContentSource snapshot:1:SnapshotSource volume:2:VolumeSource
SnapshotSource snapshot_id:1
VolumeSource volume_id:1
TopologyRequirement requisite:1:*Topology preferred:2:*Topology
Topology segments:1:map
Volume capacity_bytes:1:int64 volume_id:2 volume_context:3:map content_source:4:VolumeContentSource
    accessible_topology:5:*Topology
DeleteVolumeRequest volume_id:1 secrets:2:map
ValidateVolumeCapabilitiesRequest volume_id:1 volume_context:2:map volume_capabilities:3:*VolumeCapability
    parameters:4:map mutable_parameters:6:map
ValidateVolumeCapabilitiesResponse confirmed:1:Confirmed message:2
Confirmed volume_capabilities:2:*VolumeCapability parameters:3:map mutable_parameters:4:map
ListVolumesRequest max_entries:1:int32 starting_token:2
ListVolumesResponse entries:1:*ControllerGetVolumeResponse next_token:2
ControllerGetVolumeRequest volume_id:1
ControllerGetVolumeResponse volume:1:Volume status:2:VolumeStatus
VolumeStatus volume_condition:2:VolumeCondition
VolumeCondition abnormal:1:bool message:2
GetCapacityRequest volume_capabilities:1:*VolumeCapability parameters:2:map accessible_topology:3:Topology
GetCapacityResponse available_capacity:1:int64
ControllerExpandVolumeRequest volume_id:1 capacity_range:2:CapacityRange volume_capability:4:VolumeCapability
ControllerExpandVolumeResponse capacity_bytes:1:int64 node_expansion_required:2:bool
ControllerModifyVolumeRequest volume_id:1 mutable_parameters:3:map

CreateSnapshotRequest source_volume_id:1 name:2 parameters:4:map
CreateSnapshotResponse snapshot:1:Snapshot
Snapshot size_bytes:1:int64 snapshot_id:2 source_volume_id:3 creation_time:4:Timestamp ready_to_use:5:bool
    group_snapshot_id:6
DeleteSnapshotRequest snapshot_id:1
ListSnapshotsRequest max_entries:1:int32 starting_token:2 source_volume_id:3 snapshot_id:4
ListSnapshotsResponse entries:1:*CreateSnapshotResponse next_token:2
CreateVolumeGroupSnapshotRequest name:1 source_volume_ids:2:*string parameters:4:map
CreateVolumeGroupSnapshotResponse group_snapshot:1:VolumeGroupSnapshot
VolumeGroupSnapshot group_snapshot_id:1 snapshots:2:*Snapshot creation_time:3:Timestamp ready_to_use:4:bool
GetVolumeGroupSnapshotRequest group_snapshot_id:1 snapshot_ids:2:*string
GetVolumeGroupSnapshotResponse group_snapshot:1:VolumeGroupSnapshot
DeleteVolumeGroupSnapshotRequest group_snapshot_id:1 snapshot_ids:2:*string

GetMetadataAllocatedRequest snapshot_id:1 starting_offset:2:int64 max_results:3:int32
GetMetadataAllocatedResponse block_metadata_type:1:int32 volume_capacity_bytes:2:int64 block_metadata:3:*BlockMetadata
GetMetadataDeltaRequest base_snapshot_id:1 target_snapshot_id:2 starting_offset:3:int64 max_results:4:int32
GetMetadataDeltaResponse block_metadata_type:1:int32 volume_capacity_bytes:2:int64 block_metadata:3:*BlockMetadata
BlockMetadata byte_offset:1:int64 size_bytes:2:int64

NodeGetInfoResponse node_id:1 max_volumes_per_node:2:int64 accessible_topology:3:Topology
NodeStageVolumeRequest volume_id:1 staging_target_path:3 volume_capability:4:VolumeCapability secrets:5:map
NodeUnstageVolumeRequest volume_id:1 staging_target_path:2
NodePublishVolumeRequest volume_id:1 staging_target_path:3 target_path:4 volume_capability:5:VolumeCapability
    readonly:6:bool
NodeUnpublishVolumeRequest volume_id:1 target_path:2
NodeGetVolumeStatsRequest volume_id:1 volume_path:2 staging_target_path:3
NodeGetVolumeStatsResponse usage:1:*VolumeUsage volume_condition:2:VolumeCondition
VolumeUsage available:1:int64 total:2:int64 used:3:int64 unit:4:int32
NodeExpandVolumeRequest volume_id:1 volume_path:2 capacity_range:3:CapacityRange volume_capability:5:VolumeCapability
NodeExpandVolumeResponse capacity_bytes:1:int64
"""

Field = descriptor_pb2.FieldDescriptorProto


def add_field(message: Any, name: str, number: str, kind: str = "string") -> None:
    label = Field.LABEL_REPEATED if kind == "map" or kind[0] == "*" else Field.LABEL_OPTIONAL
    field = message.field.add(name=name, number=int(number), label=label)
    kind = kind.lstrip("*")
    if kind == "map":
        entry = message.nested_type.add(name=name.title().replace("_", "") + "Entry", options={"map_entry": True})
        add_field(entry, "key", "1")
        add_field(entry, "value", "2")
        kind = entry.name
    if kind.islower():
        field.type = Field.Type.Value("TYPE_" + kind.upper())
    else:
        field.type, field.type_name = Field.TYPE_MESSAGE, kind


def build() -> dict[str, Any]:
    file = descriptor_pb2.FileDescriptorProto(name="csi.proto", package="csi.v1", syntax="proto3")
    for word in TABLE.split():
        if ":" in word:
            add_field(file.message_type[-1], *word.split(":"))
        else:
            file.message_type.add(name=word)
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    found = message_factory.MessageFactory(pool).GetMessages([file.name])
    return {name.removeprefix("csi.v1."): kind for name, kind in found.items()}


TYPES = build()


def type_of(name: str) -> Any:
    """The table leaves out the messages that are empty."""
    return TYPES.get(name, TYPES["Empty"])


def service_of(method: str) -> str:
    if "Plugin" in method or method == "Probe":
        return "Identity"
    if "Group" in method:
        return "GroupController"
    if "Metadata" in method:
        return "SnapshotMetadata"
    return "Node" if method.startswith("Node") else "Controller"
