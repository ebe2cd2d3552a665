"""Turns Range messages into distances to surveyed beacons."""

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
_PERIOD_ROUNDING = 1e-3
"""The share of a period by which a stamp may be early, lest rounding drop ranges at 10 Hz."""


class RangeReader(Reader[RangeSettings]):
    """Looks up each range's beacon, and passes on at most ten ranges a second to each.

    A message's frame names the beacon, so the antenna is placed by the parameters.
    """

    message_type = records.RANGE

    def __init__(
        self, name: str, settings: RangeSettings, context: Context, beacons: Beacons
    ) -> None:
        super().__init__(name, settings, context)
        self._beacons = beacons
        self._last_period: dict[int, int] = {}
        """For each beacon, the number of the period in which its last range was passed on."""
        prefix = re.escape(settings.frame_prefix.lstrip('/'))
        self._frame_pattern = re.compile(
            rf'/?{prefix}(?:0x(?P<hex>[0-9a-fA-F]{{1,16}})|(?P<decimal>\d{{1,18}}))'
        )

    def key(self, record: records.Range) -> Hashable:
        """Return the stamp and the frame, since a round of ranges may share one stamp."""
        return record.stamp, record.frame

    def read(self, record: records.Range, time: float) -> list[Distance]:
        """Return the distance, unless the message marks it as none, as REP 117 has it."""
        match = self._frame_pattern.fullmatch(record.frame)
        identity = None
        if match:
            identity = int(match['hex'], 16) if match['hex'] else int(match['decimal'])
        if identity is None or identity not in self._beacons.places:
            notice = causes.UNKNOWN_BEACON.about(frame=record.frame)
            self.health.reject(self.name, notice.key, notice)
            return []

        farthest = record.max_range if 0 < record.max_range < _FARTHEST else _FARTHEST
        is_in_range = record.distance > 0 and record.min_range <= record.distance < farthest
        if not is_in_range:
            self.health.reject(self.name, 'out of range')
            return []

        period = math.floor(time / _PERIOD + _PERIOD_ROUNDING)
        if self._last_period.get(identity) == period:
            return []
        self._last_period[identity] = period

        mount = self.mounting.find('', 'the antenna is taken to be at its origin') or Transform()
        mount_x, mount_y, mount_height = mount.translation
        # A beacon with no height is taken to be level with the antenna.
        beacon_height = self._beacons.heights.get(identity, mount_height)
        measured = Distance(
            time=time,
            identity=identity,
            distance=record.distance,
            beacon=self._beacons.places[identity],
            rise=beacon_height - mount_height,
            mount=(mount_x, mount_y),
        )
        return [measured]
