#!/usr/bin/python3
"""Write RADOS objects and an RBD image, and keep what they should hold in the folder `expected`.

    client.py objects COUNT    writes objects of 4 MiB
    client.py image            makes the image, and fills it
    client.py scatter COUNT    writes blocks of 4 KiB to it at random, 16 at a time
    client.py churn            does some of both, counting rounds in `rounds`, until there is a file `enough`
    client.py verify           reads everything back
"""

import importlib
import os
import random
import sys
from pathlib import Path
from typing import Any

rados = importlib.import_module("rados")
rbd = importlib.import_module("rbd")

BLOCK = 4096
OBJECT_BYTES = 4 << 20
IMAGE_BYTES = 32 << 20
DEPTH = 16
EXPECTED = Path("expected")


def put(pool: Any, name: str, size: int) -> None:
    data = os.urandom(size)
    pool.write_full(name, data)
    (EXPECTED / name).write_bytes(data)


def make_image(pool: Any) -> None:
    data = os.urandom(IMAGE_BYTES)
    rbd.RBD().create(pool, "image", IMAGE_BYTES)
    with rbd.Image(pool, "image") as image:
        image.write(data, 0)
    (EXPECTED / "image").write_bytes(data)


def scatter(image: Any, count: int) -> None:
    with open(EXPECTED / "image", "r+b") as expected:
        for _ in range(count // DEPTH):
            writes = []
            for block in random.sample(range(IMAGE_BYTES // BLOCK), DEPTH):
                data = os.urandom(BLOCK)
                writes.append(image.aio_write(data, block * BLOCK, lambda _: None))
                os.pwrite(expected.fileno(), data, block * BLOCK)
            for write in writes:
                write.wait_for_complete_and_cb()
                if write.get_return_value() < 0:
                    sys.exit(f"a write to the image gives {write.get_return_value()}")


def churn(pool: Any, image: Any) -> None:
    while not Path("enough").exists():
        put(pool, f"small-{random.randrange(64)}", random.randrange(1, 100_000))
        scatter(image, DEPTH)
        with open("rounds", "ab") as rounds:
            rounds.write(b".")


def verify(pool: Any, image: Any) -> None:
    for path in EXPECTED.iterdir():
        found = image.read(0, IMAGE_BYTES) if path.name == "image" else pool.read(path.name, 2 * OBJECT_BYTES)
        if found != path.read_bytes():
            sys.exit(f"{path.name} is wrong")


def run(pool: Any, command: str, count: int) -> None:
    if command == "objects":
        for index in range(count):
            put(pool, f"large-{index}", OBJECT_BYTES)
    elif command == "image":
        make_image(pool)
    else:
        with rbd.Image(pool, "image") as image:
            if command == "scatter":
                scatter(image, count)
            else:
                {"churn": churn, "verify": verify}[command](pool, image)


if __name__ == "__main__":
    EXPECTED.mkdir(exist_ok=True)
    with rados.Rados(conffile=os.environ["CEPH_CONF"]) as cluster, cluster.open_ioctx("data") as data_pool:
        run(data_pool, sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else 0)
