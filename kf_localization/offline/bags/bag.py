"""Streams MCAP, sqlite3 and ROS 1 bags in arrival order, as far as they can be read."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from functools import cache
from pathlib import Path
from typing import Any

from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from kf_localization.common.errors import InputError
from kf_localization.common.yaml_text import read_yaml
from kf_localization.messages import records, wire
from kf_localization.messages.convert import CONVERTERS
from kf_localization.messages.records import TF_MESSAGE
from kf_localization.offline.bags import salvage
from kf_localization.offline.bags.salvage import Channel
from kf_localization.offline.bags.storage import StorageFile

_OLD_TF_MESSAGE = 'tf/msg/tfMessage'
_STORAGE_NAME = re.compile(r'.*\.(mcap|db3|bag)(\.zstd|\.active)?')


class Bag:
    """A bag folder or a single file. Faults that lose data are listed in `warnings`."""

    def __init__(self, path: Path) -> None:
        self.path = path.parent if path.name == 'metadata.yaml' else path
        self.warnings: list[str] = []
        self.paths = self._find_files()
        self._files = [StorageFile(each, self._warn) for each in self.paths]
        self.counts: Counter[Channel] = Counter()
        for file in self._files:
            for channel, count in file.counts.items():
                self.counts[_usual(channel)] += count
        if not self.counts:
            raise InputError(f'{path}: no messages could be read; it is empty, or not a bag')
        self.types = {each.topic: each.message_type for each, _ in self.counts.most_common()[::-1]}
        """Of a topic that has several, the most frequent; only those messages are read."""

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
        busiest = (channel.topic for channel, _ in self.counts.most_common())
        return [topic for topic in dict.fromkeys(busiest) if self.types[topic] in message_types]

    def count(self, topics: Collection[str]) -> int:
        """Return how many messages these topics have."""
        return sum(count for channel, count in self.counts.items() if channel.topic in topics)

    def read(self, topics: Collection[str]) -> Iterator[tuple[str, int, Any]]:
        """Yield the topic, the arrival time and the record of each message on these topics."""
        for file in self._files:
            usual = {each: _usual(each) for each in file.counts}
            stored = {each.topic for each, named in usual.items() if named.topic in topics}
            routes = {
                c: n.topic for c, n in usual.items() if n.message_type == self.types[n.topic]
            }
            for channel, arrival, data in file.messages(stored):
                if (topic := routes.get(channel)) is None:
                    continue
                try:
                    if data[:4] == salvage.ZSTD_MAGIC:
                        data = salvage.decompress(b'zstd', data)
                    record = _decoder(channel)(data)
                except Exception:
                    self._warn(f'some messages on {topic} are corrupt and were skipped')
                else:
                    yield topic, arrival, record


def _usual(channel: Channel) -> Channel:
    """Return a channel by the names of ROS 2. In ROS 1 a topic may lack its leading slash."""
    kind = TF_MESSAGE if channel.message_type == _OLD_TF_MESSAGE else channel.message_type
    return Channel('/' + channel.topic.lstrip('/'), kind, '')


@cache
def _store(distribution: Stores) -> Typestore:
    return get_typestore(distribution)


@cache
def _gps_store() -> Typestore:
    """Return gps_msgs' layout, since older bags do not hold the definitions of their types."""
    store, header = get_typestore(Stores.ROS2_JAZZY), 'std_msgs/Header header'
    status = [header, 'uint16 used', 'int32[] used_ids', 'uint16 visible']
    status += (f'int32[] {name}' for name in ('ids', 'elevations', 'azimuths', 'strengths'))
    status += ['int16 status', *(f'uint16 source_{index}' for index in range(3))]
    fix = [header, 'gps_msgs/GPSStatus status']
    fix += (f'float64 {name}' for name in ('latitude', 'longitude', 'altitude'))
    fix += ['float64[22] unused', 'float64[9] position_covariance']
    fix += ['uint8 position_covariance_type']
    for kind, fields in (('gps_msgs/msg/GPSStatus', status), (records.GPS_FIX, fix)):
        store.register(get_types_from_msg('\n'.join(fields), kind))
    return store


@cache
def _decoder(channel: Channel) -> Callable[[bytes], Any]:
    kind = channel.message_type
    convert: Callable[[Any], Any] = CONVERTERS.get(
        _usual(channel).message_type, lambda message: message
    )
    if channel.ros1_definition:
        store = get_typestore(Stores.EMPTY)
        store.register(get_types_from_msg(channel.ros1_definition, kind))
        return lambda data: convert(store.deserialize_ros1(data, kind))

    def deserialize(data: bytes) -> Any:
        if kind == records.GPS_FIX:
            return _gps_store().deserialize_cdr(data, kind)
        try:
            return _store(Stores.ROS2_JAZZY).deserialize_cdr(data, kind)
        except Exception:  # Markers and ranges had fewer fields in older distributions.
            return _store(Stores.ROS2_FOXY).deserialize_cdr(data, kind)

    return wire.decoder(kind, deserialize) if kind in CONVERTERS else deserialize
