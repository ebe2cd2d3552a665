"""Checks and transforms stamped poses."""

import math

from kf_localization.messages.records import StampedPose
from kf_localization.models import spatial
from kf_localization.models.spatial import Transform

_FARTHEST = 1e8
UNUSED_YAW_VARIANCE = 10.0
"""A larger variance marks the yaw as unknown, rad^2."""


def is_finite(record: StampedPose) -> bool:
    """Tell whether a pose's numbers are usable. A zero quaternion just means no orientation."""
    return all(abs(value) < _FARTHEST for value in (*record.pose[0], *record.pose[1]))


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
