"""One storage file of a bag: read by its index where that is whole, and else from the front."""

import heapq
import tempfile
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import closing, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2

from kf_localization.common.errors import one_line
from kf_localization.offline.bags import mcap, salvage, sqlite
from kf_localization.offline.bags.channel import Channel
from kf_localization.offline.bags.salvage import Raw

_SCANNERS = {'.mcap': mcap.scan_mcap, '.db3': sqlite.scan_sqlite, '.bag': salvage.scan_ros1}


class StorageFile:
    """The reader of one file, which never writes to it or beside it. `warn` hears of damage."""

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self._name, self._warn = path.name, warn
        path.open('rb').close()  # A file that may not be read is not a damaged one.
        if path.suffix == '.zstd':
            salvage.unzip_file(path, path := Path(self._scratch.name) / path.stem)
        self._path, self._kind = path, Path(path.name.removesuffix('.active')).suffix
        self._disorder = 0
        """How far a message's arrival lies before that of one stored earlier, at most, ns."""
        self.counts = self._count_by_index()
        self._indexed = bool(self.counts)
        if not self._indexed:
            self._count_by_scan()

    @cached_property
    def _scratch(self) -> 'tempfile.TemporaryDirectory[str]':
        return tempfile.TemporaryDirectory()

    def _count_by_index(self) -> Counter[Channel]:
        """Return no counts unless the index covers every message."""
        counts: Counter[Channel] = Counter()
        if self._kind == '.db3' and sqlite.journals(self._path):
            return counts
        # rosbags lets whatever its parsers and decompressors raise through.
        with suppress(Exception), closing(self._open()) as reader:
            if self._kind != '.mcap' or mcap.is_fully_indexed(reader):
                for each in reader.connections:
                    counts[self._channel(each)] += each.msgcount
        return counts

    def _count_by_scan(self) -> None:
        damaged, latest = False, 0
        if self._kind == '.db3':
            damaged = sqlite.has_torn_log(self._path)
            self._path = sqlite.private_copy(self._path, Path(self._scratch.name))
        try:
            for channel, arrival, _ in _SCANNERS[self._kind](self._path):
                self.counts[channel] += 1
                latest = max(latest, arrival)
                self._disorder = max(self._disorder, latest - arrival)
        except Exception:
            damaged = True
        if damaged or self._kind == '.bag':  # A ROS 1 bag's index is not optional.
            self._disorder, total = 0, self.counts.total()
            self._warn(f'{self._name} is cut off or damaged; its first {total} messages were read')

    def _open(self) -> Any:
        reader = (rosbag1 if self._kind == '.bag' else rosbag2).Reader(self._path)
        reader.open()
        return reader

    def _channel(self, connection: Any) -> Channel:
        definition = connection.msgdef.data if self._kind == '.bag' else ''
        return Channel(connection.topic, connection.msgtype, definition)

    def _scan(self, topics: Collection[str]) -> Iterator[Raw]:
        with suppress(Exception):  # The damage is where the data end, and is reported already.
            yield from (raw for raw in _SCANNERS[self._kind](self._path) if raw[0].topic in topics)

    def messages(self, topics: Collection[str]) -> Iterator[Raw]:
        """Yield the messages on these topics."""
        if not self._indexed:
            scan = self._scan(topics)
            yield from _by_arrival(scan, self._disorder) if self._disorder else scan
            return
        try:
            with closing(self._open()) as reader:
                wanted = [each for each in reader.connections if each.topic in topics]
                channels = {each.id: self._channel(each) for each in wanted}
                for connection, arrival, data in reader.messages(wanted) if wanted else ():
                    yield channels[connection.id], arrival, data
        except Exception as error:
            self._warn(f'{self._name} is damaged ({one_line(error)}); it was read up to there')


def _by_arrival(messages: Iterable[Raw], disorder: int) -> Iterator[Raw]:
    """Sort as an index would, holding only the messages that another may still precede."""
    waiting: list[tuple[int, int, Raw]] = []
    for number, raw in enumerate(messages):
        heapq.heappush(waiting, (raw[1], number, raw))
        while waiting[0][0] < raw[1] - disorder:
            yield heapq.heappop(waiting)[2]
    yield from (raw for _, _, raw in sorted(waiting))
