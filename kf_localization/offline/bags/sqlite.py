"""Reads a .db3 file together with its journal. SQLite writes as it does so, hence on a copy."""

import shutil
import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from kf_localization.offline.bags.channel import Channel
from kf_localization.offline.bags.salvage import DamageError, Raw

_WAL_MAGICS = (0x377F0682, 0x377F0683)
"""A write-ahead log begins with one of these, by the byte order of its checksums."""
_WAL_HEADER = 32
"""The size of the log's header, bytes."""
_FRAME_HEADER = 24
"""The size of the header before each page in the log, bytes."""


def journals(path: Path) -> dict[str, Path]:
    """Return, by suffix, the files beside a database that may hold part of its contents."""
    path = path.resolve()
    beside = {suffix: path.with_name(path.name + suffix) for suffix in ('-wal', '-journal')}
    return {suffix: p for suffix, p in beside.items() if p.is_file() and p.stat().st_size}


def has_torn_log(path: Path) -> bool:
    """Tell whether the write-ahead log is cut off or is none, which SQLite passes over."""
    log = journals(path).get('-wal')
    if log is None:
        return False
    with log.open('rb') as stream:
        magic, _, page = struct.unpack('>III', stream.read(12).ljust(12, b'\0'))
    frames = log.stat().st_size - _WAL_HEADER
    return magic not in _WAL_MAGICS or frames < 0 or bool(frames % (_FRAME_HEADER + page))


def private_copy(path: Path, folder: Path) -> Path:
    """Copy a database and its journals into `folder`."""
    for suffix, part in {'': path, **journals(path)}.items():
        shutil.copyfile(part, folder / f'copy.db3{suffix}')
    return folder / 'copy.db3'


def scan_sqlite(copy: Path) -> Iterator[Raw]:
    """Yield the messages of a `private_copy` as written, and raise an error at any damage."""
    with closing(sqlite3.connect(copy)) as database:
        database.execute('PRAGMA writable_schema=ON')  # Tolerates a file that is too short.
        topics = database.execute('SELECT id, name, type FROM topics').fetchall()
        channels = {key: Channel(name, kind) for key, name, kind in topics}
        query = 'SELECT topic_id, timestamp, data FROM messages ORDER BY id'
        for key, arrival, data in database.execute(query):
            yield channels[key], arrival, data
        if database.execute('PRAGMA quick_check(1)').fetchone() != ('ok',):
            raise DamageError('the database is malformed')
