"""What reading a bag from the front takes, and that scan for a ROS 1 bag that lost its index."""

import bz2
import io
import shutil
import struct
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import lz4.frame

from kf_localization.offline.bags.channel import Channel

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ZSTD_MAGIC = b'\x28\xb5\x2f\xfd'
_ROS1_MESSAGE = b'\x02'
"""The `op` of a record with one message."""
_ROS1_CHUNK = b'\x05'
"""The `op` of a record that holds others, perhaps compressed."""
_ROS1_CONNECTION = b'\x07'
"""The `op` of a record that gives a topic and its type."""
LARGEST_RECORD = 2**30
"""No more bytes are read at once, so that a corrupt length cannot exhaust the memory."""
_DECOMPRESSORS: dict[bytes, Any] = {
    b'zstd': zstd.ZstdDecompressor,
    b'lz4': lz4.frame.LZ4FrameDecompressor,
    b'bz2': bz2.BZ2Decompressor,
}


class DamageError(Exception):
    """A scan has come to where the file is cut off or corrupt."""


Raw = tuple[Channel, int, bytes]
"""A channel, the arrival time in ns, and the serialized message."""


def decompress(kind: bytes, data: bytes, size: int = 0) -> bytes:
    """Decompress as much as there is of the first frame, and of further ones up to `size`."""
    if kind not in _DECOMPRESSORS:
        return data
    result = bytearray()
    while True:
        decompressor = _DECOMPRESSORS[kind]()
        result += decompressor.decompress(data)
        if len(result) >= size or not (data := decompressor.unused_data):
            return bytes(result)


def unzip_file(path: Path, target: Path) -> None:
    """Decompress a .zstd file as far as it goes."""
    with zstd.open(path) as source, target.open('wb') as sink, suppress(EOFError, zstd.ZstdError):
        shutil.copyfileobj(source, sink)


def read_sized(stream: BinaryIO) -> bytes:
    """Read bytes that follow their 32-bit length."""
    (size,) = struct.unpack('<I', stream.read(4))
    return stream.read(min(size, LARGEST_RECORD))


def scan_ros1(path: Path) -> Iterator[Raw]:
    """Yield a ROS 1 bag's messages."""
    with path.open('rb') as stream:
        if stream.read(13) == b'#ROSBAG V2.0\n':
            yield from _ros1_records(stream, {})


def _ros1_fields(data: bytes) -> dict[bytes, bytes]:
    stream, fields = io.BytesIO(data), {}
    while stream.tell() < len(data):
        name, _, value = read_sized(stream).partition(b'=')
        fields[name] = value
    return fields


def _ros1_records(stream: BinaryIO, channels: dict[bytes, Channel]) -> Iterator[Raw]:
    while stream.read(1):
        stream.seek(-1, io.SEEK_CUR)
        header = _ros1_fields(read_sized(stream))
        (size,) = struct.unpack('<I', stream.read(4))
        data = stream.read(min(size, LARGEST_RECORD))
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
