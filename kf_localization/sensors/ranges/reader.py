"""Range messages to distances from known places."""

import math
import re
from collections.abc import Hashable

from kf_localization.health import causes
from kf_localization.messages import records
from kf_localization.models.spatial import Transform
from kf_localization.sensors.base import Context, Reader
from kf_localization.sensors.ranges.model import Distance
from kf_localization.sensors.ranges.settings import RangeSettings
from kf_localization.site.map_file import Beacons

_FARTHEST = 1e4
"""No beacon is heard from farther away, m."""
_PERIOD = 0.1
"""Ranges to one beacon that are closer together add cost and no information, s."""


class RangeReader(Reader[RangeSettings]):
    """A message's frame names the beacon, so the antenna is placed by the parameters."""

    message_type = records.RANGE

    def __init__(
        self, name: str, settings: RangeSettings, context: Context, beacons: Beacons
    ) -> None:
        super().__init__(name, settings, context)
        self._beacons = beacons
        self._slots: dict[int, int] = {}
        prefix = re.escape(settings.frame_prefix.lstrip('/'))
        self._frame = re.compile(rf'/?{prefix}(?:0x(?P<hex>[0-9a-fA-F]{{1,16}})|(\d{{1,18}}))')

    def key(self, record: records.Range) -> Hashable:
        """Return the stamp and the frame, since a round of ranges may share one stamp."""
        return record.stamp, record.frame

    def read(self, record: records.Range, time: float) -> list[Distance]:
        """Return the distance, unless the message marks it as none, as REP 117 has it."""
        match = self._frame.fullmatch(record.frame)
        identity = match and (int(match['hex'], 16) if match['hex'] else int(match[2]))
        if identity is None or identity not in self._beacons.places:
            notice = causes.UNKNOWN_BEACON.about(frame=record.frame)
            self.health.reject(self.name, notice.key, notice)
            return []
        farthest = record.max_range if 0 < record.max_range < _FARTHEST else _FARTHEST
        if not (record.distance > 0 and record.min_range <= record.distance < farthest):
            self.health.reject(self.name, 'out of range')
            return []
        slot = math.floor(time / _PERIOD + 1e-3)
        if self._slots.get(identity) == slot:
            return []
        self._slots[identity] = slot
        mount = self.mounting.find('', 'the antenna is taken to be at its origin') or Transform()
        (x, y, z), beacon = mount.translation, self._beacons.places[identity]
        rise = self._beacons.heights.get(identity, z) - z
        return [Distance(time, identity, record.distance, beacon, rise, (x, y))]
