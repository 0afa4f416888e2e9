"""Each call is cut off at each of its commands to the daemon in turn, and is then made again."""

import json
import os
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import count

import grpc  # type: ignore[import]

from host import MIB, ROOT, Fields, Host, exchange, from_volume, mount, mounted, names, show
from node import filesystem_bytes, holds_data, save

# A kill after one of these is no different from a kill after the command before it.
REPORTS = {"pool.list", "pool.status", "volume.names", "volume.list", "volume.show", "volume.diff"}


class Trap:
    """Passes the driver's commands on. It springs once one has been done, and before its answer."""

    def __init__(self, host: Host, victim: str) -> None:
        self.host, self.victim, self.left = host, victim, 0
        host.driver_root = ROOT / "trap"
        (host.driver_root / "run/shale").mkdir(parents=True)
        (host.driver_root / "dev").symlink_to(ROOT / "dev")
        self.listener = socket.socket(socket.AF_UNIX)
        self.listener.bind(str(host.driver_root / "run/shale/control.sock"))
        self.listener.listen()
        threading.Thread(target=self.serve, daemon=True).start()
        host.restart_driver()

    def serve(self) -> None:
        while True:
            with self.listener.accept()[0] as connection, suppress(OSError):
                request = connection.makefile("rb").readline()
                if self.host.daemon.returncode is not None:
                    continue
                answer = exchange(request)
                self.left -= json.loads(request)["command"] not in REPORTS
                if self.left != 0:
                    connection.sendall(answer)
                    continue
                self.left = -1
                if self.victim == "driver":
                    driver = self.host.driver
                    driver.kill()
                    driver.wait()
                else:
                    self.host.kill_daemon()

    def cuts_off(self, step: int, action: Callable[[], object]) -> bool:
        self.left = step
        try:
            action()
        except grpc.RpcError as error:
            assert error.code().name == "UNAVAILABLE" and self.left < 0, error
        else:
            assert self.left > 0, "a call succeeded without its answer"
            self.left = -1
            return False
        if self.victim == "driver":
            # A dying process closes its connections one by one, and may still be listening.
            self.host.driver.wait()
            self.host.channel.close()
            self.host.start_driver()
        else:
            self.host.start_daemon()
        return True


def life(host: Host, name: str) -> Iterator[tuple[str, Fields]]:
    """The calls of a volume's life. What stands between them checks the last and prepares the next."""
    use = mount()
    yield "CreateVolume", {"name": name, "capacity_range": {"required_bytes": 16 * MIB}, "volume_capabilities": [use]}
    volume = host.create(name)
    staging: Fields = {"volume_id": volume, "staging_target_path": str(host.staging(volume))}
    yield "NodeStageVolume", {"volume_capability": use, **staging}
    assert len(mounted()) == 1
    save(host.staging(volume) / "file")
    yield "NodeUnstageVolume", staging
    assert not mounted() and not show(volume)["via"]

    source = {"volume_content_source": from_volume(volume), "parameters": {"compress": "lz4"}}
    larger = {"capacity_range": {"required_bytes": 32 * MIB}, "volume_capabilities": [use]}
    yield "CreateVolume", {"name": name + "-copy", **source, **larger}
    assert names() == [f"tank/csi-{name}", f"tank/csi-{name}-copy"]
    copy = volume + "-copy"
    assert show(copy)["compress"] == "lz4"
    yield "ControllerExpandVolume", {"volume_id": copy, "capacity_range": {"required_bytes": 64 * MIB}}
    path = host.staging(copy)
    yield "NodeStageVolume", {"volume_id": copy, "staging_target_path": str(path), "volume_capability": use}
    assert holds_data(path / "file") and filesystem_bytes(path) > 48 * MIB and len(names()) == 2
    host.release(copy)
    host.in_use.clear()

    yield "CreateSnapshot", {"name": name, "source_volume_id": volume}
    yield "CreateVolumeGroupSnapshot", {"name": name, "source_volume_ids": [volume, copy]}
    listing = [each.snapshot for each in host.call("ListSnapshots").entries]
    alone, *members = sorted(listing, key=lambda each: str(each.group_snapshot_id))
    assert len(members) == 2 and not alone.group_snapshot_id
    listed = [each.snapshot_id for each in members]
    yield "DeleteVolumeGroupSnapshot", {"group_snapshot_id": members[0].group_snapshot_id, "snapshot_ids": listed}
    yield "DeleteVolume", {"volume_id": volume}
    yield "DeleteVolume", {"volume_id": copy}
    yield "DeleteSnapshot", {"snapshot_id": alone.snapshot_id}
    assert not names()


def kill_at_every_step(host: Host, victim: str) -> None:
    trap = Trap(host, victim)
    for step in count(1):
        kills = 0
        for method, fields in life(host, f"v{step}"):
            if trap.cuts_off(step, lambda: host.call(method, **fields)):
                kills += 1
                host.call(method, **fields)
        if not kills:
            break
    assert step > 5


def driver_killed(host: Host) -> None:
    kill_at_every_step(host, "driver")


def daemon_killed(host: Host) -> None:
    kill_at_every_step(host, "daemon")


def tool_killed(host: Host) -> None:
    """Each tool does its work, spoils the device as half of that work might, and kills the driver."""
    folder = ROOT / "tools"
    folder.mkdir()
    for tool in "mkfs.ext4", "resize2fs":
        (folder / tool).write_text(
            f'#!/bin/bash\nrm "$0"; PATH=${{PATH#*:}}; {tool} "$@"\n'
            'grep -q "${!#} " /proc/mounts || dd if=/dev/urandom of="${!#}" bs=4k seek=1 count=64 conv=fsync\n'
            "kill -KILL $PPID\n"
        )
        (folder / tool).chmod(0o755)
    os.environ["PATH"] = f"{folder}:{os.environ['PATH']}"
    host.restart_driver()
    volume = host.create("db")
    for size in 16 * MIB, 64 * MIB:
        host.call("ControllerExpandVolume", volume_id=volume, capacity_range={"required_bytes": size})
        with suppress(grpc.RpcError):
            host.stage(volume)
        assert host.driver.wait(60) == -9
        host.start_driver()
        path = host.stage(volume)
        if size == 16 * MIB:
            save(path / "file")
        assert holds_data(path / "file") and filesystem_bytes(path) > size // 2
        host.release(volume)
    assert names() == ["tank/csi-db"] and not os.listdir(folder)
