#!/usr/bin/env python3
"""Write streams that no sender would, with right checksums, as files in the current folder.

Those named bad-* must be refused. Those named good-* must give 4 KiB of 0x77 at the start of 1 MiB.
Those named frame-* are whole and encrypted, under a key that nobody has.
The argument is the UUID of the base, for incremental ones.
"""

import importlib
import struct
import sys
import uuid
from pathlib import Path

crc32c = importlib.import_module("read-stream").crc32c

Record = tuple[int, bytes]
BASE = uuid.UUID(sys.argv[1]).bytes
BLOCK = b"\x77" * 4096
ZEROES, FRAME = 1 << 31, 1 << 30
END: Record = (3, b"")


def header(size: int = 1 << 20, sector: int = 512, name: bytes = b"forged", identity: bytes = b"i" * 16,
           more: tuple[Record, ...] = ()) -> Record:
    fields = b"".join(struct.pack("<HH", kind, len(value)) + value for kind, value in ((1, name), (2, b"base"), *more))
    return 1, identity + BASE + struct.pack("<QQQI", size, 1, 0, sector) + fields


def changes(ranges: list[tuple[int, int]], data: bytes = BLOCK, settled: int = 0) -> Record:
    return 2, struct.pack("<QH", settled, len(ranges)) + b"".join(struct.pack("<QI", *each) for each in ranges) + data


def stream(*records: Record, version: int = 1, features: int = 0) -> bytes:
    out = b"SHALESND" + struct.pack("<II", version, features)
    checksum = crc32c(out)
    for kind, body in records:
        record = struct.pack("<HI", kind, len(body)) + body
        checksum = crc32c(record, checksum)
        out += record + struct.pack("<I", checksum)
    return out


def framed(address: int = 2, live: int = 0b101, grains: int = 8, length: int = 400, blocks: int = 0x14, form: int = 0x82,
           features: int = 1, key: bool = True) -> bytes:
    """By default, blocks 2 and 4 out of a frame of blocks 1 to 4."""
    fields = struct.pack("<HH", 1, 6) + b"forged" + key * (struct.pack("<HHB16sBB", 6, 107, 1, b"k" * 16, 1, 0) + bytes(88))
    frame = struct.pack("<HBB", length, blocks, form).ljust(grains * 64, b"\0")[: grains * 64]
    return stream((1, b"i" * 16 + bytes(16) + struct.pack("<QQQI", 1 << 20, 1, 0, 512) + fields),
                  changes([(address, FRAME | grains << 8 | live)], frame), END, features=features)


WIPE = changes([(0, 256 | ZEROES)], b"")
FIRST = changes([(0, 1)])
STREAMS = {
    "good-optional": stream(header(more=((0x8100, b"later"),)), WIPE, (0x8123, b"later"), FIRST, END),
    "bad-version": stream(header(), END, version=2),
    "bad-feature": stream(header(), END, features=1 << 31),
    "bad-record": stream(header(), WIPE, (9, b""), END),
    "bad-field": stream(header(more=((9, b""),)), END),
    "bad-no-header": stream(FIRST, END),
    "bad-two-headers": stream(header(), header(), END),
    "bad-size-0": stream(header(size=0), END),
    "bad-size-huge": stream(header(size=1 << 63), END),
    "bad-size-odd": stream(header(size=1000), END),
    "bad-sector": stream(header(sector=0), END),
    "bad-other-sector": stream(header(sector=4096), END),
    "bad-identity": stream(header(identity=bytes(16)), END),
    "bad-name-slash": stream(header(name=b"../x"), END),
    "bad-name-at": stream(header(name=b"a@b"), END),
    "bad-name-long": stream(header(name=b"n" * 64), END),
    "bad-name-escape": stream(header(name=b"\x1b[2J"), END),
    "bad-tag": stream(header(more=((5, b"no value\0"),)), END),
    "bad-tag-open": stream(header(more=((5, b"a=b"),)), END),
    "bad-tags-many": stream(header(more=((5, b"".join(b"k%d=v\0" % n for n in range(200))),)), END),
    "bad-skips-ahead": stream(header(more=((4, struct.pack("<QQQ", 200, 0, 0)),)), END),
    "bad-past-end": stream(header(), WIPE, changes([(256, 1)]), END),
    "bad-wraps": stream(header(), changes([((1 << 64) - 1, 1)]), END),
    "bad-empty-range": stream(header(), changes([(0, 0)], b""), END),
    "bad-lacks-data": stream(header(), changes([(0, 2)]), END),
    "bad-extra-data": stream(header(), changes([(0, 1 | ZEROES)]), END),
    "bad-many-ranges": stream(header(), changes([(0, 1 | ZEROES)] * 257, b""), END),
    "bad-goes-back": stream(header(), changes([(0, 1)], settled=9), FIRST, END),
    "bad-oversized": stream(header()) + struct.pack("<HI", 2, 0xFFFFFFFF) + bytes(8192),
    "bad-no-end": stream(header(), WIPE),
    "bad-past-its-end": stream(header(), WIPE, END) + b"more",
    "frame-good": framed(),
    "frame-bad-no-feature": framed(features=0),
    "frame-bad-no-key": framed(key=False),
    "frame-bad-unsealed": framed(form=2),
    "frame-bad-compressor": framed(form=0x87),
    "frame-bad-no-blocks": framed(live=0),
    "frame-bad-lacks-first": framed(live=0b110),
    "frame-bad-too-early": framed(address=0),
    "frame-bad-too-late": framed(live=0b1001),
    "frame-bad-past-cluster": framed(address=7, blocks=0x72, live=0b11),
    "frame-bad-empty": framed(grains=0),
    "frame-bad-length": framed(length=600),
    "frame-bad-saves-nothing": framed(grains=512, length=512 * 64 - 16, blocks=0x08),
}

for file_name, contents in STREAMS.items():
    Path(file_name).write_bytes(contents)
