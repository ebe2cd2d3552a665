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
    position, rotation = record.pose
    return all(abs(value) < FARTHEST for value in (*position, *rotation))


def moved_into(frame: Transform, record: StampedPose) -> StampedPose:
    """Express a pose and its covariance in the parent of its `frame`.

    The position's covariance C becomes R C R', where R is the rotation by the frame's yaw.
    """
    pose = frame.then(record.pose)
    yaw = spatial.yaw_of(frame.rotation)
    if not yaw:
        return record._replace(pose=pose)
    xx, xy, yy = record.covariance
    c, s = math.cos(yaw), math.sin(yaw)
    turned = (
        c * c * xx - 2 * c * s * xy + s * s * yy,
        c * s * (xx - yy) + (c * c - s * s) * xy,
        s * s * xx + 2 * c * s * xy + c * c * yy,
    )
    return record._replace(pose=pose, covariance=turned)


def as_a_start(record: StampedPose, settings: Settings, yaw: float) -> tuple[Pose, Array]:
    """Return a pose that a user has set, and the covariance (3, 3) of its x, y and yaw.

    With no orientation it has `yaw`. Where it states no usable variance, `initial_pose` gives one.
    """
    (x, y, _), rotation = record.pose
    orientation = spatial.normalised(rotation)
    if orientation:
        yaw = spatial.yaw_of(orientation)

    initial = settings.initial_pose
    covariance = stated_covariance(record.covariance)
    if covariance is None or max(covariance) > MAX_VARIANCE:
        variance = (initial.position_sigma or START_SIGMA) ** 2
        covariance = variance, 0.0, variance
    xx, xy, yy = covariance
    yaw_variance = stated_variance(record.yaw_variance, UNUSED_YAW_VARIANCE)
    if yaw_variance is None:
        yaw_variance = (initial.yaw_sigma or START_YAW_SIGMA) ** 2
    return (x, y, yaw), np.array([[xx, xy, 0.0], [xy, yy, 0.0], [0.0, 0.0, yaw_variance]])
