#!/usr/bin/env python3
"""Copy a volume or snapshot out of a stopped pool's image files, without Shale.

This follows docs/format.md and the file format in docs/drives.md, and shares no code with src/.
It is here to show that those pages are enough, so it is plain rather than fast.
"""

from __future__ import annotations

import argparse
import ctypes
import hashlib
import hmac
import os
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cache
from itertools import combinations
from pathlib import Path

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.keywrap import InvalidUnwrap, aes_key_unwrap

BLOCK = 4096
FRAME_BYTES = 40
ROOT_LOG_BLOCKS = 256
FOOTER_CHECKSUMS = 1011
FOOTER_BYTES = 4044
FOOTER_ENTRY_BYTES = 3980
GROUP_ROWS = 64
TABLE_SEGMENTS = 22
HOLE, LOST, ZEROES = 0, 0xFFFFFE, 0xFFFFFF
NOWHERE = 0xFFFFFFFF
ONLINE, LEAVING = 1, 2
CACHE_GROUP = 0
OWNER_VOLUME = 1
TAG_KEY = 48
GRAIN = 64
CLUSTER = 8
LZ4, ZSTD, SEALED = 1, 2, 128
KNOWN_FEATURES = {"compression", "encryption", "map-patches", "paged-catalog"}

# What was met on the way, for --verbose.
seen: Counter[str] = Counter()


class Unreadable(Exception):
    """The images do not hold what was asked for."""


class Type(IntEnum):
    LABEL = 1
    ROOT = 2
    HEADER = 3
    SUMMARY = 4
    FOOTER = 5
    MAP_PAGE = 6
    TABLE_PAGE = 7
    MANIFEST = 8
    CATALOG_PAGE = 10
    CATALOG_INDEX = 11


# Checksums and parity


def crc_of_byte(value: int) -> int:
    for _ in range(8):
        value = value >> 1 ^ (0x82F63B78 if value & 1 else 0)
    return value


CRC_TABLE = [crc_of_byte(value) for value in range(256)]


def scramble(value: int) -> int:
    value = (value ^ value >> 16) * 0x85EBCA6B & 0xFFFFFFFF
    value = (value ^ value >> 13) * 0xC2B2AE35 & 0xFFFFFFFF
    return value ^ value >> 16


def crc(data: bytes) -> int:
    value = 0xFFFFFFFF
    for byte in data:
        value = CRC_TABLE[value & 0xFF ^ byte] ^ value >> 8
    return value ^ 0xFFFFFFFF


def multiply(left: int, right: int) -> int:
    product = 0
    while right:
        product ^= left if right & 1 else 0
        left = left << 1 ^ (0x11D if left & 0x80 else 0)
        right >>= 1
    return product


@cache
def multiples(factor: int) -> bytes:
    return bytes(multiply(factor, value) for value in range(256))


def inverse(value: int) -> int:
    return multiples(value).index(1)


def coefficients(k: int, column: int) -> list[int]:
    """What a column holds, as a factor for each data column."""
    if column < k:
        return [int(i == column) for i in range(k)]

    def c(j: int, i: int) -> int:
        return inverse((128 + j) ^ i)

    j = column - k
    return [
        multiply(multiply(c(j, i), c(0, 0)), inverse(multiply(c(j, 0), c(0, i)))) for i in range(k)
    ]


@cache
def recipe(wanted: int, sources: tuple[int, ...]) -> list[int]:
    """The factor of each of K source columns in a data column, by Gauss-Jordan elimination."""
    k = len(sources)
    rows = [coefficients(k, source) + coefficients(k, n) for n, source in enumerate(sources)]
    for n in range(k):
        pivot = next(row for row in range(n, k) if rows[row][n])
        rows[n], rows[pivot] = rows[pivot], rows[n]
        scale = inverse(rows[n][n])
        rows[n] = [multiply(scale, value) for value in rows[n]]
        for row in set(range(k)) - {n}:
            rows[row] = [a ^ multiply(rows[row][n], b) for a, b in zip(rows[row], rows[n])]
    return rows[wanted][k:]


