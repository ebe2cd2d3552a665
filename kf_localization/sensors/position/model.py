"""What a position sensor should read."""

from typing import NamedTuple

import numpy as np

from kf_localization.estimator.belief import Belief
from kf_localization.estimator.hypotheses import Mode
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.parts import Linearisation
from kf_localization.estimator.trail import Shift
from kf_localization.models.planar import Point, wrap
from kf_localization.models.sighting import mounted_position
from kf_localization.models.spatial import Tilt
from kf_localization.site.placement import Placement


class Position(NamedTuple):
    """Where a point on the robot is in the map, and perhaps the robot's yaw."""

    time: float
    point: Point
    covariance: tuple[float, float, float]
    """xx, xy, yy."""
    mount: Point = (0.0, 0.0)
    yaw: float | None = None
    yaw_variance: float = 0.0
    mount_height: float = 0.0
    height: float | None = None
    """Of the point, in the map."""
    height_variance: float = 0.0
    is_assumed: bool = False
    """Whether neither the message nor the user has said how large its error is."""
    white_share: float = 0.5
    """Of `covariance`. The updater learns it, and fills it in with the two below."""
    stamp_variance: float = 0.0
    shift: Shift = Shift()
    placed: Placement = Placement()
    """What has brought a place on Earth into the map."""

    def levelled(self, tilt: Tilt) -> 'Position':
        """Return the fix with its point where a tilt has swung it."""
        if not tilt.up:
            return self
        (xx, xy, yy), swing = self.covariance, self.mount_height**2 * tilt.variance
        mount = tilt.levelled((*self.mount, self.mount_height))
        return self._replace(mount=mount, covariance=(xx + swing, xy, yy + swing))


class PositionModes(NamedTuple):
    """Episodes in which the error is well beyond the stated one, as near walls and under trees."""

    degraded: Mode
    bad: Mode


def modes_of(name: str) -> PositionModes:
    """Return a sensor's modes."""
    return PositionModes(
        Mode(name, 'degraded', 1 / 600, 30.0, meaning='worse than it states'),
        Mode(name, 'bad', 1e-4, 20.0, meaning='far worse than it states'),
    )


class PositionModel:
    """Reads the point's position at the true time of the fix, plus its slow error."""

    def __init__(self, name: str, layout: Layout) -> None:
        self.slow_error = layout.index[f'{name}.wander_x']
        self._slow_yaw = layout.index.get(f'{name}.wander_yaw')
        self.offset = layout.index[f'{name}.time_offset']

    def linearise(self, belief: Belief, fix: Position) -> Linearisation:
        """Compare a fix with what the belief expects."""
        x, (xx, xy, yy) = belief.values, fix.covariance
        pose, by_pose, by_offset = fix.shift.apply(x, x[self.offset])
        point, rows = mounted_position(pose, fix.mount)
        measured, expected = list(fix.point), list(point)
        if fix.yaw is not None:
            measured.append(pose[2] + wrap(fix.yaw - pose[2]))
            expected.append(pose[2])
            rows = (*rows, (0.0, 0.0, 1.0))
        size, by_shifted = len(rows), np.array(rows)
        H, R = np.zeros((size, len(x))), np.zeros((size, size))
        H[0, self.slow_error] = H[1, self.slow_error + 1] = 1.0
        if fix.yaw is not None:
            # Nothing shows how much of a yaw's error lasts, so half of its variance is taken to.
            R[2, 2] = fix.yaw_variance / 2
            H[2, self._slow_yaw] = R[2, 2] ** 0.5
        residual = np.subtract(measured, expected) - H.dot(belief.x)
        H[:, :3], H[:, self.offset] = by_shifted.dot(by_pose), by_shifted.dot(by_offset)
        if (first := fix.placed.first) is not None:
            H[:2, first : first + 3] = -fix.placed.jacobian(complex(*fix.point))
        R[0, 0], R[1, 1] = fix.white_share * xx, fix.white_share * yy
        R[0, 1] = R[1, 0] = fix.white_share * xy
        R += fix.stamp_variance * np.outer(H[:, self.offset], H[:, self.offset])
        return Linearisation(residual, H, R)
