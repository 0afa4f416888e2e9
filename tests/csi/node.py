"""Real mounts."""

import errno
import os
import stat
from pathlib import Path

from host import GIB, MANY_NODES, MANY_PODS, MIB, ONE_POD, READER, ROOT, SECRET, Host
from host import block, eventually, fails_with, from_snapshot, from_volume, mount, mounted, names, refused, run, shale, show

DATA = os.urandom(MIB)
CAP_SYS_RESOURCE = 24


def can_grow_mounted_ext4() -> bool:
    capabilities = Path("/proc/self/status").read_text().split("CapEff:")[1].split()[0]
    return bool(int(capabilities, 16) >> CAP_SYS_RESOURCE & 1)


def filesystem_bytes(path: Path) -> int:
    status = os.statvfs(path)
    return status.f_blocks * status.f_frsize


def save(path: Path, offset: int = 0) -> None:
    """Durably, in a file or a device."""
    with open(os.open(path, os.O_WRONLY | os.O_CREAT), "wb", buffering=0) as file:
        os.pwrite(file.fileno(), DATA, offset)
        os.fsync(file.fileno())


def holds_data(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(DATA)) == DATA


def filesystem(host: Host, kind: str, size: int) -> None:
    use = mount(kind, MANY_PODS, ("noatime,nosuid", "discard"))
    volume = host.create("db", size, use)
    target = host.use(volume, use)
    found = run("findmnt", "-no", "FSTYPE,OPTIONS", target).replace(",", " ").split()
    assert {kind, "noatime", "nosuid", "discard", "rw"} <= set(found) and show(volume)["no_scan"]
    reader = host.publish(volume, use, "reader", readonly=True)
    fails_with(errno.EROFS, (reader / "new").touch)

    # Nothing is synced: the driver sees to that.
    (target / "file").write_bytes(DATA)
    snapshot = host.snapshot("first", volume)
    (target / "later").write_bytes(DATA)
    copy = host.use(host.create("copy", size, use, volume_content_source=from_volume(volume)), use)
    restored = host.use(host.create("restored", 2 * size, volume_content_source=from_snapshot(snapshot)))
    assert holds_data(reader / "file") and holds_data(copy / "later") and holds_data(restored / "file")
    assert not (restored / "later").exists() and filesystem_bytes(restored) > size

    reply, status = host.statistics(volume, target), os.statvfs(target)
    assert [(each.unit, each.total) for each in reply.usage] == [(1, filesystem_bytes(target)), (2, status.f_files)]
    assert reply.usage[0].used >= 2 * MIB and reply.usage[0].available and not reply.volume_condition.abnormal
    with refused("NOT_FOUND"):
        host.statistics(volume, copy)

    # The node grows the volume too, if the controller has not.
    growth = {"volume_id": volume, "capacity_range": {"required_bytes": 3 * size}}
    if kind == "xfs" or can_grow_mounted_ext4():
        assert host.twice("NodeExpandVolume", volume_path=str(reader), **growth).capacity_bytes == 3 * size
        assert filesystem_bytes(target) > 2 * size
    else:
        with refused("FAILED_PRECONDITION", "CAP_SYS_RESOURCE"):
            host.call("NodeExpandVolume", volume_path=str(target), **growth)
    host.release(volume)
    target = host.use(volume)
    host.call("NodeExpandVolume", volume_path=str(target), **growth)
    assert holds_data(target / "later") and filesystem_bytes(target) > 2 * size and len(names()) == 4


def ext4(host: Host) -> None:
    filesystem(host, "ext4", 32 * MIB)


def xfs(host: Host) -> None:
    filesystem(host, "xfs", 300 * MIB)