def combine(factors: list[int], blocks: list[bytes]) -> bytes:
    total = 0
    for factor, block in zip(factors, blocks):
        total ^= int.from_bytes(block.translate(multiples(factor)), "little")
    return total.to_bytes(BLOCK, "little")


# Fields and frames


class Fields:
    """Takes fields one after another from the front of some bytes."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.offset = 0

    def take(self, size: int) -> bytes:
        self.offset += size
        if self.offset > len(self.data):
            raise Unreadable("a structure runs past its end")
        return self.data[self.offset - size : self.offset]

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size), "little")

    def packed(self) -> int:
        digits = [self.number(1)]
        while digits[-1] >= 128:
            digits.append(self.number(1))
        return sum(digit % 128 << 7 * n for n, digit in enumerate(digits))

    def name(self, size: int = 64) -> str:
        return self.take(size).rstrip(b"\0").decode("ascii")

    def count_if_any(self) -> int:
        return self.number(4) if len(self.data) - self.offset >= 4 else 0

    def extensions(self) -> dict[int, bytes]:
        """A list's values, by tag."""
        records, previous = Fields(self.take(self.number(2))), 0
        values = {}
        while records.offset < len(records.data):
            if (tag := records.number(2)) <= previous:
                raise Unreadable("extension records are out of order")
            values[tag] = records.take(records.number(2))
            previous = tag
            seen["extension records"] += 1
        return values


def unframe(block: bytes, kind: Type, position: int, uuid: bytes, nonce: int = 0) -> Fields | None:
    """A block's payload, if its frame is as expected."""
    frame = Fields(block)
    magic, checksum = frame.take(4), frame.number(4)
    found = magic, *(frame.number(size) for size in (2, 2, 4)), frame.take(16), frame.number(8)
    if found != (b"SHAL", kind, 1, position, uuid, nonce) or checksum != scramble(crc(block[8:])):
        return None
    return Fields(block[FRAME_BYTES:])


# Devices


