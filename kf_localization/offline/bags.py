"""Streams MCAP, sqlite3 and ROS 1 bags in arrival order, as far as they can be read."""

import re
import tempfile
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, suppress
from functools import cache
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from kf_localization.errors import InputError, one_line
from kf_localization.files import read_yaml
from kf_localization.messages import wire
from kf_localization.messages.convert import CONVERTERS
from kf_localization.offline import salvage
from kf_localization.offline.salvage import Channel, Raw

_SCANNERS = {'.mcap': salvage.scan_mcap, '.db3': salvage.scan_sqlite, '.bag': salvage.scan_ros1}
_STORAGE_NAME = re.compile(r'.*\.(mcap|db3|bag)(\.zstd|\.active)?')


def _channel(connection: Any, ros1: bool) -> Channel:
    return Channel(connection.topic, connection.msgtype, connection.msgdef.data if ros1 else '')


class _File:
    """One storage file. Its index is used if it has one."""

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self._name, self._warn = path.name, warn
        if path.suffix == '.zstd':
            self._scratch = tempfile.TemporaryDirectory()
            salvage.unzip_file(path, path := Path(self._scratch.name) / path.stem)
        self._path, self._kind = path, Path(path.name.removesuffix('.active')).suffix
        self.counts: Counter[Channel] = Counter()
        try:
            self._indexed = not path.with_name(f'{path.name}-wal').exists()
            if self._indexed:
                with closing(self._open()) as reader:
                    for each in reader.connections:
                        self.counts[_channel(each, self._kind == '.bag')] += each.msgcount
        except Exception:  # rosbags lets whatever its parsers and decompressors raise through.
            self._indexed = False
        if not self._indexed:
            self.counts = Counter(channel for channel, _, _ in self._scan())
            total = sum(self.counts.values())
            warn(f'{self._name} is cut off or damaged; its first {total} messages were read')

    def _open(self) -> Any:
        reader = (rosbag1 if self._kind == '.bag' else rosbag2).Reader(self._path)
        reader.open()
        return reader

    def _scan(self) -> Iterator[Raw]:
        with suppress(Exception):  # The damage is where the data end.
            yield from _SCANNERS[self._kind](self._path)

    def messages(self, topics: Collection[str]) -> Iterator[Raw]:
        if not self._indexed:
            yield from (raw for raw in self._scan() if raw[0].topic in topics)
            return
        try:
            with closing(self._open()) as reader:
                wanted = [each for each in reader.connections if each.topic in topics]
                channels = {each.id: _channel(each, self._kind == '.bag') for each in wanted}
                for connection, arrival, data in reader.messages(wanted) if wanted else ():
                    yield channels[connection.id], arrival, data
        except Exception as error:
            self._warn(f'{self._name} is damaged ({one_line(error)}); it was read up to there')


class Bag:
    """A bag folder or a single file. Faults that lose data are listed in `warnings`."""

    def __init__(self, path: Path) -> None:
        self.path = path.parent if path.name == 'metadata.yaml' else path
        self.warnings: list[str] = []
        self.paths = self._find_files()
        self._files = [_File(each, self._warn) for each in self.paths]
        self.counts: Counter[Channel] = sum((file.counts for file in self._files), Counter())
        if not self.counts:
            raise InputError(f'{path}: no messages could be read; it is empty, or not a bag')
        self.types = {channel.topic: channel.message_type for channel in self.counts}

    def _warn(self, text: str) -> None:
        if (warning := f'bag: {text}') not in self.warnings:
            self.warnings.append(warning)

    def _find_files(self) -> list[Path]:
        path = self.path
        if not path.exists():
            raise InputError(f'{path}: no such bag')
        candidates = list(path.iterdir()) if path.is_dir() else [path]
        files = [each for each in candidates if _STORAGE_NAME.fullmatch(each.name)]
        if not files:
            raise InputError(f'{path}: not a bag; expected .mcap, .db3 or .bag files')
        files = [each for each in files if each.with_suffix('') not in files]
        if path.is_dir() and not any('.bag' in each.suffixes for each in files):
            self._check_metadata({each.name for each in files})
        return sorted(files, key=lambda p: re.sub(r'\d+', lambda m: m[0].zfill(12), p.name))

    def _check_metadata(self, present: set[str]) -> None:
        try:
            about = read_yaml(self.path / 'metadata.yaml')['rosbag2_bagfile_information']
            listed = {Path(name).name for name in about['relative_file_paths']}
        except (InputError, KeyError, TypeError):
            self._warn(
                'metadata.yaml is missing or unreadable; the storage files were read as found'
            )
            return
        for name in sorted(listed - present):
            if name.removesuffix('.zstd') not in present:
                self._warn(f'{name} is listed in metadata.yaml but missing; its part is left out')

    def topics_of(self, *message_types: str) -> list[str]:
        """Return the topics that have one of these types, busiest first."""
        busiest = self.counts.most_common()
        return [channel.topic for channel, _ in busiest if channel.message_type in message_types]

    def count(self, topics: Collection[str]) -> int:
        """Return how many messages these topics have."""
        return sum(count for channel, count in self.counts.items() if channel.topic in topics)

    def read(self, topics: Collection[str]) -> Iterator[tuple[str, int, Any]]:
        """Yield the topic, the arrival time and the record of each message on these topics."""
        for file in self._files:
            for channel, arrival, data in file.messages(topics):
                try:
                    if data[:4] == salvage.ZSTD_MAGIC:
                        data = salvage.decompress(b'zstd', data)
                    record = _decoder(channel)(data)
                except Exception:
                    self._warn(f'some messages on {channel.topic} are corrupt and were skipped')
                else:
                    yield channel.topic, arrival, record


@cache
def _store(distribution: Stores) -> Typestore:
    return get_typestore(distribution)


@cache
def _decoder(channel: Channel) -> Callable[[bytes], Any]:
    kind = channel.message_type
    convert: Callable[[Any], Any] = CONVERTERS.get(kind, lambda message: message)
    if channel.ros1_definition:
        store = get_typestore(Stores.EMPTY)
        store.register(get_types_from_msg(channel.ros1_definition, kind))
        return lambda data: convert(store.deserialize_ros1(data, kind))

    def deserialize(data: bytes) -> Any:
        try:
            return _store(Stores.ROS2_JAZZY).deserialize_cdr(data, kind)
        except Exception:  # Markers had fewer fields before Humble.
            return _store(Stores.ROS2_FOXY).deserialize_cdr(data, kind)

    return wire.decoder(kind, deserialize) if kind in CONVERTERS else deserialize
