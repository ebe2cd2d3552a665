"""Ties the map frame to the Earth."""

import math
import statistics
from collections.abc import Callable

from kf_localization.models.geodesy import Datum, LocalFrame
from kf_localization.models.planar import Point

_GROUND_FIXES = 3
_HIGHEST = 1e4
"""No wheeled robot's altitude is farther from the ellipsoid, m."""


class Georeference:
    """`position` gives the robot's place in the map, if it has one yet.

    With `finds_ground`, a datum that has no altitude gets that of the base frame at the start.
    """

    def __init__(
        self, datum: Datum | None, position: Callable[[], Point | None], finds_ground: bool = False
    ) -> None:
        self.frame = LocalFrame(datum) if datum else None
        self.altitude = datum.altitude if datum else math.nan
        """The latest that was measured."""
        self._position = position
        self._grounds: list[float] | None = [] if finds_ground else None
        """The base frame's altitude by the last fixes, until the datum has one."""

    def note_altitude(self, altitude: float, antenna: float) -> None:
        """Take a measured altitude, if it is one, of a point `antenna` above the base frame."""
        if not abs(altitude) < _HIGHEST:
            return
        self.altitude = altitude
        if self._grounds is not None:
            self._grounds = [*self._grounds[1 - _GROUND_FIXES :], altitude - antenna]
            self._settle_the_ground()

    def height_of(self, altitude: float) -> float | None:
        """Return the z of an altitude, once the datum has one too. Levels follow the Earth."""
        if self.frame and self._grounds is None and abs(altitude) < _HIGHEST:
            return altitude - self.frame.datum.altitude
        return None

    def _settle_the_ground(self) -> None:
        if self.frame and self._grounds and len(self._grounds) == _GROUND_FIXES:
            altitude, self._grounds = statistics.median(self._grounds), None
            self.frame = LocalFrame(self.frame.datum._replace(altitude=altitude))

    def move_to(self, datum: Datum) -> None:
        """Take a datum that was given while running, with its altitude."""
        self.frame, self._grounds = LocalFrame(datum), None

    def tie(self, latitude: float, longitude: float) -> None:
        """Choose the datum, given where on Earth the robot is now."""
        altitude = 0.0 if math.isnan(self.altitude) else self.altitude
        self.frame = LocalFrame(Datum(latitude, math.remainder(longitude, 360), altitude))
        if position := self._position():
            # The map frame is in use already, so the datum goes where it leaves the robot be.
            origin = self.frame.to_geodetic(-position[0], -position[1])
            if all(map(math.isfinite, origin)):
                self.frame = LocalFrame(Datum(*origin, altitude))
        self._settle_the_ground()
