"""Scans bag files from the front, for those whose index was lost to a power cut or a kill."""

import bz2
import io
import shutil
import sqlite3
import struct
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ZSTD_MAGIC = b'\x28\xb5\x2f\xfd'
_MCAP_SCHEMA, _MCAP_CHANNEL, _MCAP_MESSAGE, _MCAP_CHUNK, _MCAP_DATA_END = 3, 4, 5, 6, 15
_ROS1_MESSAGE, _ROS1_CHUNK, _ROS1_CONNECTION = b'\x02', b'\x05', b'\x07'
_LARGEST_RECORD = 2**30
_DECOMPRESSORS: dict[bytes, Any] = {
    b'zstd': zstd.ZstdDecompressor,
    b'lz4': lz4.frame.LZ4FrameDecompressor,
    b'bz2': bz2.BZ2Decompressor,
}


class Channel(NamedTuple):
    """A topic in a bag."""

    topic: str
    message_type: str
    ros1_definition: str = ''


Raw = tuple[Channel, int, bytes]
"""A channel, the arrival time in ns, and the serialized message."""


def decompress(kind: bytes, data: bytes) -> bytes:
    """Decompress as much as there is."""
    return bytes(_DECOMPRESSORS[kind]().decompress(data)) if kind in _DECOMPRESSORS else data


def unzip_file(path: Path, target: Path) -> None:
    """Decompress a .zstd file as far as it goes."""
    with zstd.open(path) as source, target.open('wb') as sink, suppress(EOFError, zstd.ZstdError):
        shutil.copyfileobj(source, sink)


def _sized(stream: BinaryIO) -> bytes:
    (size,) = struct.unpack('<I', stream.read(4))
    return stream.read(min(size, _LARGEST_RECORD))


def scan_mcap(path: Path) -> Iterator[Raw]:
    """Yield an MCAP file's messages."""
    with path.open('rb') as stream:
        if stream.read(8) == b'\x89MCAP0\r\n':
            yield from _mcap_records(stream, {}, {})


def _mcap_records(
    stream: BinaryIO, schemas: dict[int, str], channels: dict[int, Channel]
) -> Iterator[Raw]:
    while len(head := stream.read(9)) == 9 and head[0] not in (0, _MCAP_DATA_END):
        opcode, size = struct.unpack('<BQ', head)
        data = stream.read(min(size, _LARGEST_RECORD))
        body = io.BytesIO(data)
        if opcode == _MCAP_CHUNK:
            body.seek(28)
            kind = _sized(body)
            records = io.BytesIO(decompress(kind, body.read()[8:]))
            yield from _mcap_records(records, schemas, channels)
        elif len(data) < size:
            return
        elif opcode == _MCAP_SCHEMA:
            (key,) = struct.unpack('<H', body.read(2))
            schemas[key] = _sized(body).decode()
        elif opcode == _MCAP_CHANNEL:
            key, schema = struct.unpack('<HH', body.read(4))
            channels[key] = Channel(_sized(body).decode(), schemas.get(schema, ''))
        elif opcode == _MCAP_MESSAGE:
            key, _, arrival = struct.unpack_from('<HIQ', data)
            yield channels[key], arrival, data[22:]


def scan_sqlite(path: Path) -> Iterator[Raw]:
    """Yield a .db3 file's messages, from a copy so that its journal can be applied."""
    with tempfile.TemporaryDirectory() as folder:
        for suffix in ('', '-wal', '-journal'):
            if (part := path.with_name(path.name + suffix)).exists():
                shutil.copyfile(part, Path(folder) / f'bag{suffix}')
        with closing(sqlite3.connect(Path(folder) / 'bag')) as database:
            database.execute('PRAGMA writable_schema=ON')  # Tolerates a file that is too short.
            topics = database.execute('SELECT id, name, type FROM topics').fetchall()
            channels = {key: Channel(name, kind) for key, name, kind in topics}
            query = 'SELECT topic_id, timestamp, data FROM messages ORDER BY id'
            for key, arrival, data in database.execute(query):
                yield channels[key], arrival, data


def scan_ros1(path: Path) -> Iterator[Raw]:
    """Yield a ROS 1 bag's messages."""
    with path.open('rb') as stream:
        if stream.read(13) == b'#ROSBAG V2.0\n':
            yield from _ros1_records(stream, {})


def _ros1_fields(data: bytes) -> dict[bytes, bytes]:
    stream, fields = io.BytesIO(data), {}
    while stream.tell() < len(data):
        name, _, value = _sized(stream).partition(b'=')
        fields[name] = value
    return fields


def _ros1_records(stream: BinaryIO, channels: dict[bytes, Channel]) -> Iterator[Raw]:
    while stream.read(1):
        stream.seek(-1, io.SEEK_CUR)
        header = _ros1_fields(_sized(stream))
        (size,) = struct.unpack('<I', stream.read(4))
        data = stream.read(min(size, _LARGEST_RECORD))
        if header[b'op'] == _ROS1_CHUNK:
            # The chunk being written has no size yet, and runs to the end of the file.
            records = decompress(header[b'compression'], data if size else stream.read())
            yield from _ros1_records(io.BytesIO(records), channels)
        elif len(data) < size:
            return
        elif header[b'op'] == _ROS1_CONNECTION:
            about = _ros1_fields(data)
            topic, kind = header[b'topic'].decode(), about[b'type'].decode().replace('/', '/msg/')
            channels[header[b'conn']] = Channel(topic, kind, about[b'message_definition'].decode())
        elif header[b'op'] == _ROS1_MESSAGE:
            seconds, nanoseconds = struct.unpack('<II', header[b'time'])
            yield channels[header[b'conn']], seconds * 10**9 + nanoseconds, data
