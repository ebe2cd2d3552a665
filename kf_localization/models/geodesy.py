"""Latitude and longitude to east-north-up about a datum, and back."""

import math
from typing import NamedTuple

from kf_localization.common.errors import InputError

MAX_DISTANCE = 500e3


class Datum(NamedTuple):
    """Degrees on WGS 84, and metres above the ellipsoid."""

    latitude: float
    longitude: float
    altitude: float


def require_pyproj() -> None:
    """Fail at start-up, and not at the first fix, where pyproj is missing."""
    try:
        import pyproj  # noqa: F401
    except ImportError as error:
        raise InputError('GPS needs pyproj: install python3-pyproj') from error


class LocalFrame:
    """The tangent plane at a datum. It has no zones, so no borders to cross."""

    def __init__(self, datum: Datum) -> None:
        from pyproj import Transformer  # Only robots with GPS need it.

        self.datum = datum
        self._transformer = Transformer.from_pipeline(
            '+proj=pipeline +step +proj=cart +ellps=WGS84 +step +proj=topocentric +ellps=WGS84'
            f' +lat_0={datum.latitude:.12f} +lon_0={datum.longitude:.12f} +h_0={datum.altitude:f}'
        )

    def to_local(self, latitude: float, longitude: float) -> tuple[float, float]:
        """Return east and north, m; infinite beyond `MAX_DISTANCE`, where the plane is no use.

        The point is taken at the datum's height, so a missing or noisy altitude cannot move it.
        """
        east, north, up = self._transformer.transform(longitude, latitude, self.datum.altitude)
        return (
            (east, north) if math.hypot(east, north, up) < MAX_DISTANCE else (math.inf, math.inf)
        )

    def to_geodetic(self, east: float, north: float) -> tuple[float, float]:
        """Invert `to_local`; return latitude and longitude."""
        up = 0.0
        for _ in range(3):  # The ground curves away beneath the plane.
            longitude, latitude, height = self._transformer.transform(
                east, north, up, direction='INVERSE'
            )
            if abs(height - self.datum.altitude) < 0.01:
                break
            up -= height - self.datum.altitude
        return latitude, longitude
