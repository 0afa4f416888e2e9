#!/usr/bin/env python3
"""Apply the send streams on standard input to a raw image file, without Shale.

    read-stream.py IMAGE [KEY_FILE]

This follows docs/stream.md, and shares no code with src/. It prints each header as a line of JSON,
with the token that would resume the stream if that is cut short.
"""

from __future__ import annotations

import importlib
import json
import os
import struct
import sys
import uuid
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

BLOCK = 4096
HEADER, CHANGES, END = 1, 2, 3
OPTIONAL = 0x8000
ZEROES, FRAME = 1 << 31, 1 << 30
WORD = (1 << 64) - 1


def table_entry(value: int) -> int:
    for _ in range(8):
        value = value >> 1 ^ (0x82F63B78 if value & 1 else 0)
    return value


TABLE = [table_entry(byte) for byte in range(256)]


def crc32c(data: bytes, so_far: int = 0) -> int:
    state = so_far ^ 0xFFFFFFFF
    for byte in data:
        state = TABLE[(state ^ byte) & 255] ^ state >> 8
    return state ^ 0xFFFFFFFF


def mix(x: int) -> int:
    for shift in (32, 29):
        x = (x ^ x >> shift) * 0x9E3779B97F4A7C15 & WORD
    return x ^ x >> 32


class Stream:
    def __init__(self, source: BinaryIO, preamble: bytes, secret: bytes | None) -> None:
        if preamble not in (b"SHALESND" + struct.pack("<II", 1, features) for features in (0, 1)):
            raise ValueError("not a stream of version 1")
        self.source = source
        self.checksum = crc32c(preamble)
        kind, body = self.record()
        if kind != HEADER:
            raise ValueError("no header")
        self.identities = body[:32]
        self.size, self.created, _, self.sector = struct.unpack_from("<QQQI", body, 32)
        self.fields: dict[int, bytes] = {}
        rest = body[60:]
        while rest:
            kind, length = struct.unpack_from("<HH", rest)
            if kind == 6 and not secret:
                raise ValueError("the stream is encrypted")
            if kind > 6 and not kind & OPTIONAL:
                raise ValueError(f"unknown field {kind}")
            self.fields[kind], rest = rest[4 : 4 + length], rest[4 + length :]
        self.point = struct.unpack("<QQQ", self.fields.get(4, bytes(24)))
        if 6 in self.fields:
            self.format = importlib.import_module("read-volume")
            self.key = self.format.unwrap(self.fields[6], secret)

    def take(self, count: int) -> bytes:
        data = self.source.read(count)
        if len(data) < count:
            raise EOFError("cut short")
        return data

    def record(self) -> tuple[int, bytes]:
        head = self.take(6)
        kind, length = struct.unpack("<HI", head)
        body = self.take(length)
        self.checksum = crc32c(head + body, self.checksum)
        if struct.unpack("<I", self.take(4))[0] != self.checksum:
            raise ValueError("wrong checksum")
        return kind, body

    def open_blocks(self, address: int, data: bytes) -> bytes:
        if 6 not in self.fields:
            return data
        return b"".join(self.format.decrypt(self.key, data[at : at + BLOCK], address + at // BLOCK)
                        for at in range(0, len(data), BLOCK))

    def contents(self, ranges: list[tuple[int, int]], data: BinaryIO) -> Iterator[tuple[int, bytes]]:
        """Addresses, and the blocks from there on."""
        for address, word in ranges:
            if word & ZEROES:
                yield address, bytes((word & ~ZEROES) * BLOCK)
            elif not word & FRAME:
                yield address, self.open_blocks(address, data.read(word * BLOCK))
        for address, word in ranges:
            if word & (ZEROES | FRAME) == FRAME:
                frame = data.read(((word & ~FRAME) >> 8) * 64)
                for index in range(8):
                    if word >> index & 1:
                        yield address + index, self.format.expand(frame, address + index, self.key)

    def apply_changes(self, body: bytes, image: BinaryIO) -> None:
        settled, count = struct.unpack_from("<QH", body)
        address_done, blocks, digest = self.point
        at = 10 + 12 * count
        ranges = [(address, word) for address, word in struct.iter_unpack("<QI", body[10:at])]
        for address, data in self.contents(ranges, BytesIO(body[at:])):
            length = len(data) // BLOCK
            image.seek(address * BLOCK)
            image.write(data[: self.size - address * BLOCK])
            blocks, digest = blocks + length, digest + mix(address + length) - mix(address) & WORD
        self.point = (settled, 0, 0) if settled > address_done else (address_done, blocks, digest)

    def apply(self, image: BinaryIO) -> None:
        if not any(self.identities[16:]) and not any(self.point):
            image.truncate(0)
        image.truncate(self.size)
        while (record := self.record())[0] != END:
            if record[0] == CHANGES:
                self.apply_changes(record[1], image)
            elif not record[0] & OPTIONAL:
                raise ValueError(f"unknown record {record[0]}")

    def describe(self) -> dict[str, object]:
        token = self.identities + struct.pack("<QQQ", *self.point)
        tags = self.fields.get(5, b"").decode().split("\0")[:-1]
        return {
            "uuid": str(uuid.UUID(bytes=self.identities[:16])),
            "name": self.fields[1].decode(),
            "base": self.fields.get(2, b"").decode(),
            "size": self.size,
            "created": self.created,
            "sector_size": self.sector,
            "tags": dict(tag.split("=", 1) for tag in tags),
            "token": "1-" + (token + struct.pack("<I", crc32c(token))).hex(),
        }


def main() -> None:
    secret = Path(sys.argv[2]).read_bytes() if sys.argv[2:] else None
    with open(os.open(sys.argv[1], os.O_RDWR | os.O_CREAT), "r+b") as image:
        while preamble := sys.stdin.buffer.read(16):
            stream = Stream(sys.stdin.buffer, preamble, secret)
            try:
                stream.apply(image)
            finally:
                print(json.dumps(stream.describe()))


if __name__ == "__main__":
    try:
        main()
    except (ValueError, EOFError) as fault:
        sys.exit(f"read-stream: {fault}")
