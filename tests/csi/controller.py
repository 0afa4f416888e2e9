"""The calls that need no mount."""

import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from host import ELSEWHERE, GIB, HERE, KIB, MANY_NODES, MIB, ROOT, SECRET, Fields, Host
from host import block, from_snapshot, from_volume, make_pool, mount, names, refused, run, shale, show


def write(volume: str, *commands: str) -> None:
    run("qemu-io", "-f", "raw", "-t", "unsafe", "-d", "unmap", *(f"-c{each}" for each in commands), show(volume)["uri"])


def abilities(host: Host, service: str) -> set[int]:
    return {each.rpc.type for each in host.call(service + "GetCapabilities").capabilities}


def near(found: int, expected: int) -> bool:
    """The pool's own records take a little room from time to time."""
    return abs(found - expected) < expected / 20


def identity(host: Host) -> None:
    info = host.call("GetPluginInfo")
    assert info.name == "shale.csi" and run("shale-csi", "--version").split()[1] == info.vendor_version
    plugin = host.call("GetPluginCapabilities").capabilities
    assert {(each.service.type, each.volume_expansion.type) for each in plugin} == {(1, 0), (2, 0), (3, 0), (4, 0), (0, 1)}
    assert abilities(host, "Controller") == {1, 3, 4, 5, 6, 7, 9, 11, 12, 13, 14}
    assert abilities(host, "GroupController") == {1} and abilities(host, "Node") == {1, 2, 3, 4, 5}
    node = host.call("NodeGetInfo")
    assert node.node_id == "node-1" and node.accessible_topology.segments == HERE["segments"]
    with refused("UNIMPLEMENTED"):
        host.call("ControllerPublishVolume")

    assert host.call("Probe").ready.value
    volume = host.create("kept")
    group = host.call("CreateVolumeGroupSnapshot", name="all", source_volume_ids=[volume]).group_snapshot

    def is_away() -> None:
        probe = host.call("Probe")
        assert probe.HasField("ready") and not probe.ready.value
        with refused("UNAVAILABLE"):
            host.call("DeleteVolume", volume_id=volume)
        with refused("UNAVAILABLE"):
            host.call("DeleteVolumeGroupSnapshot", group_snapshot_id=group.group_snapshot_id)
        with refused("UNAVAILABLE"):
            host.create("kept")

    host.kill_daemon()
    is_away()
    host.start_daemon()
    shale("pool.stop", pool="tank")
    is_away()
    assert host.call("GetCapacity").available_capacity == 0
    shale("pool.start", pool="tank")
    shale("pool.rename", pool="tank", name="lake")
    with refused("FAILED_PRECONDITION", "no pool"):
        host.call("Probe")

    host.restart_driver("--distributed", "--pool", "lake", "--node-id", "a/" * 100)
    assert abilities(host, "Controller") == {1, 3, 4, 5, 6, 7, 11, 12, 13}
    assert host.call("NodeGetInfo").accessible_topology.segments["shale.csi/node"].isalnum()
    assert host.create("kept") == volume


