"""PoseWithCovarianceStamped messages to positions, with or without a yaw."""

import math
from typing import cast

from kf_localization.estimator.measurements import Position
from kf_localization.messages.readers.base import Context, Reader
from kf_localization.messages.records import POSE_WITH_COVARIANCE, StampedPose
from kf_localization.messages.validity import reject_not_finite, stated_variance
from kf_localization.models import spatial
from kf_localization.models.spatial import Transform
from kf_localization.parameters.schema import PoseSettings

_FARTHEST = 1e8
_UNUSED_YAW_VARIANCE = 10.0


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


class PoseReader(Reader):
    """The pose is the base frame's, unless `frame` or `mount` names another point of the robot."""

    message_type = POSE_WITH_COVARIANCE

    def __init__(self, name: str, context: Context) -> None:
        super().__init__(name, context)
        self._settings = cast(PoseSettings, context.settings.sensor[name])

    def read(self, record: StampedPose, time: float) -> list[Position]:
        """Return the pose in the map frame."""
        settings, map_frame = self._settings, self.context.settings.map_frame
        if settings.position_only:
            record = record._replace(pose=Transform(record.pose.translation))
        if not is_finite(record):
            reject_not_finite(self.name, self.health)
            return []
        if frame := self.context.frames.lookup(map_frame, record.frame):
            record = moved_into(frame, record)
        elif self.health.now > 2:
            text = f"poses are in frame '{record.frame}', which is taken to be '{map_frame}'"
            remedy = 'Publish the transform between them on /tf_static, or change map_frame'
            self.health.warn(self.name, 'world frame', f'{text}. {remedy}')
        covariance = self.position_covariance(settings, record.covariance)
        if covariance is None:
            return []
        mount = self.mounting.find('', 'the poses are taken to be its own') or Transform()
        position = Position(time, record.pose.translation[:2], covariance, mount.translation[:2])
        orientation = spatial.normalised(record.pose.rotation)
        stated = settings.use_message_covariance and stated_variance(record.yaw_variance)
        variance = max(stated or settings.yaw_sigma**2, 1e-8)
        if settings.position_only or orientation is None or variance > _UNUSED_YAW_VARIANCE:
            return [position]
        yaw = spatial.yaw_of(spatial.multiply(orientation, spatial.conjugate(mount.rotation)))
        return [position._replace(yaw=yaw, yaw_variance=variance)]
