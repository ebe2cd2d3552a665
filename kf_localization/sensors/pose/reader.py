"""Pose messages to positions, with or without a yaw."""

from kf_localization.messages.poses import UNUSED_YAW_VARIANCE, is_finite, moved_into
from kf_localization.messages.records import (
    ODOMETRY,
    POSE_STAMPED,
    POSE_WITH_COVARIANCE,
    Odometry,
    StampedPose,
)
from kf_localization.messages.validity import reject_not_finite, stated_variance
from kf_localization.models import spatial
from kf_localization.models.spatial import Transform
from kf_localization.sensors.pose.settings import PoseSettings
from kf_localization.sensors.position.model import Position
from kf_localization.sensors.position.reader import position_covariance
from kf_localization.sensors.reader import Reader


class PoseReader(Reader[PoseSettings]):
    """The pose is the base frame's, unless the message, `frame` or `mount` names another."""

    message_type, other_types = POSE_WITH_COVARIANCE, (POSE_STAMPED, ODOMETRY)

    def read(self, record: StampedPose | Odometry, time: float) -> list[Position]:
        """Return the pose in the map frame."""
        settings, map_frame = self.settings, self.context.settings.map_frame
        child = ''
        if isinstance(record, Odometry):
            child, stated_errors = record.child, (record.pose_covariance, record.yaw_variance)
            record = StampedPose(record.stamp, record.frame, record.pose, *stated_errors)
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
        covariance = position_covariance(self.name, settings, record.covariance, self.health)
        if covariance is None:
            return []
        mount = self.mounting.find(child, 'the poses are taken to be its own') or Transform()
        x, y, z = mount.translation
        position = Position(time, record.pose.translation[:2], covariance, (x, y), mount_height=z)
        orientation = spatial.normalised(record.pose.rotation)
        stated = settings.use_message_covariance and stated_variance(record.yaw_variance)
        variance = max(stated or settings.yaw_sigma**2, 1e-8)
        if settings.position_only or orientation is None or variance > UNUSED_YAW_VARIANCE:
            return [position]
        yaw = spatial.yaw_of(spatial.multiply(orientation, spatial.conjugate(mount.rotation)))
        return [position._replace(yaw=yaw, yaw_variance=variance)]
