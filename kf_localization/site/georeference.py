"""Ties the map frame to the Earth."""

import math
from collections.abc import Callable

from kf_localization.models.geodesy import Datum, LocalFrame
from kf_localization.models.planar import Point

_HIGHEST = 1e4
"""No wheeled robot's altitude is farther from the ellipsoid, m."""


class Georeference:
    """`position` gives the robot's place in the map, if it has one yet."""

    def __init__(self, datum: Datum | None, position: Callable[[], Point | None]) -> None:
        self.frame = LocalFrame(datum) if datum else None
        self.altitude = datum.altitude if datum else math.nan
        """The latest that was measured."""
        self._position = position

    def note_altitude(self, altitude: float) -> None:
        """Take a measured altitude, if it is one."""
        if abs(altitude) < _HIGHEST:
            self.altitude = altitude

    def tie(self, latitude: float, longitude: float) -> None:
        """Choose the datum, given where on Earth the robot is now."""
        altitude = 0.0 if math.isnan(self.altitude) else self.altitude
        self.frame = LocalFrame(Datum(latitude, math.remainder(longitude, 360), altitude))
        if position := self._position():
            # The map frame is in use already, so the datum goes where it leaves the robot be.
            origin = self.frame.to_geodetic(-position[0], -position[1])
            if all(map(math.isfinite, origin)):
                self.frame = LocalFrame(Datum(*origin, altitude))
