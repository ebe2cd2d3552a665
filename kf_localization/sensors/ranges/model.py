"""What a range to a beacon should read."""

import math
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.belief import Belief
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.parts import Linearisation
from kf_localization.estimator.trail import Shift
from kf_localization.models.planar import Point
from kf_localization.models.sighting import mounted_position
from kf_localization.site.landmark_map import Landmark

SLOW_SHARE = 0.4
"""The slow error over the white one. Reflections change little while the robot moves little."""


class Distance(NamedTuple):
    """From the antenna to one beacon."""

    time: float
    identity: int
    distance: float
    beacon: Landmark
    rise: float = 0.0
    """How much higher the beacon is, m."""
    mount: Point = (0.0, 0.0)
    sigma: float = 1.0
    """The updater learns it, and fills it in with the shift."""
    shift: Shift = Shift()


class RangeModel:
    """Reads scale * distance + offset, plus the part of a slow position error along the ray."""

    def __init__(self, name: str, layout: Layout) -> None:
        self.scale = layout.index[f'{name}.range_scale']
        self.offset = layout.index[f'{name}.range_offset']
        self.time_offset = layout.index[f'{name}.time_offset']
        self._slow_error = layout.index[f'{name}.wander_x']

    def linearise(self, belief: Belief, seen: Distance) -> Linearisation:
        """Compare a range with what the belief expects."""
        x, beacon, slow = belief.values, seen.beacon, self._slow_error
        pose, by_pose, by_time = seen.shift.apply(x, x[self.time_offset])
        antenna, rows = mounted_position(pose, seen.mount)
        survey = max(beacon.var_x, beacon.var_y)
        size = math.sqrt((SLOW_SHARE * seen.sigma) ** 2 + survey)
        dx, dy = antenna[0] + size * x[slow] - beacon.x, antenna[1] + size * x[slow + 1] - beacon.y
        distance = max(math.hypot(dx, dy, seen.rise), 1e-6)
        by_antenna = x[self.scale] / distance * np.array([dx, dy])
        by_shifted, H = by_antenna.dot(rows), np.zeros((1, len(x)))
        H[0, :3], H[0, self.time_offset] = by_shifted.dot(by_pose), by_shifted.dot(by_time)
        H[0, self.scale], H[0, self.offset], H[0, slow : slow + 2] = distance, 1, size * by_antenna
        # Near a beacon, the circle that a range allows bends within the belief's own ellipse.
        bend = max(belief.variances[:2]) / max(distance, seen.sigma)
        residual = seen.distance - x[self.scale] * distance - x[self.offset]
        return Linearisation(np.array([residual]), H, np.array([[seen.sigma**2 + bend**2 / 2]]))
