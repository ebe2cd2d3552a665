"""A robot on a slope, seen from above. The level frame has its x axis under the robot's."""

import math
from typing import NamedTuple

from kf_localization.models.planar import Point
from kf_localization.models.spatial import Vector


class Tilt(NamedTuple):
    """The vertical's direction in the base frame, as x + iy."""

    up: complex
    variance: float = 0.0
    """On each axis."""

    def levelled(self, point: Vector) -> Point:
        """Return a point of the base frame in the level frame."""
        x, y, z = point
        if not self.up:
            return x, y
        ahead, aside = self.up.real, self.up.imag
        cos_pitch = math.sqrt(1 - ahead * ahead)
        upright = math.sqrt(cos_pitch * cos_pitch - aside * aside)
        return (
            x * cos_pitch - ahead * (y * aside + z * upright) / cos_pitch,
            (y * upright - z * aside) / cos_pitch,
        )

    def heading_change(self, nod: float, turn: float) -> float:
        """Return the change of yaw for small rotations about the base frame's y and z."""
        ahead, aside = self.up.real, self.up.imag
        upright = math.sqrt(1 - ahead * ahead - aside * aside)
        return (nod * aside + turn * upright) / (1 - ahead * ahead)


LEVEL = Tilt(0j)
