"""The measurement model of a range to a beacon."""

import math
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.belief import Belief
from kf_localization.estimator.layout import MAP_X, MAP_Y, POSE_BLOCK, Layout
from kf_localization.estimator.parts import Linearisation
from kf_localization.estimator.trail import Shift
from kf_localization.models.planar import Point
from kf_localization.models.sighting import mounted_position
from kf_localization.site.landmark_map import Landmark

SHORTEST_DISTANCE = 1e-6
"""A floor that keeps the direction to a beacon defined when the antenna is at it, m."""
_WANDER_SHARE = 0.4
"""The wander's sigma over the white noise's. Reflections change little over a short drive."""


class Distance(NamedTuple):
    """A measured range from the antenna to one beacon."""

    time: float
    identity: int
    """The beacon's id."""
    distance: float
    """The range as the radio reports it, m."""
    beacon: Landmark
    """The beacon's surveyed place in the map."""
    rise: float = 0.0
    """How much higher the beacon is than the antenna, m."""
    mount: Point = (0.0, 0.0)
    """Where the antenna is in the base frame, m."""

    # The updater fills in the rest.
    sigma: float = 1.0
    """The learned white noise of a range, m."""
    shift: Shift = Shift()
    """The robot's motion from the stamp to the true time of the range."""


class RangeModel:
    """Predicts a range from the state.

    Let (p, yaw) be the robot's pose in the map at the true time of the range, which is its stamp
    plus the state `time_offset`. With the mount m in the base frame, the radio reads

        ray = p + Rot(yaw) m + wander_sigma * wander - beacon       (in the map's plane, m)
        distance = sqrt(|ray|^2 + rise^2)
        range = scale * distance + offset + white noise

    The wander is a slow error of the antenna's position, in two states with a variance of 1. It
    also stands for the survey's error: wander_sigma^2 = (0.4 sigma)^2 + var(beacon).

    Near a beacon, the circle that a range allows bends within the belief's own ellipse. So the
    noise includes the term of a second-order EKF, for a position of variance P on each axis:

        R = sigma^2 + (P / distance)^2 / 2

    H has the shape (1, states).
    """

    def __init__(self, name: str, layout: Layout) -> None:
        # The indices of the sensor's states.
        self.scale = layout.index[f'{name}.range_scale']
        self.offset = layout.index[f'{name}.range_offset']
        self.time_offset = layout.index[f'{name}.time_offset']
        self._wander_x = layout.index[f'{name}.wander_x']
        self._wander_y = layout.index[f'{name}.wander_y']

    def linearise(self, belief: Belief, measured: Distance) -> Linearisation:
        """Return the residual of a range, with its Jacobian H and its white noise R."""
        x = belief.values
        beacon = measured.beacon
        pose, pose_by_stamped_pose, pose_by_time = measured.shift.apply(x, x[self.time_offset])
        (antenna_x, antenna_y), antenna_by_pose = mounted_position(pose, measured.mount)
        survey_variance = max(beacon.var_x, beacon.var_y)
        wander_sigma = math.sqrt((_WANDER_SHARE * measured.sigma) ** 2 + survey_variance)
        ray_x = antenna_x + wander_sigma * x[self._wander_x] - beacon.x
        ray_y = antenna_y + wander_sigma * x[self._wander_y] - beacon.y
        distance = max(math.hypot(ray_x, ray_y, measured.rise), SHORTEST_DISTANCE)
        residual = measured.distance - x[self.scale] * distance - x[self.offset]

        # The chain rule, through the antenna and the pose at the true time.
        range_by_antenna = x[self.scale] / distance * np.array([ray_x, ray_y])
        range_by_pose = range_by_antenna.dot(antenna_by_pose)
        H = np.zeros((1, len(x)))
        row = H[0]
        row[POSE_BLOCK] = range_by_pose.dot(pose_by_stamped_pose)
        row[self.time_offset] = range_by_pose.dot(pose_by_time)
        row[self.scale] = distance
        row[self.offset] = 1.0
        row[self._wander_x], row[self._wander_y] = wander_sigma * range_by_antenna

        variances = belief.variances
        bend = max(variances[MAP_X], variances[MAP_Y]) / max(distance, measured.sigma)
        R = np.array([[measured.sigma**2 + bend**2 / 2]])
        return Linearisation(np.array([residual]), H, R)
