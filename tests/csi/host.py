"""One node under $SHALE_ROOT: a daemon, a pool, the driver, and gRPC's own client in Kubernetes' place."""

import json
import os
import socket
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import grpc  # type: ignore[import]

from messages import service_of, type_of

KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30
ROOT = Path(os.environ["SHALE_ROOT"])
PATIENCE_SECONDS = 300
WRITER, READER, MANY_NODES, ONE_POD, MANY_PODS = 1, 2, 5, 6, 7
HERE = {"segments": {"shale.csi/node": "node-1"}}
ELSEWHERE = {"segments": {"shale.csi/node": "node-2"}}
SECRET = {"passphrase": "open sesame"}

Fields = dict[str, Any]


def mount(kind: str = "", mode: int = WRITER, flags: tuple[str, ...] = ()) -> Fields:
    return {"mount": {"fs_type": kind, "mount_flags": flags}, "access_mode": {"mode": mode}}


def block(mode: int = WRITER) -> Fields:
    return {"block": {}, "access_mode": {"mode": mode}}


def from_snapshot(snapshot: str) -> Fields:
    return {"snapshot": {"snapshot_id": snapshot}}


def from_volume(volume: str) -> Fields:
    return {"volume": {"volume_id": volume}}


def run(*words: object) -> str:
    return subprocess.run([str(word) for word in words], check=True, stdout=subprocess.PIPE, text=True).stdout