def block_device(host: Host) -> None:
    use = block(MANY_PODS)
    volume = host.create("disk", use=use)
    target = host.use(volume, use)
    reader = host.publish(volume, use, "reader", readonly=True)
    assert stat.S_ISBLK(target.stat().st_mode)
    save(target)
    assert holds_data(reader)
    fails_with(errno.EPERM, lambda: save(reader))
    eventually(lambda: show(volume)["used"] == MIB)
    for path in target, host.staging(volume):
        assert [(each.total, each.used) for each in host.statistics(volume, path).usage] == [(16 * MIB, MIB)]
    growth = {"volume_id": volume, "capacity_range": {"required_bytes": GIB}}
    host.call("ControllerExpandVolume", **growth)
    host.twice("NodeExpandVolume", volume_path=str(target), **growth)
    assert run("blockdev", "--getsize64", target, reader).split() == [str(GIB)] * 2
    save(target, GIB - MIB)
    view = reader.stat().st_rdev
    sequence = Path(f"/sys/dev/block/{os.major(view)}:{os.minor(view)}/diskseq")
    while_bound = sequence.read_text()
    host.release(volume)
    eventually(lambda: sequence.read_text() != while_bound)

    # The staged node must not be published once its number has gone to another volume.
    host.stage(volume, use)
    shale("volume.detach", volume=volume)
    host.stage(host.create("other", use=use), use)
    shale("volume.attach", volume=volume)
    assert holds_data(host.publish(volume, use))
    host.release(volume)

    # What has no signature may still be somebody's data.
    with refused("FAILED_PRECONDITION", "formats only an empty one"):
        host.stage(volume)
    assert not show(volume)["via"] and holds_data(host.use(volume, block(READER)))


def conflicts(host: Host) -> None:
    use = mount("ext4", ONE_POD)
    volume, other = host.create("db"), host.create("log")
    with refused("FAILED_PRECONDITION", "not staged"):
        host.publish(volume, use)
    with refused("FAILED_PRECONDITION"):
        host.stage(volume, mount(mode=MANY_NODES))
    with refused("FAILED_PRECONDITION", "300 MiB"):
        host.stage(volume, mount("xfs"))
    for flag in "bind", "journal_path=x", f"$(touch {ROOT}/x)", "a\nb", "-o remount":
        with refused("INVALID_ARGUMENT"):
            host.stage(volume, mount(flags=(flag,)))
    assert not (ROOT / "x").exists() and not mounted() and not show(volume)["via"]

    # A path with a space, reached through a link.
    target = host.use(volume, use)
    (ROOT / "link").symlink_to(target.parent)
    host.unpublish(volume, ROOT / "link/pod")
    target = host.publish(volume, use, "a pod")
    save(target / "file")
    staging, before = str(host.staging(volume)), mounted()
    for different in block(), mount("xfs"), mount(mode=READER), mount(flags=("noexec",)):
        with refused("ALREADY_EXISTS"):
            host.stage(volume, different)
        with refused("ALREADY_EXISTS"):
            host.publish(volume, different, "a pod")
    with refused("FAILED_PRECONDITION", "one user"):
        host.publish(volume, use, "second")
    with refused("FAILED_PRECONDITION", "staging_target_path"):
        host.call("NodePublishVolume", volume_id=volume, target_path=str(target), volume_capability=use)
    with refused("FAILED_PRECONDITION", "published"):
        host.call("NodeUnstageVolume", volume_id=volume, staging_target_path=staging)
    with refused("FAILED_PRECONDITION"):
        host.call("DeleteVolume", volume_id=volume)
    with refused("FAILED_PRECONDITION", "in use"):
        host.call("NodeStageVolume", volume_id=volume, staging_target_path=str(host.staging(other)), volume_capability=use)
    with refused("FAILED_PRECONDITION", "something else"):
        host.call("NodeStageVolume", volume_id=other, staging_target_path=staging, volume_capability=use)
    with refused("INVALID_ARGUMENT"):
        host.call("NodeStageVolume", volume_id=other, staging_target_path="some/path", volume_capability=use)
    host.call("NodeUnpublishVolume", volume_id=other, target_path=str(target))
    host.call("NodeUnpublishVolume", volume_id=other, target_path=str(target / "file"))
    host.call("NodeUnstageVolume", volume_id=other, staging_target_path=staging)
    host.call("NodeUnstageVolume", volume_id=volume, staging_target_path=str(ROOT / "gone/staging"))
    assert mounted() == before and holds_data(target / "file")
    host.release(volume)
    with refused("FAILED_PRECONDITION", "holds ext4"):
        host.stage(volume, mount("xfs"))

    # A mount that the driver does not know of, while the filesystem is due to grow.
    host.call("ControllerExpandVolume", volume_id=volume, capacity_range={"required_bytes": 32 * MIB})
    (ROOT / "mine").mkdir()
    run("mount", shale("volume.attach", volume=volume)["device"], ROOT / "mine")
    host.stage(volume)
    save(ROOT / "mine/more")
    run("umount", ROOT / "mine")
    host.release(volume)
    assert holds_data(host.stage(volume) / "more")
    host.release(volume)

    # The operator's own mount, of a volume whose name looks like the driver's.
    shale("volume.clone", volume=host.snapshot("first", volume), name="csi-mine")
    run("mount", shale("volume.attach", volume="tank/csi-mine")["path"], staging)
    with refused("NOT_FOUND"):
        host.call("NodeUnpublishVolume", volume_id=volume.replace("csi-db", "csi-mine"), target_path=staging)
    run("umount", staging)
    shale("volume.detach", volume="tank/csi-mine")