def missing_fields(host: Host) -> None:
    """Each field is left out in turn. With all of them, the call is about something that does not exist."""
    path, use = str(ROOT / "nothing"), mount()
    calls: list[tuple[str, str, Fields]] = [
        ("CreateVolume", "", {"name": "a", "volume_capabilities": [use]}),
        ("DeleteVolume", "", {"volume_id": "?"}),
        ("DeleteSnapshot", "", {"snapshot_id": "?"}),
        ("DeleteVolumeGroupSnapshot", "", {"group_snapshot_id": "?"}),
        ("ValidateVolumeCapabilities", "NOT_FOUND", {"volume_id": "?", "volume_capabilities": [use]}),
        ("ControllerGetVolume", "NOT_FOUND", {"volume_id": "?"}),
        ("ControllerExpandVolume", "NOT_FOUND", {"volume_id": "?", "capacity_range": {"required_bytes": GIB}}),
        ("ControllerModifyVolume", "NOT_FOUND", {"volume_id": "?"}),
        ("CreateSnapshot", "NOT_FOUND", {"name": "a", "source_volume_id": "?"}),
        ("CreateVolumeGroupSnapshot", "NOT_FOUND", {"name": "a", "source_volume_ids": ["?"]}),
        ("GetVolumeGroupSnapshot", "NOT_FOUND", {"group_snapshot_id": "?"}),
        ("GetMetadataAllocated", "NOT_FOUND", {"snapshot_id": "?"}),
        ("GetMetadataDelta", "NOT_FOUND", {"base_snapshot_id": "?", "target_snapshot_id": "?"}),
        ("NodeStageVolume", "NOT_FOUND", {"volume_id": "?", "staging_target_path": path, "volume_capability": use}),
        ("NodeUnstageVolume", "NOT_FOUND", {"volume_id": "?", "staging_target_path": path}),
        ("NodePublishVolume", "NOT_FOUND", {"volume_id": "?", "target_path": path, "volume_capability": use}),
        ("NodeUnpublishVolume", "NOT_FOUND", {"volume_id": "?", "target_path": path}),
        ("NodeGetVolumeStats", "NOT_FOUND", {"volume_id": "?", "volume_path": "some/path"}),
        ("NodeExpandVolume", "NOT_FOUND", {"volume_id": "?", "volume_path": "some/path"}),
    ]
    shale("volume.create", volume="tank/csi-mine", size=MIB)
    shale("volume.snapshot", volume="tank/csi-mine@csi-group-1")
    pool = shale("pool.status", pool="tank")["uuid"]
    strangers = ["fake", "tank/csi-mine", f"{pool}/csi-mine", f"{pool}/csi-mine@csi-group-1", f"{pool}/@csi-group-1"]
    strangers += [f"{pool}/csi-gone", f"{pool}/csi-gone@csi-snap-1", f"{pool[::-1]}/csi-a", f"{pool}/../x", "@"]
    for method, code, fields in calls:
        for left_out in fields:
            with refused("INVALID_ARGUMENT", "missing"):
                host.call(method, **{key: value for key, value in fields.items() if key != left_out})
        for stranger in strangers:
            filled = {key: stranger if value == "?" else [stranger] if value == ["?"] else value for key, value in fields.items()}
            if code:
                with refused(code):
                    host.call(method, **filled)
            else:
                host.call(method, **filled)
    assert names() == ["tank/csi-a", "tank/csi-mine", "tank/csi-mine@csi-group-1"]
    assert show("tank/csi-mine")["size"] == MIB
    assert len(host.call("ListVolumes").entries) == 1 and not host.call("ListSnapshots").entries


def volumes(host: Host) -> None:
    def size(name: str, use: Fields = block(), **bounds: int) -> int:
        reply = host.twice("CreateVolume", name=name, volume_capabilities=[use], capacity_range=bounds or None)
        assert show(reply.volume.volume_id)["size"] == reply.volume.capacity_bytes
        assert [each.segments for each in reply.volume.accessible_topology] == [HERE["segments"]]
        return int(reply.volume.capacity_bytes)

    assert size("default") == GIB and size("capped", limit_bytes=5 * MIB + 1) == 5 * MIB
    assert size("odd", required_bytes=10**9 + 1) == 10**9 + 1536
    assert size("exact", required_bytes=10**9, limit_bytes=10**9) == 10**9
    assert size("xfs", mount("xfs"), required_bytes=1) == 300 * MIB
    assert size("default", required_bytes=MIB) == GIB
    for required, limit in (1000, 1000), (2 * MIB, MIB), (2**63 - 1, 0):
        with refused("OUT_OF_RANGE"):
            size("bad", required_bytes=required, limit_bytes=limit)
    with refused("INVALID_ARGUMENT"):
        size("bad", required_bytes=-1)
    for use in mount(mode=MANY_NODES), mount("vfat"), mount(mode=0), {"access_mode": {"mode": 1}}:
        with refused("INVALID_ARGUMENT"):
            host.create("bad", use=use)
    with refused("RESOURCE_EXHAUSTED", "node-1"):
        host.create("bad", accessibility_requirements={"requisite": [ELSEWHERE]})
    with refused("RESOURCE_EXHAUSTED"):
        host.create("bad", 10 * GIB, parameters={"reserve": "true"})

    volume = host.create("db", accessibility_requirements={"requisite": [ELSEWHERE, HERE], "preferred": [ELSEWHERE]})
    others: list[Fields] = [
        {"size": GIB},
        {"use": mount("xfs")},
        {"parameters": {"compress": "lz4"}},
        {"parameters": {"encrypt": "true"}, "secrets": SECRET},
        {"volume_content_source": from_volume(volume)},
        {"accessibility_requirements": {"requisite": [ELSEWHERE]}},
    ]
    for other in others:
        with refused("ALREADY_EXISTS"):
            host.create("db", **other)

    def is_confirmed(use: Fields, **more: object) -> bool:
        verdict = host.call("ValidateVolumeCapabilities", volume_id=volume, volume_capabilities=[use], **more)
        assert bool(verdict.message) != bool(verdict.confirmed.volume_capabilities)
        return bool(verdict.HasField("confirmed"))

    assert is_confirmed(mount("ext4")) and is_confirmed(block(), parameters={"pool": "tank"})
    assert not is_confirmed(mount(mode=MANY_NODES)) and not is_confirmed(mount("xfs"))
    assert not is_confirmed(block(), parameters={"mode": "e-region"})

    for wanted in 32 * MIB, MIB:
        grown = host.twice("ControllerExpandVolume", volume_id=volume, capacity_range={"required_bytes": wanted})
        assert grown.capacity_bytes == show(volume)["size"] == 32 * MIB and grown.node_expansion_required
    with refused("OUT_OF_RANGE"):
        host.call("ControllerExpandVolume", volume_id=volume, capacity_range={"required_bytes": 1 << 60})

    odd = ["x" * 128, "x" * 127 + "y", "../../a b", "$(touch x);`y`", "-rf", "a@b", "a.2", "é\n\t", "A", "a"]
    assert len({host.create(name) for name in odd}) == len(odd)
    for name in "x" * 129, "a\x01", "a\x00b", "a\x85":
        with refused("INVALID_ARGUMENT"):
            host.create(name)
    with ThreadPoolExecutor(8) as workers:
        races: list[Any] = [workers.submit(host.create, "raced") for _ in range(8)]
    assert all(race.exception().code().name == "ABORTED" for race in races if race.exception())
    assert {race.result() for race in races if not race.exception()} <= {host.create("raced")}

    # A volume that goes between two pages does not upset the second.
    everything = [each.volume.volume_id for each in host.call("ListVolumes").entries]
    assert len(everything) == len(names()) == 17 and max(map(len, everything)) <= 128
    page = host.call("ListVolumes", max_entries=5)
    assert host.call("ListVolumes", starting_token=page.next_token).entries[0].volume.volume_id == everything[5]
    host.twice("DeleteVolume", volume_id=everything.pop(5))
    rest = host.call("ListVolumes", starting_token=page.next_token, max_entries=11)
    assert [each.volume.volume_id for each in (*page.entries, *rest.entries)] == everything and not rest.next_token
    with refused("ABORTED"):
        host.call("ListVolumes", starting_token="invalid-token")
    with refused("INVALID_ARGUMENT"):
        host.call("ListVolumes", max_entries=-1)

    def condition() -> Any:
        return host.call("ControllerGetVolume", volume_id=everything[0]).status.volume_condition

    assert not condition().abnormal and condition().message
    shale("device.fail", pool="tank", device=str(ROOT / "tank0.img"))
    assert condition().abnormal and "degraded" in condition().message
    assert all(each.status.volume_condition.abnormal for each in host.call("ListVolumes").entries)


