"""Streams MCAP, sqlite3 and ROS 1 bags in arrival order, as far as they can be read.

rosbags and the decompressors, which rosdep does not install, are imported only when a bag is
opened. All that merely names `Bag`, such as the replay of a simulated drive, works without them.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from kf_localization.common.errors import InputError
from kf_localization.common.yaml_text import read_yaml
from kf_localization.offline.bags.channel import Channel

_STORAGE_NAME = re.compile(r'.*\.(mcap|db3|bag)(\.zstd|\.active)?')


class Bag:
    """A bag folder or a single file. Faults that lose data are listed in `warnings`."""

    def __init__(self, path: Path) -> None:
        from kf_localization.offline.bags.storage import StorageFile

        self.path = path.parent if path.name == 'metadata.yaml' else path
        self.warnings: list[str] = []
        self.paths = self._find_files()
        self._files = [StorageFile(each, self._warn) for each in self.paths]
        self.counts: Counter[Channel] = Counter()
        for file in self._files:
            for channel, count in file.counts.items():
                self.counts[channel.as_in_ros2()] += count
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
        from kf_localization.offline.bags.decoding import decode

        for file in self._files:
            usual = {each: each.as_in_ros2() for each in file.counts}
            stored = {each.topic for each, named in usual.items() if named.topic in topics}
            routes = {
                c: n.topic for c, n in usual.items() if n.message_type == self.types[n.topic]
            }
            for channel, arrival, data in file.messages(stored):
                if (topic := routes.get(channel)) is None:
                    continue
                try:
                    record = decode(channel, data)
                except Exception:
                    self._warn(f'some messages on {topic} are corrupt and were skipped')
                else:
                    yield topic, arrival, record
