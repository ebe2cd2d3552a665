"""Ties the map frame to the Earth, at a given datum or where the first good fixes agree."""

import math
from collections.abc import Callable

from kf_localization.messages.records import Fix
from kf_localization.models.geodesy import Datum, LocalFrame
from kf_localization.models.planar import Point

_AGREEING_FIXES = 3
_METRES_PER_DEGREE = 111_320.0
_TOP_SPEED = 10.0


class Georeference:
    """Shared by all GPS receivers."""

    def __init__(self, datum: Datum | None, position: Callable[[], Point | None]) -> None:
        self.frame = LocalFrame(datum) if datum else None
        self.altitude = datum.altitude if datum else math.nan
        """Of the latest fix that had one."""
        self._position = position
        self._candidates: dict[str, list[tuple[float, Fix]]] = {}

    def offer(self, name: str, fix: Fix, time: float, variance: float) -> LocalFrame | None:
        """Take note of a good fix, and return the frame if there is one by now."""
        if abs(fix.altitude) < 1e4:
            self.altitude = fix.altitude
        if self.frame:
            return self.frame
        self._candidates[name] = agreeing = [
            (then, other)
            for then, other in self._candidates.get(name, [])
            if _distance(fix, other) < 4 * math.sqrt(variance) + _TOP_SPEED * min(time - then, 5)
        ] + [(time, fix)]
        if len(agreeing) >= _AGREEING_FIXES:
            altitude = 0.0 if math.isnan(self.altitude) else self.altitude
            self.frame = LocalFrame(
                Datum(fix.latitude, math.remainder(fix.longitude, 360), altitude)
            )
            if position := self._position():
                # The map frame is in use already, so the datum goes where it leaves the robot be.
                origin = self.frame.to_geodetic(-position[0], -position[1])
                if all(map(math.isfinite, origin)):
                    self.frame = LocalFrame(Datum(*origin, altitude))
        return self.frame


def _distance(a: Fix, b: Fix) -> float:
    east = math.remainder(a.longitude - b.longitude, 360) * math.cos(math.radians(a.latitude))
    return math.hypot(east, a.latitude - b.latitude) * _METRES_PER_DEGREE
