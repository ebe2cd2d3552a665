"""The measurement model of a position sensor."""

from typing import NamedTuple

import numpy as np

from kf_localization.estimator.belief import Belief
from kf_localization.estimator.layout import POSE_BLOCK, YAW, Layout
from kf_localization.estimator.parts import Linearisation
from kf_localization.estimator.trail import Shift
from kf_localization.models.planar import Point, wrap
from kf_localization.models.sighting import mounted_position
from kf_localization.models.spatial import Tilt
from kf_localization.sensors.position.noise import INITIAL_WHITE_SHARE
from kf_localization.sensors.position.states import PositionStates
from kf_localization.site.placement import Placement

_YAW_WHITE_SHARE = 0.5
"""The share of a yaw's variance that is white. Nothing shows how much of it lasts, so half."""


# The rows of the measurement.
_X_ROW = 0
_Y_ROW = 1
_YAW_ROW = 2
POINT_ROWS = slice(_X_ROW, _Y_ROW + 1)


class Position(NamedTuple):
    """A fix: where a point on the robot is in the map, and perhaps the robot's yaw."""

    time: float
    point: Point
    """The measured position, m."""
    covariance: tuple[float, float, float]
    """The xx, xy and yy that the sensor states for the point's whole error, m^2."""
    mount: Point = (0.0, 0.0)
    """Where the measured point, such as an antenna, is in the base frame, m."""
    yaw: float | None = None
    """The yaw of the base frame in the map, rad."""
    yaw_variance: float = 0.0
    """The stated variance of the yaw's whole error, rad^2."""
    mount_height: float = 0.0
    """The z of the measured point in the base frame, m."""
    height: float | None = None
    """The z of the measured point in the map, m. It goes to the tilt filter."""
    height_variance: float = 0.0
    is_covariance_assumed: bool = False
    """Whether neither the message nor the user has said how large the error is."""

    # The updater fills in the rest.
    white_share: float = INITIAL_WHITE_SHARE
    """The white noise's covariance, as a share of the stated one."""
    stamp_variance: float = 0.0
    """The variance of the stamp's jitter, s^2."""
    shift: Shift = Shift()
    """The robot's motion from the stamp to the true time of the fix."""
    placement: Placement = Placement()
    """The transform that has brought the point from the Earth into the map."""

    def levelled(self, tilt: Tilt) -> 'Position':
        """Return the fix with its mount in the level frame, where the tilt has swung it.

        The tilt's own error swings a point at the height h too, which adds h^2 var(tilt) to the
        variance on each axis.
        """
        if not tilt.up:
            return self
        xx, xy, yy = self.covariance
        swing_variance = self.mount_height**2 * tilt.variance
        return self._replace(
            mount=tilt.levelled((*self.mount, self.mount_height)),
            covariance=(xx + swing_variance, xy, yy + swing_variance),
        )


class PositionModel:
    """Predicts a fix from the state.

    Let (p, yaw) be the robot's pose in the map at the true time of the fix, which is its stamp
    plus the state `time_offset`. With the mount m in the base frame, the sensor reads

        point = p + Rot(yaw) m + wander + white noise               (2 rows, m)
        yaw   = yaw + sqrt(yaw_variance / 2) wander_yaw + noise     (1 row if measured, rad)

    The position's wander is in m, while `wander_yaw` has a variance of 1. The white noise is

        R = diag(white_share * covariance, yaw_variance / 2) + stamp_variance * h h'

    Here h is the column of H for the time offset, which is the measurement's velocity. So a stamp
    that jitters adds noise along the track.

    H has the shape (2 or 3, states).
    """

    def __init__(self, name: str, layout: Layout) -> None:
        self._name = name
        self.states = PositionStates.of(name, layout)

    def linearise(self, belief: Belief, fix: Position) -> Linearisation:
        """Return the residual of a fix, with its Jacobian H and its white noise R."""
        x = belief.values
        states = self.states
        pose, pose_by_stamped_pose, pose_by_time = fix.shift.apply(x, x[states.time_offset])
        (expected_x, expected_y), jacobian_rows = mounted_position(pose, fix.mount)
        measured_x, measured_y = fix.point
        residual = [
            measured_x - expected_x - x[states.wander_x],
            measured_y - expected_y - x[states.wander_y],
        ]

        size = 2 if fix.yaw is None else 3
        H = np.zeros((size, len(x)))
        R = np.zeros((size, size))
        xx, xy, yy = fix.covariance
        H[_X_ROW, states.wander_x] = H[_Y_ROW, states.wander_y] = 1.0
        R[_X_ROW, _X_ROW] = fix.white_share * xx
        R[_Y_ROW, _Y_ROW] = fix.white_share * yy
        R[_X_ROW, _Y_ROW] = R[_Y_ROW, _X_ROW] = fix.white_share * xy

        if fix.yaw is not None:
            if states.wander_yaw is None:
                raise ValueError(f'{self._name} gives a yaw, so its senses must include Sense.YAW')
            wander_sigma = ((1 - _YAW_WHITE_SHARE) * fix.yaw_variance) ** 0.5
            residual.append(wrap(fix.yaw - pose[YAW]) - wander_sigma * x[states.wander_yaw])
            jacobian_rows = (*jacobian_rows, (0.0, 0.0, 1.0))
            H[_YAW_ROW, states.wander_yaw] = wander_sigma
            R[_YAW_ROW, _YAW_ROW] = _YAW_WHITE_SHARE * fix.yaw_variance

        # The chain rule, through the pose at the true time.
        fix_by_pose = np.array(jacobian_rows)
        fix_by_time = fix_by_pose.dot(pose_by_time)
        H[:, POSE_BLOCK] = fix_by_pose.dot(pose_by_stamped_pose)
        H[:, states.time_offset] = fix_by_time
        R += fix.stamp_variance * (fix_by_time[:, None] * fix_by_time)

        if fix.placement.states is not None:
            # A learned datum moves what is measured and not what is expected, hence the sign.
            H[POINT_ROWS, fix.placement.states] = -fix.placement.jacobian(complex(*fix.point))
        return Linearisation(np.array(residual), H, R)
