"""Checks and transforms stamped poses."""

import math

import numpy as np

from kf_localization.estimator.startup import START_SIGMA, START_YAW_SIGMA
from kf_localization.filters.core import Array
from kf_localization.messages.records import StampedPose
from kf_localization.messages.validity import MAX_VARIANCE, stated_covariance, stated_variance
from kf_localization.models import spatial
from kf_localization.models.planar import Pose
from kf_localization.models.spatial import Transform
from kf_localization.parameters.schema import Settings

FARTHEST = 1e8
"""No real position is this far from its origin, m."""
UNUSED_YAW_VARIANCE = 10.0
"""A larger variance marks the yaw as unknown, rad^2."""


def is_finite(record: StampedPose) -> bool:
    """Tell whether a pose's numbers are usable. A zero quaternion just means no orientation."""
    return all(abs(value) < FARTHEST for value in (*record.pose[0], *record.pose[1]))


def moved_into(frame: Transform, record: StampedPose) -> StampedPose:
    """Express a pose and its covariance in the parent of its `frame`."""
    yaw = spatial.yaw_of(frame.rotation)
    if not yaw:
        return record._replace(pose=frame.then(record.pose))
    (xx, xy, yy), c, s = record.covariance, math.cos(yaw), math.sin(yaw)
    turned = (
        c * c * xx - 2 * c * s * xy + s * s * yy,
        c * s * (xx - yy) + (c * c - s * s) * xy,
        s * s * xx + 2 * c * s * xy + c * c * yy,
    )
    return record._replace(pose=frame.then(record.pose), covariance=turned)


def as_a_start(record: StampedPose, settings: Settings, yaw: float) -> tuple[Pose, Array]:
    """Return a pose that a user has set, and its covariance. With no orientation it has `yaw`."""
    _, _, (position, rotation), stated, yaw_variance = record
    start, orientation = settings.initial_pose, spatial.normalised(rotation)
    variance = (start.position_sigma or START_SIGMA) ** 2
    covariance = stated_covariance(stated)
    if covariance is None or max(covariance) > MAX_VARIANCE:
        covariance = variance, 0.0, variance
    xx, xy, yy = covariance
    aa = stated_variance(yaw_variance, UNUSED_YAW_VARIANCE)
    aa = aa or (start.yaw_sigma or START_YAW_SIGMA) ** 2
    pose = position[0], position[1], spatial.yaw_of(orientation) if orientation else yaw
    return pose, np.array([[xx, xy, 0.0], [xy, yy, 0.0], [0.0, 0.0, aa]])
