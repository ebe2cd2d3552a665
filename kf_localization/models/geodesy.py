"""Latitude and longitude to east-north-up about a datum, and back."""

import cmath
import math
from typing import NamedTuple

from kf_localization.common.errors import InputError
from kf_localization.models.planar import Pose, wrap
from kf_localization.models.spatial import Transform, from_rpy, from_yaw, multiply

MAX_DISTANCE = 500e3
"""Further from the datum, the tangent plane shortens distances by more than 0.3 %, m."""
_HEIGHT_TOLERANCE = 0.01
"""`to_geodetic` has found the ground once it is this near to the datum's height, m."""
_MOST_ITERATIONS = 3
"""It needs no more tries, since each leaves under 0.4 % of the last one's error."""


class Datum(NamedTuple):
    """The map frame's place on Earth, in degrees on WGS 84 and metres above the ellipsoid."""

    latitude: float
    longitude: float
    altitude: float
    yaw: float = 0.0
    """The angle from east to the map's x axis, anticlockwise, rad."""


def require_pyproj() -> None:
    """Fail at start-up, and not at the first fix, where pyproj is missing."""
    try:
        import pyproj  # noqa: F401
    except ImportError as error:
        raise InputError('GPS needs pyproj: install python3-pyproj') from error


class LocalFrame:
    """The tangent plane at a datum, with its axes. It has no zones, so no borders to cross."""

    def __init__(self, datum: Datum) -> None:
        from pyproj import Transformer  # Only robots with GPS need it.

        self.datum = datum
        self._x_axis = cmath.rect(1, datum.yaw)
        """The direction of the map's x axis, as the complex number east + i north."""
        self._transformer = Transformer.from_pipeline(
            '+proj=pipeline +step +proj=cart +ellps=WGS84 +step +proj=topocentric +ellps=WGS84'
            f' +lat_0={datum.latitude:.12f} +lon_0={datum.longitude:.12f} +h_0={datum.altitude:f}'
        )

    def to_local(self, latitude: float, longitude: float) -> tuple[float, float]:
        """Return x and y, m; infinite beyond `MAX_DISTANCE`, where the plane is no use.

        The point is taken at the datum's height, so a missing or noisy altitude cannot move it.
        """
        east, north, up = self._transformer.transform(longitude, latitude, self.datum.altitude)
        if not math.hypot(east, north, up) < MAX_DISTANCE:
            return math.inf, math.inf
        point = complex(east, north) * self._x_axis.conjugate()
        return point.real, point.imag

    def to_geodetic(self, x: float, y: float) -> tuple[float, float]:
        """Invert `to_local`; return latitude and longitude."""
        point = complex(x, y) * self._x_axis
        up = 0.0
        for _ in range(_MOST_ITERATIONS):  # The ground curves away beneath the plane.
            longitude, latitude, height = self._transformer.transform(
                point.real, point.imag, up, direction='INVERSE'
            )
            if abs(height - self.datum.altitude) < _HEIGHT_TOLERANCE:
                break
            up -= height - self.datum.altitude
        return latitude, longitude

    def datum_at(self, pose: Pose) -> Datum:
        """Return the datum of a frame that has this pose in the plane.

        Meridians converge, so east is turned there by (change of longitude) sin(latitude).
        """
        x, y, yaw = pose
        latitude, longitude = self.to_geodetic(x, y)
        own = self.datum
        eastwards = math.radians(math.remainder(longitude - own.longitude, 360))
        convergence = eastwards * math.sin(math.radians(own.latitude))
        return Datum(latitude, longitude, own.altitude, wrap(own.yaw + yaw - convergence))

    def in_earth(self) -> Transform:
        """Return the map's pose in REP 105's `earth`, whose origin is the Earth's centre."""
        from pyproj import Transformer

        latitude, longitude, altitude, yaw = self.datum
        to_centred = Transformer.from_pipeline('+proj=cart +ellps=WGS84')
        east_north_up = from_rpy(math.radians(90 - latitude), 0.0, math.radians(90 + longitude))
        x, y, z = to_centred.transform(longitude, latitude, altitude)
        return Transform((x, y, z), multiply(east_north_up, from_yaw(yaw)))