def classes(host: Host) -> None:
    make_pool("lake")
    disks = [str(ROOT / f"smr{index}.img") for index in range(2)]
    for disk in disks:
        run("shale", "image", "create", disk, "--kind", "smr", "--size", "256M", "--zone-size", "4M")
    shale("group.create", pool="lake", group="slow", devices=disks, parity="1+1")
    status = shale("pool.status", pool="lake")
    fast = status["default_group"]
    free = {group["name"]: group["free"] for group in status["groups"]}

    def capacity(**parameters: str) -> int:
        # This is the capability that Kubernetes' provisioner sends.
        fields = {"volume_capabilities": [mount(mode=0)], "accessible_topology": HERE}
        return int(host.call("GetCapacity", parameters={"pool": "lake", **parameters}, **fields).available_capacity)

    assert near(capacity(), free[fast]) and near(capacity(parity="1+1"), free[fast] * 2 // 3)
    assert near(capacity(group="slow"), free["slow"]) and near(capacity(**{"cold-group": "slow"}), free["slow"])
    assert capacity(pool="none") == capacity(group="none") == capacity(parity="4+1") == 0
    assert host.call("GetCapacity", accessible_topology=ELSEWHERE).available_capacity == 0
    assert host.call("GetCapacity", volume_capabilities=[block(MANY_NODES)]).available_capacity == 0

    chosen = {"pool": "lake", "parity": "2+1", "group": fast, "mode": "e-region", "cleaning": "fifo", "compress": "lz4"}
    chosen |= {"cold-group": "slow", "affinity": "web"}
    limits = {"limit-iops": "500", "limit-rate": "20M", "weight": "300"}
    more = {"cold-after": "2h", "sector-size": "4096", "reserve": "true", "keep": "daily=2", "tag": "a=1, b=2"}
    volume = host.create("db", parameters={**chosen, **limits, **more, "csi.storage.k8s.io/pvc/name": "db"})
    report = show(volume)
    assert all(report[key.replace("-", "_")] == value for key, value in chosen.items()), report
    assert (report["cold_after"], report["sector_size"], report["reserved"]) == (7200, 4096, True)
    assert (report["limit_iops"], report["limit_rate"], report["weight"]) == (500, 20 * MIB, 300)
    assert (report["keep"], report["tags"]["a"], report["tags"]["b"]) == ("daily=2", "1", "2")
    with refused("ALREADY_EXISTS"):
        host.create("db")

    host.twice("ControllerModifyVolume", volume_id=volume, mutable_parameters={"compress": "off", "reserve": "false"})
    host.call("ControllerModifyVolume", volume_id=volume, mutable_parameters={"limit-iops": "0"})
    assert not show(volume)["limit_iops"] and show(volume)["weight"] == 300
    host.call("ControllerModifyVolume", volume_id=volume)
    assert (show(volume)["compress"], show(volume)["reserved"]) == ("off", False)
    before = names()
    wrong = {"parity": "9+9", "group": "none", "mode": "fast", "compress": "", "partiy": "1+1", "tag": "csi.id=x"}
    wrong |= {"pool": "none", "size": "1G", "key-file": "key", "encrypt": "true", "cold-after": "soon", "weight": "0"}
    for key, value in wrong.items():
        with refused("INVALID_ARGUMENT"):
            host.create("bad", parameters={key: value})
        with refused("INVALID_ARGUMENT"):
            host.create("bad", parameters={key: value}, volume_content_source=from_volume(volume))
        with refused("INVALID_ARGUMENT"):
            host.call("ControllerModifyVolume", volume_id=volume, mutable_parameters={key: value})
    assert names() == before

    # The automatic snapshot goes with its volume.
    assert len(before) == 2
    host.twice("DeleteVolume", volume_id=volume)
    assert not names()


def snapshots(host: Host) -> None:
    volume, other = host.create("db"), host.create("log")
    write(volume, "write -P 1 0 1M")
    taken = host.twice("CreateSnapshot", name="s" * 128, source_volume_id=volume).snapshot
    assert (taken.source_volume_id, taken.size_bytes, taken.ready_to_use) == (volume, 16 * MIB, True)
    assert abs(taken.creation_time.seconds - time.time()) < 3600 and not taken.group_snapshot_id
    with refused("ALREADY_EXISTS"):
        host.snapshot("s" * 128, other)
    write(volume, "write -P 2 0 1M")
    copy = host.create("copy", volume_content_source=from_volume(volume), parameters={"compress": "lz4"})
    write(copy, "read -P 2 0 1M", "write -P 3 0 1M")
    write(volume, "read -P 2 0 1M")
    assert show(copy)["compress"] == "lz4" and len(names()) == 4

    # A snapshot outlives its volume, and is not mistaken for one of the next volume of that name.
    host.twice("DeleteVolume", volume_id=volume)
    assert host.snapshot("s" * 128, volume) == taken.snapshot_id
    again = host.create("db")
    assert again != volume and not host.call("ListSnapshots", source_volume_id=again).entries
    assert [each.snapshot for each in host.call("ListSnapshots", source_volume_id=volume).entries] == [taken]
    source = from_snapshot(taken.snapshot_id)
    with refused("OUT_OF_RANGE"):
        host.create("small", volume_content_source=source, capacity_range={"limit_bytes": 8 * MIB})
    with refused("NOT_FOUND"):
        host.create("lost", volume_content_source=from_volume(volume))
    restored = host.create("restored", 32 * MIB, volume_content_source=source)
    write(restored, "read -P 1 0 1M", "read -P 0 16M 16M")
    shale("volume.hold", volume=taken.snapshot_id, tag="backup")
    with refused("FAILED_PRECONDITION"):
        host.call("DeleteSnapshot", snapshot_id=taken.snapshot_id)
    shale("volume.release", volume=taken.snapshot_id, tag="backup")
    host.twice("DeleteSnapshot", snapshot_id=taken.snapshot_id)
    assert not host.call("ListSnapshots", snapshot_id=taken.snapshot_id).entries
    assert host.create("restored", 32 * MIB, volume_content_source=source) == restored
    reply = host.call("ControllerGetVolume", volume_id=restored)
    assert reply.volume.content_source.snapshot.snapshot_id == taken.snapshot_id

    # The operator's snapshot can be read but not deleted, and a clone of it is not the driver's.
    shale("volume.snapshot", volume=other + "@mine")
    shale("volume.clone", volume=other + "@mine", name="csi-mine")
    with refused("FAILED_PRECONDITION"):
        host.call("DeleteSnapshot", snapshot_id=other + "@mine")
    host.call("DeleteVolume", volume_id=other.replace("csi-log", "csi-mine"))
    assert show(host.create("mine", 32 * MIB))["name"] == "tank/csi-mine.2" and show("tank/csi-mine")["size"] == 16 * MIB

    group = host.twice("CreateVolumeGroupSnapshot", name="all", source_volume_ids=[other, again, copy]).group_snapshot
    members = [each.snapshot_id for each in group.snapshots]
    named = {"group_snapshot_id": group.group_snapshot_id}
    assert {each.source_volume_id for each in group.snapshots} == {other, again, copy}
    assert all(each.group_snapshot_id == group.group_snapshot_id for each in group.snapshots)
    assert group.ready_to_use and group.creation_time.seconds
    assert host.call("GetVolumeGroupSnapshot", snapshot_ids=members[::-1], **named).group_snapshot == group
    page = host.call("ListSnapshots", max_entries=3)
    rest = host.call("ListSnapshots", starting_token=page.next_token)
    assert [each.snapshot.snapshot_id for each in (*page.entries, *rest.entries)] == [*members, other + "@mine"]
    write(host.create("member", volume_content_source=from_snapshot(members[0])), "read -P 3 0 1M")
    with refused("ALREADY_EXISTS"):
        host.call("CreateVolumeGroupSnapshot", name="all", source_volume_ids=[other, again])
    with refused("INVALID_ARGUMENT", "group"):
        host.call("DeleteSnapshot", snapshot_id=members[0])
    for method in "GetVolumeGroupSnapshot", "DeleteVolumeGroupSnapshot":
        for listed in members[1:], [*members, other + "@mine"]:
            with refused("INVALID_ARGUMENT"):
                host.call(method, snapshot_ids=listed, **named)
    shale("volume.hold", volume=members[-1], tag="backup")
    with refused("FAILED_PRECONDITION"):
        host.call("DeleteVolumeGroupSnapshot", snapshot_ids=members, **named)
    assert len(host.call("ListSnapshots").entries) == 4
    shale("volume.release", volume=members[-1], tag="backup")
    host.twice("DeleteVolumeGroupSnapshot", snapshot_ids=members, **named)
    make_pool("lake")
    far = host.create("far", parameters={"pool": "lake"})
    with refused("FAILED_PRECONDITION"):
        host.call("CreateVolumeGroupSnapshot", name="all", source_volume_ids=[other, far])
    assert len(host.call("ListSnapshots").entries) == 1


def changed_blocks(host: Host) -> None:
    def extents(method: str, most: int = 0, **fields: object) -> list[tuple[int, int]]:
        replies = host.call("GetMetadata" + method, max_results=most, **fields)
        assert {(each.block_metadata_type, each.volume_capacity_bytes) for each in replies} == {(2, 64 * MIB)}
        assert not most or all(len(each.block_metadata) <= most for each in replies)
        return [(each.byte_offset, each.size_bytes) for reply in replies for each in reply.block_metadata]

    volume = host.create("db", 64 * MIB)
    empty = host.snapshot("empty", volume)
    write(volume, "write 0 1M", "write 2M 8K")
    old = host.snapshot("old", volume)
    # More than the driver asks the daemon for at once, and than the client's first window takes.
    scattered = [(4 * MIB + index * 8 * KIB, 4 * KIB) for index in range(5000)]
    write(volume, "discard 64K 64K", *(f"write -q {offset} {length}" for offset, length in scattered))
    new = host.snapshot("new", volume)
    assert extents("Allocated", snapshot_id=empty) == extents("Delta", base_snapshot_id=new, target_snapshot_id=new) == []
    assert extents("Allocated", snapshot_id=new) == [(0, 64 * KIB), (128 * KIB, 896 * KIB), (2 * MIB, 8 * KIB), *scattered]
    pair: Fields = {"base_snapshot_id": old, "target_snapshot_id": new}
    assert extents("Delta", 7, **pair) == [(64 * KIB, 64 * KIB), *scattered]
    assert extents("Delta", starting_offset=scattered[-2][0] + 1, **pair) == scattered[-2:]
    assert extents("Allocated", snapshot_id=old, starting_offset=MIB // 2) == [(MIB // 2, MIB // 2), (2 * MIB, 8 * KIB)]
    for offset in -1, 64 * MIB + 1:
        with refused("OUT_OF_RANGE"):
            extents("Delta", starting_offset=offset, **pair)
    with refused("INVALID_ARGUMENT"):
        extents("Allocated", -1, snapshot_id=new)
    with refused("INVALID_ARGUMENT"):
        extents("Delta", base_snapshot_id=host.snapshot("other", host.create("log")), target_snapshot_id=new)
