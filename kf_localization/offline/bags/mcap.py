"""Reads an MCAP file from the front, which needs none of the format's optional parts."""

import io
import struct
import zlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from kf_localization.offline.bags.channel import Channel
from kf_localization.offline.bags.salvage import (
    LARGEST_RECORD,
    DamageError,
    Raw,
    decompress,
    read_sized,
)

_MAGIC = b'\x89MCAP0\r\n'
_FOOTER = 2
"""The opcode of the file's last record."""
_SCHEMA = 3
"""The opcode of a record that names a message type."""
_CHANNEL = 4
"""The opcode of a record that ties a topic to a schema."""
_MESSAGE = 5
"""The opcode of a record with one message."""
_CHUNK = 6
"""The opcode of a record that holds others, perhaps compressed."""
_DATA_END = 15
"""The opcode of the record after which only the summary follows."""


def is_fully_indexed(reader: Any) -> bool:
    """Tell whether an open rosbags reader knows every message: it passes over the others."""
    chunks = reader.storage.chunks
    indexed: Counter[int] = Counter()
    for chunk in chunks:
        indexed.update(chunk.channel_count)
    known = Counter({each.id: each.msgcount for each in reader.connections})
    return (
        all(chunk.channel_count for chunk in chunks)
        and all(each.msgtype != '__schemaless__' for each in reader.connections if each.msgcount)
        and +known == +indexed
        and 0 < indexed.total() == reader.message_count
    )


def scan_mcap(path: Path) -> Iterator[Raw]:
    """Yield the messages in the file's order, and raise an error at any damage."""
    with path.open('rb') as stream:
        stream.seek(max(path.stat().st_size - len(_MAGIC), 0))
        closed = stream.read() == _MAGIC
        stream.seek(0)
        if stream.read(len(_MAGIC)) != _MAGIC:
            raise DamageError('not an MCAP file')
        scan = _Scan(closed)
        yield from scan.records(stream)
        if not (closed and scan.ended):
            raise DamageError('its end is missing')


class _Scan:
    def __init__(self, closed: bool) -> None:
        self._closed, self.ended = closed, False
        self._schemas: dict[int, str] = {}
        self._channels: dict[int, Channel] = {}

    def records(self, stream: BinaryIO) -> Iterator[Raw]:
        while head := stream.read(9):
            opcode, size = struct.unpack('<BQ', head)
            if opcode in (_DATA_END, _FOOTER):
                self.ended = True
                return
            data = stream.read(min(size, LARGEST_RECORD))
            body = io.BytesIO(data)
            if opcode == _CHUNK:
                yield from self._chunk(body)
            if not opcode or len(data) < size:
                raise DamageError('a record is cut off')
            if opcode == _SCHEMA:
                (key,) = struct.unpack('<H', body.read(2))
                self._schemas[key] = read_sized(body).decode()
            elif opcode == _CHANNEL:
                key, schema = struct.unpack('<HH', body.read(4))
                topic = read_sized(body).decode()
                self._channels[key] = Channel(topic, self._schemas.get(schema, ''))
            elif opcode == _MESSAGE:
                key, _, arrival = struct.unpack_from('<HIQ', data)
                yield self._channels[key], arrival, data[22:]

    def _chunk(self, body: BinaryIO) -> Iterator[Raw]:
        _, _, size, checksum = struct.unpack('<QQQI', body.read(28))
        kind = read_sized(body)
        (stored,) = struct.unpack('<Q', body.read(8))
        records = decompress(kind, body.read(min(stored, LARGEST_RECORD)), size)
        sound = len(records) == size and checksum in (0, zlib.crc32(records))
        if sound or not self._closed:  # The last chunk before a power cut is good as far as it is.
            yield from self.records(io.BytesIO(records))
        if not sound:
            raise DamageError('a chunk is corrupt')