def encryption(host: Host) -> None:
    volume = host.create("db", parameters={"encrypt": "true"}, secrets=SECRET)
    assert show(volume)["encrypted"] and show(volume)["locked"]
    with refused("INVALID_ARGUMENT", "Secret"):
        host.stage(volume)
    save(host.use(volume, secrets=SECRET) / "file")
    source = from_volume(volume)
    with refused("INVALID_ARGUMENT", "another passphrase"):
        host.create("copy", volume_content_source=source, secrets={"passphrase": "wrong"})
    copy = host.create("copy", 32 * MIB, volume_content_source=source)
    # The clone shares the key, which is in memory, and still the Secret has to be right.
    with refused("UNAUTHENTICATED"):
        host.stage(copy, secrets={"passphrase": "wrong"})
    target = host.use(copy, secrets={"anything": SECRET["passphrase"]})
    host.release(volume)
    assert holds_data(target / "file") and not show(copy)["locked"]
    host.release(copy)
    assert show(volume)["locked"]

    # None of this needs the key.
    host.call("ControllerExpandVolume", volume_id=volume, capacity_range={"required_bytes": 32 * MIB})
    snapshot = host.snapshot("first", volume)
    assert host.call("GetMetadataAllocated", snapshot_id=snapshot)[0].block_metadata
    assert show(host.create("restored", 64 * MIB, volume_content_source=from_snapshot(snapshot)))["locked"]
    assert SECRET["passphrase"] not in (ROOT / "daemon.log").read_text() + str(shale("pool.history", pool="tank"))


def restarts(host: Host) -> None:
    volume = host.create("db")
    target = host.use(volume)
    save(target / "file")
    host.restart_driver()
    assert host.use(volume) == target and len(mounted()) == 2
    is_loop = show(volume)["via"] == "loop"
    host.kill_daemon()
    host.start_daemon()
    assert host.statistics(volume, target).volume_condition.abnormal == is_loop
    assert holds_data(host.publish(volume) / "file")
    save(target / "second")
    assert not host.statistics(volume, target).volume_condition.abnormal

    run("mount", "-o", "remount,ro", host.staging(volume))
    assert "read-only" in host.statistics(volume, target).volume_condition.message
    run("mount", "-o", "remount,rw", host.staging(volume))

    # A pod can end while the daemon is away.
    host.kill_daemon()
    host.unpublish(volume, target)
    host.start_daemon()
    assert holds_data(host.use(volume) / "second")
