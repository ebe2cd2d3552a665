"""Coordinates on the WGS 84 ellipsoid, by PROJ and so independent of the package's own.

ECEF is the earth-centred, earth-fixed frame. Points are (3,) arrays or the rows of (n, 3) ones.
"""

import numpy as np
from numpy.typing import ArrayLike
from pyproj import Transformer

_GEODETIC_TO_ECEF = Transformer.from_pipeline('+proj=cart +ellps=WGS84')


def to_ecef(latitude: ArrayLike, longitude: ArrayLike, altitude: ArrayLike) -> np.ndarray:
    """Convert latitudes and longitudes (deg) and altitudes (m) to ECEF points (m)."""
    return np.stack(_GEODETIC_TO_ECEF.transform(longitude, latitude, altitude), axis=-1)


def to_geodetic(ecef: np.ndarray) -> np.ndarray:
    """Convert ECEF points (m) to latitude (deg), longitude (deg) and altitude (m)."""
    longitude, latitude, altitude = _GEODETIC_TO_ECEF.transform(*ecef.T, direction='INVERSE')
    return np.stack([latitude, longitude, altitude], axis=-1)


class Datum:
    """The east-north-up (ENU) frame at one place: p_enu = enu_from_ecef (p_ecef - origin)."""

    def __init__(self, *, latitude: float, longitude: float, altitude: float) -> None:
        self.origin = to_ecef(latitude, longitude, altitude)
        angles = np.radians([latitude, longitude])
        sin_latitude, sin_longitude = np.sin(angles)
        cos_latitude, cos_longitude = np.cos(angles)
        east = [-sin_longitude, cos_longitude, 0.0]
        north = [-sin_latitude * cos_longitude, -sin_latitude * sin_longitude, cos_latitude]
        up = [cos_latitude * cos_longitude, cos_latitude * sin_longitude, sin_latitude]
        self.enu_from_ecef = np.array([east, north, up])

    def enu(self, ecef: np.ndarray) -> np.ndarray:
        """Convert ECEF points to this frame (m)."""
        return (ecef - self.origin) @ self.enu_from_ecef.T

    def geodetic(self, east: float, north: float) -> np.ndarray:
        """Return the latitude, longitude and altitude of a point of the tangent plane."""
        return to_geodetic(self.origin + np.array([east, north, 0.0]) @ self.enu_from_ecef)


def direction_of_travel(points: np.ndarray, *, reach: float) -> np.ndarray:
    """Return a yaw (rad) for each point of a path, for a truth that has no heading.

    It is the direction of the chord from the last point before to the first point after that lie
    over `reach` metres away, so that noise cannot turn a robot which stands. At the ends of the
    path, the point itself stands in. Complex numbers x + iy stand for the points in the plane.
    """
    path = points[:, 0] + 1j * points[:, 1]
    yaws = []
    for index, here in enumerate(path):
        distant = np.flatnonzero(abs(path - here) > reach)
        before = distant[distant < index]
        after = distant[distant > index]
        start = path[before[-1]] if len(before) else here
        end = path[after[0]] if len(after) else here
        yaws.append(np.angle(end - start))
    return np.array(yaws)
