"""What a position sensor should read."""

import math
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.belief import Belief
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.model import Linearisation
from kf_localization.models.planar import Point, wrap
from kf_localization.models.sighting import mounted_position


class Position(NamedTuple):
    """Where a point on the robot is in the map, and perhaps the robot's yaw."""

    time: float
    point: Point
    covariance: tuple[float, float, float]
    """xx, xy, yy."""
    mount: Point = (0.0, 0.0)
    yaw: float | None = None
    yaw_variance: float = 0.0
    white_share: float = 0.5
    slow_share: float = 0.5
    """Of `covariance`. The updater learns both, and fills them in."""


class PositionModel:
    """Reads position + L * slow error + white noise, where L L' is the slow covariance."""

    def __init__(self, name: str, layout: Layout) -> None:
        self.slow_error = layout.index[f'{name}.wander_x']

    def linearise(self, belief: Belief, fix: Position) -> Linearisation:
        """Compare a fix with what the belief expects."""
        xx, xy, yy = fix.covariance
        root = math.sqrt(fix.slow_share / xx)
        a, b, c = xx * root, xy * root, math.sqrt(xx * yy - xy * xy) * root
        first, values = self.slow_error, belief.values
        east, north = values[first : first + 2]
        (x, y), rows = mounted_position((values[0], values[1], values[2]), fix.mount)
        residual = [fix.point[0] - x - a * east, fix.point[1] - y - b * east - c * north]
        size = 2 if fix.yaw is None else 3
        H, R = np.zeros((size, len(values))), np.zeros((size, size))
        H[:2, :3] = rows
        H[0, first], H[1, first], H[1, first + 1] = a, b, c
        R[0, 0], R[1, 1] = fix.white_share * xx, fix.white_share * yy
        R[0, 1] = R[1, 0] = fix.white_share * xy
        if fix.yaw is not None:
            residual.append(wrap(fix.yaw - values[2]))
            H[2, 2], R[2, 2] = 1.0, fix.yaw_variance
        return Linearisation(np.array(residual), H, R)