def eventually(is_so: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not is_so():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def connect(path: Path) -> socket.socket:
    """Waits until something listens there."""
    connection = socket.socket(socket.AF_UNIX)
    eventually(lambda: connection.connect_ex(str(path)) == 0)
    return connection


def exchange(request: bytes) -> bytes:
    with connect(ROOT / "run/shale/control.sock") as connection:
        connection.sendall(request)
        return connection.makefile("rb").read()


def shale(command: str, **arguments: object) -> Any:
    """What an operator does, through the control protocol."""
    request = json.dumps({"version": 1, "command": command, "arguments": arguments})
    answer = json.loads(exchange(request.encode() + b"\n").splitlines()[-1])
    assert "result" in answer, answer
    return answer["result"]


def show(volume: str) -> Any:
    return shale("volume.show", volume=volume)


def names() -> list[str]:
    return sorted(each["name"] for each in shale("volume.names"))


def mounted() -> list[str]:
    """The mounts that the driver has made."""
    paths = [line.split()[4] for line in Path("/proc/self/mountinfo").read_text().splitlines()]
    return sorted(path for path in paths if path.startswith(f"{ROOT}/kubelet/"))


def make_pool(name: str) -> None:
    images = [str(ROOT / f"{name}{index}.img") for index in range(4)]
    for image in images:
        run("shale", "image", "create", image, "--kind", "zns", "--size", "256M", "--zone-size", "4M")
    shale("pool.create", pool=name, devices=images, parity="3+1")


def fails_with(number: int, action: Callable[[], object]) -> None:
    try:
        action()
    except OSError as error:
        assert error.errno == number, error
    else:
        raise AssertionError("it did not fail")


class Host:
    def __init__(self, options: list[str]) -> None:
        self.socket = ROOT / "csi.sock"
        self.driver_root = ROOT
        self.options = options
        self.in_use: dict[str, set[Path]] = {}
        self.start_daemon()
        make_pool("tank")
        self.start_driver()

    def start_daemon(self) -> None:
        with (ROOT / "daemon.log").open("a") as log:
            self.daemon = subprocess.Popen(["shaled"], stderr=log)
        run("shale", "daemon", "wait", "--timeout", f"{PATIENCE_SECONDS}s")

    def kill_daemon(self) -> None:
        self.daemon.kill()
        self.daemon.wait()

    def start_driver(self) -> None:
        words = ["shale-csi", "--endpoint", f"unix://{self.socket}", "--node-id", "node-1", "--pool", "tank"]
        with (ROOT / "daemon.log").open("a") as log:
            self.driver = subprocess.Popen(
                words + self.options, stderr=log, env={**os.environ, "SHALE_ROOT": str(self.driver_root)}
            )
        connect(self.socket).close()
        self.channel = grpc.insecure_channel(f"unix://{self.socket}", [("grpc.use_local_subchannel_pool", 1)])

    def stop_driver(self) -> None:
        """A sanitizer's report shows in the status."""
        self.channel.close()
        self.driver.terminate()
        assert self.driver.wait() == 0 and not self.socket.exists()

    def restart_driver(self, *options: str) -> None:
        self.stop_driver()
        self.options += options
        self.start_driver()

    def close(self) -> None:
        try:
            for volume in list(self.in_use):
                self.release(volume)
            assert not mounted()
            self.stop_driver()
        finally:
            self.driver.kill()
            self.daemon.terminate()
            assert self.daemon.wait() == 0

    def call(self, method: str, **fields: object) -> Any:
        """A stream's replies come as a list."""
        request = type_of(method + "Request")(**fields).SerializeToString()
        path = f"/csi.v1.{service_of(method)}/{method}"
        parse = type_of(method + "Response").FromString
        if "Metadata" in method:
            return list(self.channel.unary_stream(path, None, parse)(request, PATIENCE_SECONDS))
        return self.channel.unary_unary(path, None, parse)(request, PATIENCE_SECONDS)

    def twice(self, method: str, **fields: object) -> Any:
        reply = self.call(method, **fields)
        assert self.call(method, **fields) == reply, method
        return reply

    def create(self, name: str, size: int = 16 * MIB, use: Fields = mount(), **more: object) -> str:
        fields: Fields = {"name": name, "capacity_range": {"required_bytes": size}, "volume_capabilities": [use], **more}
        return str(self.twice("CreateVolume", **fields).volume.volume_id)

    def snapshot(self, name: str, volume: str) -> str:
        return str(self.twice("CreateSnapshot", name=name, source_volume_id=volume).snapshot.snapshot_id)

    def staging(self, volume: str) -> Path:
        path = ROOT / "kubelet" / volume.split("/")[-1] / "staging"
        path.mkdir(parents=True, exist_ok=True)
        self.in_use.setdefault(volume, set())
        return path

    def stage(self, volume: str, use: Fields = mount(), **more: object) -> Path:
        path = self.staging(volume)
        self.twice("NodeStageVolume", volume_id=volume, staging_target_path=str(path), volume_capability=use, **more)
        return path

    def publish(self, volume: str, use: Fields = mount(), pod: str = "pod", readonly: bool = False) -> Path:
        staging = self.staging(volume)
        target = staging.with_name(pod)
        self.in_use[volume].add(target)
        paths = {"staging_target_path": str(staging), "target_path": str(target)}
        self.twice("NodePublishVolume", volume_id=volume, volume_capability=use, readonly=readonly, **paths)
        return target

    def use(self, volume: str, use: Fields = mount(), **more: object) -> Path:
        self.stage(volume, use, **more)
        return self.publish(volume, use)

    def unpublish(self, volume: str, target: Path) -> None:
        self.twice("NodeUnpublishVolume", volume_id=volume, target_path=str(target))
        assert not os.path.lexists(target)

    def release(self, volume: str) -> None:
        staging = self.staging(volume)
        for target in self.in_use.pop(volume):
            self.unpublish(volume, target)
        self.twice("NodeUnstageVolume", volume_id=volume, staging_target_path=str(staging))
        assert not os.listdir(staging) and not show(volume)["via"]

    def statistics(self, volume: str, path: Path) -> Any:
        return self.call("NodeGetVolumeStats", volume_id=volume, volume_path=str(path))


class refused:
    """The call within must fail with this code, and with a message that has these words."""

    def __init__(self, code: str, words: str = "") -> None:
        self.code, self.words = code, words

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: Any, trace: object) -> bool:
        assert error, f"it succeeded, and should have given {self.code}"
        if not isinstance(error, grpc.RpcError):
            return False
        assert error.code().name == self.code and error.details() and self.words in error.details(), error
        return True
