"""Writes MCAP files with any choice of the format's optional parts."""

import struct
import zlib
from collections import Counter, defaultdict

import lz4.frame

from kf_localization.offline.bags.salvage import zstd

MAGIC = b'\x89MCAP0\r\n'
COMPRESSORS = {
    '': bytes,
    'lz4': lz4.frame.compress,
    'zstd': lambda data: zstd.compress(data[:50]) + zstd.compress(data[50:]),  # Two frames.
}


def sized(data):
    data = data.encode() if isinstance(data, str) else data
    return struct.pack('<I', len(data)) + data


def record(opcode, *parts):
    return struct.pack('<BQ', opcode, sum(map(len, parts))) + b''.join(parts)


def pairs(code, items):
    return sized(b''.join(struct.pack(code, *item) for item in items))


def message(key, time, data):
    return record(5, struct.pack('<HIQQ', key, 0, time, time), data)


def chunk(offset, definitions, messages, compression, indexed):
    """Return a chunk with its message indexes, and its chunk index."""
    body, entries = definitions, defaultdict(list)
    for key, time, data in messages:
        entries[key].append((time, len(body)))
        body += message(key, time, data)
    times, stored = [each[1] for each in messages], COMPRESSORS[compression](body)
    span = struct.pack('<QQ', min(times), max(times))
    sizes = struct.pack('<QI', len(body), zlib.crc32(body))
    whole = record(6, span, sizes, sized(compression), struct.pack('<Q', len(stored)), stored)
    indexes, offsets = b'', {}
    for key in entries if indexed else ():
        offsets[key] = offset + len(whole) + len(indexes)
        indexes += record(7, struct.pack('<H', key), pairs('<QQ', entries[key]))
    return whole + indexes, record(
        8,
        span + struct.pack('<QQ', offset, len(whole)) + pairs('<HQ', offsets.items()),
        struct.pack('<Q', len(indexes)) + sized(compression),
        struct.pack('<QQ', len(stored), len(body)),
    )


def mcap_bytes(raws, without=(), compression='', profile='ros2', encoding='ros2msg'):
    """Serialize (channel, arrival, data) triples, `without` the parts that are named."""
    keys = {channel: key for key, channel in enumerate(dict.fromkeys(r[0] for r in raws), 1)}
    messages = [(keys[channel], time, bytes(data)) for channel, time, data in raws]
    schemas = channels = b''
    for (topic, kind, _), key in keys.items():
        schemas += record(3, struct.pack('<H', key), sized(kind), sized(encoding), sized(''))
        channels += record(4, struct.pack('<HH', key, key), sized(topic), sized('cdr'), sized(''))
    data = MAGIC + record(1, sized(profile), sized('test')) + record(0x80, b'private')
    chunk_indexes = []
    if 'chunks' in without:
        data += schemas + channels + b''.join(message(*each) for each in messages)
    else:
        for first in range(0, len(messages), 40):
            bare = 'message indexes' in without or (first and 'later message indexes' in without)
            definitions, part = b'' if first else schemas + channels, messages[first : first + 40]
            whole, index = chunk(len(data), definitions, part, compression, not bare)
            data += whole
            chunk_indexes.append(index)
    data += record(15, bytes(4))
    times = [each[1] for each in messages]
    totals = len(messages), len(keys), len(keys), 0, 0, len(chunk_indexes), min(times), max(times)
    counts = {} if 'channel counts' in without else Counter(each[0] for each in messages)
    parts = {
        'schemas': schemas,
        'channels': channels,
        'chunk indexes': b''.join(chunk_indexes),
        'statistics': record(11, struct.pack('<QHIIIIQQ', *totals), pairs('<HQ', counts.items())),
    }
    summary = b''.join(v for name, v in parts.items() if not {name, 'summary'} & set(without))
    return data + summary + record(2, struct.pack('<QQI', len(data) * bool(summary), 0, 0)) + MAGIC