class Image:
    """The device inside an image file."""

    def __init__(self, path: str) -> None:
        self.file = os.open(path, os.O_RDONLY)
        block = os.pread(self.file, BLOCK, 0).ljust(BLOCK, b"\0")
        header = Fields(block)
        found = header.take(8), header.number(4), header.number(4)
        if found != (b"SHALEIMG", crc(block[12:]), 1):
            raise Unreadable(f"{path} is not an image, or its header is damaged")
        self.blocks = header.number(8)
        self.zoned = header.number(4) >= 2
        self.zone_size = header.number(4)
        header.take(4)  # zone capacity
        self.conventional_zones = header.number(4)
        table_bytes = 8 * (self.blocks // self.zone_size) if self.zoned else 0
        self.table = os.pread(self.file, table_bytes, BLOCK)
        self.start = -(-(BLOCK + table_bytes) // (2 << 20)) * (2 << 20)

    def written(self, zone: int) -> int:
        if not self.zoned or zone < self.conventional_zones:
            return self.zone_size
        entry = Fields(self.table[8 * zone : 8 * zone + 8])
        lower, upper = entry.number(4), entry.number(4)
        return self.zone_size if (lower + upper) & 0xFFFFFFFF else lower & 0x7FFFFFFF

    def read(self, address: int) -> bytes:
        zone, offset = divmod(address, self.zone_size)
        if offset >= self.written(zone):
            return bytes(BLOCK)
        return os.pread(self.file, BLOCK, self.start + address * BLOCK).ljust(BLOCK, b"\0")


class Device:
    """An image and what its label says."""

    def __init__(self, path: str) -> None:
        self.image = Image(path)
        powers = [1 << shift for shift in range((self.image.blocks - 1).bit_length())]
        for address in [0, *([self.image.zone_size] if self.image.zoned else powers)]:
            block = self.image.read(address)
            self.pool_uuid = block[16:32]
            if label := unframe(block, Type.LABEL, min(address, 1), self.pool_uuid):
                break
        else:
            raise Unreadable(f"{path} has no label")
        label.take(64)  # pool name
        self.uuid = label.take(16)
        self.slot = label.number(1)
        label.take(1)  # kind
        self.zone_size = label.number(4)
        for zone in 0, 1:
            if label := unframe(self.read(zone, 0), Type.LABEL, zone, self.pool_uuid):
                label.take(64 + 16 + 1 + 1 + 4 + 2 + 8)  # all before the features
                for _ in range(label.number(2)):
                    feature_class, feature = label.number(1), label.name(31)
                    if feature_class >= 2 and feature not in KNOWN_FEATURES:
                        raise Unreadable(f"{path} needs the feature {feature}")

    def read(self, zone: int, offset: int) -> bytes:
        return self.image.read(zone * self.zone_size + offset)

    def roots(self) -> Iterator[tuple[int, Fields]]:
        """Each root's generation, and the fields after it."""
        for zone in 0, 1:
            for offset in range(1, min(ROOT_LOG_BLOCKS, self.zone_size)):
                if root := unframe(self.read(zone, offset), Type.ROOT, offset, self.pool_uuid):
                    yield root.number(8), root


# Segments


def unfold(number: int) -> int:
    return ~(number >> 1) if number & 1 else number >> 1


def span(slot: int) -> int:
    """How many blocks a compressed frame touches."""
    return -(-((slot >> 9) + (slot & 511)) * GRAIN // BLOCK)


@dataclass
class Entry:
    sequence: int = 0
    branch: int = 0
    address: int = 0
    length: int = 0
    position: int = 0
    zeroes: bool = False
    slot: int = 0
    live: int = 0

    def next(self, fields: Fields) -> Entry:
        """Unpacks the entry that follows this one."""
        head = fields.packed()
        step = unfold(fields.packed()) if head & 3 == 3 else (head & 3) - 1
        size, branch, gap = (fields.packed() for _ in range(3)) if head & 4 else (2, self.branch, 0)
        slot, live = (0, 0) if size else (fields.packed(), fields.packed())
        before = span(self.slot) if self.slot else 0 if self.zeroes else self.length
        return Entry(
            sequence=(self.sequence + step) % 2**64,
            branch=branch,
            address=self.address + self.length + unfold(head >> 3),
            length=size >> 1 or live.bit_length(),
            position=self.position + before + unfold(gap),
            zeroes=bool(size & 1),
            slot=slot,
            live=live,
        )


class Summary:
    def __init__(self, fields: Fields, position: int) -> None:
        self.next = fields.number(4)
        self.durable = fields.number(4)
        entry_count, block_count = fields.number(2), fields.number(2)
        self.moved = fields.number(4) == 1
        fields.take(8)  # time
        self.checksums = {position + 1 + n: fields.number(4) for n in range(block_count)}
        entry = Entry()
        self.entries = [entry := entry.next(fields) for _ in range(entry_count)]


class Segment:
    """A shape, and the blocks that it leads to."""

    def __init__(self, pool: Pool, fields: Fields) -> None:
        self.pool = pool
        self.id = fields.number(3)
        self.footer: tuple[int, int] | None = None  # its position and its entry bytes
        self.replay_from = 0
        self.checksums: dict[int, int] = {}
        self.order: dict[int, int] = {}  # the bytes of the stripe table that are known
        if not self.id:
            return
        self.serial, self.nonce = fields.number(8), fields.number(8)
        self.holds_records = fields.number(1) < 2
        fields.take(1 + 2 + 4 + 1)  # group, parity asked for, affinity, temperature
        self.k, self.m = fields.number(1), fields.number(1)
        self.appended, self.chunk_rows = divmod(fields.number(1), 128)
        self.header_rows = fields.number(1)
        self.positions = fields.number(4) * self.k
        self.columns = [(fields.number(1), fields.number(4)) for _ in range(self.k + self.m)]
        self.present = [n for n, (slot, _) in enumerate(self.columns) if slot in pool.members]

    @classmethod
    def described(cls, pool: Pool, fields: Fields) -> Segment:
        segment = cls(pool, fields)
        if segment.id:
            length, _, entry_bytes = (fields.number(4) for _ in range(3))
            fields.take(4)  # entries of zeroes
            flags = fields.number(1)
            segment.footer = (length, entry_bytes) if flags & 1 else None
            fields.take((2 if flags & 2 else 0) + 4)  # slack, damaged columns
            segment.replay_from = fields.number(4)
            fields.take(4 + 4 + 8 + 5)  # suspect from, live blocks, zeroed blocks, touched
        return segment

    def row_of(self, position: int) -> int:
        return position // (self.chunk_rows * self.k) * self.chunk_rows + position % self.chunk_rows

    def candidates(self, position: int, places: list[int]) -> Iterator[bytes]:
        """A position's own block, and then what each K of the other columns make of it."""
        wanted = position // self.chunk_rows % self.k

        def read(column: int) -> bytes:
            slot, zone = self.columns[column]
            return self.pool.members[slot].read(zone, self.header_rows + places[column])

        if wanted in self.present:
            yield read(wanted)
        others = {column: read(column) for column in self.present if column != wanted}
        for sources in combinations(others, self.k):
            yield combine(recipe(wanted, sources), [others[column] for column in sources])

    def framed(self, position: int, kind: Type) -> Fields | None:
        """A frame has one place in all columns. An appended summary's is anywhere in its group."""
        row = self.row_of(position)
        reach = GROUP_ROWS if self.appended and kind == Type.SUMMARY else 1
        for place in range(row, min(row + reach, self.positions // self.k)):
            for block in self.candidates(position, [place] * len(self.columns)):
                if payload := unframe(block, kind, position, self.pool.uuid, self.nonce):
                    seen["groups out of order"] += place != row
                    return payload
        return None

    def page(self, position: int, kind: Type) -> Fields:
        if payload := self.framed(position, kind):
            return payload
        raise Unreadable(f"segment {self.id} has no {kind.name.lower()} at {position}")

    def records(self, position: int) -> Iterator[Summary]:
        while position < self.positions and (payload := self.framed(position, Type.SUMMARY)):
            summary = Summary(payload, position)
            self.checksums |= summary.checksums
            if self.appended:
                self.note_order(position, summary.next, payload.data)
            yield summary
            if summary.next <= position:
                raise Unreadable(f"the chain of segment {self.id} turns back at {position}")
            position = summary.next

    def note_order(self, start: int, end: int, summary: bytes) -> None:
        width = len(self.columns)
        table = summary[-GROUP_ROWS * width :][: (end - start) // self.k * width]
        self.order |= enumerate(table, start // self.k * width)

    def footer_page(self, index: int) -> Fields | None:
        """The body of a footer's block."""
        page = self.framed(self.footer[0] + index, Type.FOOTER) if self.footer else None
        if page:
            seen["footer blocks"] += 1
            page.take(4 + 4 + 4)  # length, entry count, entry bytes
        return page

    def load_footer_checksums(self, position: int) -> None:
        index = position // FOOTER_CHECKSUMS
        if self.footer and (page := self.footer_page(index)):
            first = index * FOOTER_CHECKSUMS
            positions = range(first, min(first + FOOTER_CHECKSUMS, self.footer[0]))
            self.checksums |= {n: page.number(4) for n in positions}

    def load_footer_order(self, offset: int) -> None:
        index = offset // FOOTER_BYTES
        length, entry_bytes = self.footer or (0, 0)
        full_pages, rest = divmod(length, FOOTER_CHECKSUMS)
        first = full_pages + -(-(4 * rest + entry_bytes) // FOOTER_ENTRY_BYTES)
        if page := self.footer_page(first + index):
            seen["stripe table blocks"] += 1
            self.order |= enumerate(page.take(FOOTER_BYTES), index * FOOTER_BYTES)

    def look_up(self, known: dict[int, int], key: int, load: Callable[[int], None]) -> int | None:
        """From what is known, or the footer, or the summaries."""
        if key not in known:
            load(key)
        if key not in known:
            for _ in self.records(0):
                pass
        return known.get(key)

    def place(self, row: int, column: int) -> int:
        if not self.appended:
            return row
        byte = self.look_up(self.order, row * len(self.columns) + column, self.load_footer_order)
        return row + (byte or 128) - 128

    def data(self, position: int) -> bytes | None:
        """The block at a position, if any column or combination matches its checksum."""
        checksum = self.look_up(self.checksums, position, self.load_footer_checksums)
        places = [self.place(self.row_of(position), n) for n in range(len(self.columns))]
        blocks = self.candidates(position, places)
        return next((block for block in blocks if crc(block) == checksum), None)

    def frame(self, position: int, slot: int) -> bytes | None:
        blocks = [self.data(position + n) for n in range(span(slot))]
        whole = b"".join(block or b"" for block in blocks)
        return whole[(slot >> 9) * GRAIN :] if all(blocks) else None

    def replay(self) -> Iterator[tuple[Entry, int, int]]:
        """Each address that the records after the checkpoint wrote, with its entry and location."""
        if len(self.present) < self.k:
            raise Unreadable(f"too few images to replay segment {self.id}")
        records = list(self.records(self.replay_from))
        if not records:
            return
        end = records[-1].next
        sealed = end < self.positions and self.framed(end, Type.FOOTER)
        durable = end if sealed else max(record.durable for record in records)
        for entry in (entry for record in records if not record.moved for entry in record.entries):
            seen["replayed entries"] += 1
            if entry.slot:
                if entry.position < durable or self.frame(entry.position, entry.slot):
                    location = entry.slot << 48 | self.id << 24 | entry.position
                    yield from ((entry, entry.address + n, location) for n in range(CLUSTER) if entry.live >> n & 1)
                continue
            for n in range(entry.length):
                position = ZEROES if entry.zeroes else entry.position + n
                if entry.zeroes or position < durable or self.data(position):
                    yield entry, entry.address + n, self.id << 24 | position


# Encryption


def unwrap(record: bytes, secret: bytes) -> bytes:
    """The key that a volume's record holds."""
    fields = Fields(record)
    cipher, identity = fields.number(1), fields.take(16)
    derivation, cost, salt = fields.number(1), fields.number(1), fields.take(16)
    if cipher != 1 or derivation not in (1, 2) or cost > 20:
        raise Unreadable("the key's record has an unknown form")
    if secret.endswith(b"\n") and all(byte >= 32 or byte in b"\t\n\r" for byte in secret):
        secret = secret[:-1].removesuffix(b"\r")
    if derivation == 1:
        extracted = hmac.digest(salt, secret, "sha256")
        wrapping = hmac.digest(extracted, b"shale key wrapping\1", "sha256")
    else:
        wrapping = hashlib.scrypt(secret, salt=salt, n=1 << cost, r=8, p=1, maxmem=2**31 - 1, dklen=32)
    try:
        key = aes_key_unwrap(wrapping, fields.take(72))
    except InvalidUnwrap:
        raise Unreadable("wrong key or passphrase") from None
    if hmac.digest(key, b"shale key id", "sha256")[:16] != identity:
        raise Unreadable("the key does not match its id")
    return key


def decrypt(key: bytes, unit: bytes, address: int, frame_blocks: int = 0) -> bytes:
    tweak = address.to_bytes(8, "little") + frame_blocks.to_bytes(8, "little")
    seen["decrypted units"] += 1
    return Cipher(algorithms.AES(key), modes.XTS(tweak)).decryptor().update(unit)


# Compression


def decompress(compressor: int, body: bytes, size: int) -> bytes:
    result = ctypes.create_string_buffer(size)
    if compressor == LZ4:
        made = ctypes.CDLL("liblz4.so.1").LZ4_decompress_safe(body, result, len(body), size)
    elif compressor == ZSTD:
        zstd = ctypes.CDLL("libzstd.so.1")
        made = zstd.ZSTD_decompress(result, ctypes.c_size_t(size), body, ctypes.c_size_t(len(body)))
    else:
        made = 0
    if made != size:
        raise Unreadable("a compressed frame does not expand")
    seen["lz4 frames" if compressor == LZ4 else "zstd frames"] += 1
    return result.raw


def expand(frame: bytes, address: int, key: bytes | None) -> bytes:
    """The block at an address, out of the compressed frame that has it."""
    fields = Fields(frame)
    length, (first, count), form = fields.number(2), divmod(fields.number(1), 16), fields.number(1)
    fields.take(4 + 8)  # branch, sequence
    first += address - address % CLUSTER
    if not first <= address < first + count or bool(form & SEALED) != bool(key):
        raise Unreadable(f"the frame of block {address} is not that block's")
    body = decrypt(key, fields.take(length), first, count) if key else fields.take(length)
    return decompress(form & ~SEALED, body, count * BLOCK)[(address - first) * BLOCK :][:BLOCK]


# The pool


def spread(start: int, blocks: int, target: int) -> dict[int, int]:
    """The location of each address of a run, unless it is a hole."""
    step = 0 if target == LOST or target & 0xFFFFFF == ZEROES or target >> 48 else 1
    return {start + n: target + n * step for n in range(blocks if target != HOLE else 0)}


def widen(packed: int, bits: int) -> int:
    """The location that three bytes of a narrow leaf stand for."""
    segment, position = divmod(packed, 1 << bits)
    if position >= (1 << bits) - 2:
        position += (1 << 24) - (1 << bits)
    return segment << 24 | position


@dataclass
class Layer:
    id: int
    branch: int
    end_sequence: int
    parent: int
    root: int
    replayed: dict[int, int] = field(default_factory=dict)


@dataclass
class Volume:
    id: int
    size_bytes: int
    layer: int
    group: int
    m: int
    wrapped_key: bytes | None = None


class Pool:
    def __init__(self, paths: list[str]) -> None:
        devices = [Device(path) for path in paths]
        self.uuid = devices[0].pool_uuid
        if any(device.pool_uuid != self.uuid for device in devices):
            raise Unreadable("the images belong to more than one pool")
        self.members: dict[int, Device] = {}
        self.groups: dict[int, int] = {}  # of each slot
        self.in_service: dict[int, int] = {}  # the group of each slot that was taking writes
        self.segments: dict[int, Segment] = {}
        self.layers: dict[int, Layer] = {}
        self.volumes: dict[str, Volume] = {}
        self.load_checkpoint(self.load_root(devices))

    def load_root(self, devices: list[Device]) -> Fields:
        """Finds the members, and returns the manifest."""
        roots = dict(root for device in devices for root in device.roots())
        if not roots:
            raise Unreadable("the images hold no root")
        root = roots[max(roots)]
        root.take(8 + 8 + 1)  # time, destaged until, spare percent
        self.cache_copies = root.number(1)
        for _ in range(12):
            if root.name():
                root.take(2)  # parity
        by_identity = {(device.slot, device.uuid): device for device in devices}
        for slot in range(64):
            if state := root.number(1):
                if device := by_identity.get((slot, root.take(16))):
                    self.members[slot] = device
                root.take(1)  # kind
                group = root.number(1)
                root.take(4 + 4 + 1)  # zone count, zone capacity, write unit
                self.groups[slot] = group
                if state in (ONLINE, LEAVING):
                    self.in_service[slot] = group
        manifest = b""
        for _ in range(root.number(1)):
            segment, first, length = Segment(self, root), root.number(4), root.number(4)
            for position in range(first, first + length):
                manifest += segment.page(position, Type.MANIFEST).data
        root.take(1)  # settled features
        root.extensions()
        if not manifest:
            raise Unreadable("a salvage is under way; finish it with shale pool salvage")
        return Fields(manifest)

    def load_checkpoint(self, manifest: Fields) -> None:
        next_serial = manifest.number(8)
        manifest.take(8 + 4)  # next sequence, next id
        self.clean = manifest.number(1)
        segments, table_pages, grants, layers, volumes = (manifest.number(4) for _ in range(5))
        object_ranges = manifest.number(4)
        for _ in range(segments):
            self.add_segment(Segment.described(self, manifest))
        for _ in range(table_pages):
            if location := manifest.number(6):
                page = self.page(location, Type.TABLE_PAGE)
                for _ in range(TABLE_SEGMENTS):
                    self.add_segment(Segment.described(self, page))
        granted = [(manifest.number(1), manifest.number(4)) for _ in range(grants)]
        self.in_service |= {slot: self.groups[slot] for slot, _ in granted if slot in self.groups}
        for _ in range(layers):
            self.load_layer(manifest)
        for _ in range(volumes):
            self.load_volume(manifest)
        manifest.take(24 * object_ranges)
        for _ in range(manifest.count_if_any()):
            kind, owner, records = manifest.number(1), manifest.number(4), manifest.extensions()
            for volume in self.volumes.values():
                if (kind, owner) == (OWNER_VOLUME, volume.id):
                    volume.wrapped_key = records.get(TAG_KEY)
        manifest.take(manifest.count_if_any())  # the logbook
        for _ in range(manifest.count_if_any()):
            self.load_catalog(self.page(manifest.number(6), Type.CATALOG_INDEX))
        if not self.clean:
            self.find_newer_segments(granted, next_serial)
            self.replay()

    def load_catalog(self, index: Fields) -> None:
        for _ in range(index.number(2)):
            page = self.page(index.number(6), Type.CATALOG_PAGE)
            seen["catalog pages"] += 1
            for _ in range(page.number(2)):
                self.load_layer(page)
                if page.number(1):
                    volume = self.load_volume(page)
                    page.take(5 + 5)  # its figures
                    volume.wrapped_key = page.extensions().get(TAG_KEY)

    def add_segment(self, segment: Segment) -> None:
        if segment.id:
            self.segments[segment.id] = segment

    def load_layer(self, fields: Fields) -> None:
        number, branch, end_sequence, parent = (fields.number(size) for size in (4, 4, 8, 4))
        fields.take(4 + 1 + 2 + 4 + 9)  # merge target, group, parity, affinity, handling
        fields.take(13 * 8 if fields.number(1) & 2 else 0)  # the accounts of its frames
        self.layers[number] = Layer(number, branch, end_sequence, parent, root=fields.number(6))
        fields.take(1 + 5 + 5 + 5 * 12)  # root level, pages, extents, blocks in each group

    def load_volume(self, fields: Fields) -> Volume:
        number = fields.number(4)
        fields.take(16)  # UUID
        name, snapshot = fields.name(), fields.name()
        fields.take(8)  # time of creation
        size_bytes = fields.number(8)
        fields.take(2)  # sector size
        layer, group, _, m = (fields.number(size) for size in (4, 1, 1, 1))
        fields.take(4 + 64 + 9 + 1 + 1)  # affinity and its name, handling, reserved, note is stale
        full_name = f"{name}@{snapshot}" if snapshot else name
        self.volumes[full_name] = Volume(number, size_bytes, layer, group, m)
        return self.volumes[full_name]

    def find_newer_segments(self, granted: list[tuple[int, int]], next_serial: int) -> None:
        taken = {column for segment in self.segments.values() for column in segment.columns}
        for slot, zone in granted:
            if slot not in self.members or (slot, zone) in taken:
                continue
            if header := unframe(self.members[slot].read(zone, 0), Type.HEADER, zone, self.uuid):
                header.take(1)  # the column's index
                segment = Segment(self, header)
                if segment.holds_records and segment.serial >= next_serial:
                    self.add_segment(segment)

    def replay(self) -> None:
        writes = [
            write
            for segment in self.segments.values()
            if segment.holds_records and segment.replay_from != NOWHERE
            for write in segment.replay()
        ]
        by_end = sorted(self.layers.values(), key=lambda layer: layer.end_sequence)
        for entry, address, location in sorted(writes, key=lambda write: write[0].sequence):
            for layer in by_end:
                if layer.branch == entry.branch and layer.end_sequence > entry.sequence:
                    layer.replayed[address] = location
                    break

    def may_hide_writes(self, volume: Volume) -> bool:
        """Whether a whole segment that is newer than the checkpoint could be on absent members."""
        groups = Counter(self.in_service.values())
        absent = Counter(self.in_service[slot] for slot in self.in_service.keys() - self.members)
        copies = self.cache_copies if self.cache_copies and absent[CACHE_GROUP] else volume.m + 1
        borrowed = absent[volume.group] if groups[CACHE_GROUP] < copies else 0
        return absent[volume.group] > volume.m or absent[CACHE_GROUP] + borrowed >= copies

    def segment_of(self, location: int) -> Segment:
        if segment := self.segments.get(location >> 24 & 0xFFFFFF):
            return segment
        raise Unreadable(f"there is no segment {location >> 24}")

    def page(self, location: int, kind: Type) -> Fields:
        return self.segment_of(location).page(location & 0xFFFFFF, kind)

    def walk(self, location: int) -> dict[int, int]:
        """Each address under a map page that is not a hole, with its location."""
        found: dict[int, int] = {}
        if location == HOLE:
            return found
        page = self.page(location, Type.MAP_PAGE)
        page.take(4)  # layer
        level, dense, count, first, end = (page.number(size) for size in (1, 1, 2, 8, 8))
        wide, dense = divmod(dense, 128)
        patched, dense = divmod(dense, 64)
        location_bytes = 8 if wide else 6
        kind = "wide leaves" if wide else {0: "sparse leaves", 24: "dense leaves"}.get(dense, "narrow leaves")
        seen["inner pages" if level else kind] += 1
        if 0 < dense < 24:
            runs = [(address, widen(page.number(3), dense)) for address in range(first, end)]
        elif dense:
            runs = [(address, page.number(location_bytes)) for address in range(first, end)]
        else:
            runs = [(page.number(5), page.number(location_bytes)) for _ in range(count)]
        for (start, target), (stop, _) in zip(runs, [*runs[1:], (end, HOLE)]):
            found |= self.walk(target) if level else spread(start, stop - start, target)
        if patched:
            page.take(11 * (16 - count))
            for _ in range(page.number(2)):
                seen["patches"] += 1
                start, blocks, target = page.number(5), page.number(1), page.number(8)
                for address in range(start, start + blocks):
                    found.pop(address, None)
                found |= spread(start, blocks, target)
        return found

    def locations(self, number: int) -> dict[int, int]:
        """Where each address leads, in a layer and those below it."""
        found: dict[int, int] = {}
        while number:
            seen["layers"] += 1
            layer = self.layers[number]
            found = self.walk(layer.root) | layer.replayed | found
            number = layer.parent
        return found

    def copy(self, name: str, secret: bytes, write: Callable[[bytes, int], object]) -> int:
        """Passes each block that is not zeroes to `write` with its offset, and returns the size."""
        if name not in self.volumes:
            raise Unreadable(f"there is no {name}; the pool has: {' '.join(self.volumes)}")
        volume = self.volumes[name]
        if not self.clean and "@" not in name and self.may_hide_writes(volume):
            raise Unreadable(f"too few images to be sure of the last writes to {name}")
        if volume.wrapped_key and not secret:
            raise Unreadable(f"{name} is encrypted; give --key-file")
        key = volume.wrapped_key and unwrap(volume.wrapped_key, secret)
        for address, location in sorted(self.locations(volume.layer).items()):
            if address * BLOCK >= volume.size_bytes or location & 0xFFFFFF == ZEROES:
                continue
            if slot := location >> 48:
                if not (frame := self.segment_of(location).frame(location & 0xFFFFFF, slot)):
                    raise Unreadable(f"block {address} of {name} is lost")
                write(expand(frame, address, key or None), address * BLOCK)
                continue
            block = location != LOST and self.segment_of(location).data(location & 0xFFFFFF)
            if not block:
                raise Unreadable(f"block {address} of {name} is lost")
            write(decrypt(key, block, address) if key else block, address * BLOCK)
        return volume.size_bytes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-v", "--verbose", action="store_true", help="count the structures read")
    parser.add_argument("--key-file", type=Path, help="the key or passphrase of an encrypted volume")
    parser.add_argument("volume", metavar="VOLUME[@SNAPSHOT]")
    parser.add_argument("output", metavar="OUTPUT", help="the file to make; it must not exist")
    parser.add_argument("images", metavar="IMAGE", nargs="+")
    arguments = parser.parse_args()
    try:
        pool = Pool(arguments.images)
        secret = arguments.key_file.read_bytes() if arguments.key_file else b""
        with open(arguments.output, "xb") as output:
            try:
                size_bytes = pool.copy(
                    arguments.volume, secret, lambda block, at: (output.seek(at), output.write(block))
                )
                output.truncate(size_bytes)
            except BaseException:
                os.unlink(arguments.output)
                raise
    except (Unreadable, OSError) as error:
        sys.exit(f"{parser.prog}: {error}")
    if arguments.verbose:
        for what, count in sorted((+seen).items()):
            print(f"{what}: {count}")


if __name__ == "__main__":
    main()
