"""The socket, and requests that are not what they should be."""

import os
import stat
import subprocess
from contextlib import suppress
from pathlib import Path

import grpc  # type: ignore[import]

from host import MIB, ROOT, Host, connect, names, refused


def bad_input(host: Host) -> None:
    create = host.channel.unary_unary("/csi.v1.Controller/CreateVolume")
    with refused("RESOURCE_EXHAUSTED"):
        create(bytes(MIB))
    for message in b"\xff" * 11, b"\x0a\x7fshort", b"\x0a\x02\xc3\x28", b"\x22\x00" * 20000:
        with refused("INVALID_ARGUMENT"):
            create(message)
    with refused("UNIMPLEMENTED", "compressed"):
        create(bytes(4096), compression=grpc.Compression.Gzip)
    with refused("UNIMPLEMENTED"):
        host.channel.unary_unary("/csi.v0.Identity/Probe")(b"")
    # A later version's field is passed over.
    assert host.channel.unary_unary("/csi.v1.Identity/Probe")(b"\xfa\x01\x03new")

    with connect(host.socket) as silent, connect(host.socket) as wrong:
        silent.sendall(b"PRI * HTTP/2.0\r\n")
        wrong.sendall(b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n")
        with suppress(ConnectionResetError):
            wrong.makefile("rb").read()
        assert host.call("Probe").ready.value
    assert not names()

    crowd = [connect(host.socket) for _ in range(200)]
    assert all(each.recv(1) for each in crowd)

    # Go's client sends the socket's path as the authority. The idle crowd makes room for it.
    with grpc.insecure_channel(f"unix://{host.socket}", [("grpc.default_authority", str(host.socket))]) as channel:
        assert channel.unary_unary("/csi.v1.Identity/Probe")(b"")


def only_its_socket(host: Host) -> None:
    assert stat.S_IMODE(host.socket.stat().st_mode) == 0o600
    links = [os.readlink(path) for path in Path(f"/proc/{host.driver.pid}/fd").iterdir() if int(path.name) > 2]
    local = Path("/proc/net/unix").read_text().split()
    sockets = [link[len("socket:[") : -1] for link in links if link.startswith("socket:")]
    assert sockets and all(inode in local for inode in sockets)

    (ROOT / "file").write_text("kept")
    for endpoint, status, words in (
        ("tcp://127.0.0.1:0", 2, "unix://PATH"),
        (f"unix://{host.socket}", 1, "another program"),
        (f"unix://{ROOT}/file", 1, "not a socket"),
    ):
        command = ["shale-csi", "--node-id", "a", "--pool", "tank"]
        done = subprocess.run(command, env={**os.environ, "CSI_ENDPOINT": endpoint}, capture_output=True, text=True)
        assert done.returncode == status and words in done.stderr, done
    assert (ROOT / "file").read_text() == "kept" and host.call("Probe").ready.value
