"""AMCL, motion capture or an indoor positioning system."""

from dataclasses import dataclass

from kf_localization.estimator.layout import State, slow_errors
from kf_localization.health import causes
from kf_localization.messages import records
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
from kf_localization.parameters.declaration import ANGLE_ERROR, parameter
from kf_localization.parameters.schema import (
    Sense,
    timeout_parameter,
    topic_parameter,
)
from kf_localization.sensors.base import (
    A_WISH,
    MOTION_CAPTURE,
    NOT_BY_WHEELS,
    Context,
    Draft,
    Reader,
)
from kf_localization.sensors.position import PositionSensor
from kf_localization.sensors.position.model import Position
from kf_localization.sensors.position.settings import PositionSettings, position_covariance

_LEAST_POSES = 3


@dataclass
class PoseSettings(PositionSettings):
    """AMCL, motion capture or an indoor positioning system."""

    topic: str = topic_parameter('pose')
    timeout: float = timeout_parameter(10.0)
    position_only: bool = parameter(False, 'Ignore the orientation.')
    yaw_sigma: float = parameter(
        0.05, 'Yaw error where none is stated, rad.', *ANGLE_ERROR, live=True
    )

    @property
    def senses(self) -> Sense:
        """What the sensor tells the filter, as it is set up."""
        return super().senses | (Sense.NOTHING if self.position_only else Sense.YAW)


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
            notice = causes.OTHER_WORLD_FRAME.about(frame=record.frame, world=map_frame)
            self.health.warn(self.name, notice)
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


class PoseSource(PositionSensor[PoseSettings]):
    """Gives positions in the map, with or without a yaw."""

    settings_type, message_types = PoseSettings, (PoseReader.message_type, *PoseReader.other_types)
    noise_advice = "the messages' covariance or {0}.sigma, and {0}.sigma_scale"

    def states(self, anchored: bool) -> list[State]:
        """Add a slow error of the yaw, where that is used."""
        axes = () if self.settings.position_only else ('yaw',)
        slow = slow_errors(self.name, axes, lambda: self.settings.wander_time)
        return [*super().states(anchored), *slow]

    def reader(self, context: Context) -> PoseReader:
        """Return a reader of poses, also those in Odometry messages."""
        return PoseReader(self.name, self.settings, context)

    @classmethod
    def draft(cls, draft: Draft) -> None:
        """Add each source of poses in a map, without an orientation that it does not measure."""
        for topic, kind, poses in draft.recorded(*cls.message_types):
            is_in_a_map = poses[0].frame.endswith(('map', 'world')) or MOTION_CAPTURE.search(topic)
            may_drift = kind == records.ODOMETRY or NOT_BY_WHEELS.search(topic)
            if (
                (may_drift and not is_in_a_map)
                or A_WISH.search(topic)
                or len(poses) < _LEAST_POSES
            ):
                continue
            name = draft.add_sensor(topic)
            if len({each.pose.rotation for each in poses}) == 1:
                draft.put(f'{name}.position_only', True, 'Its orientation never changes.')
            if kind != records.POSE_WITH_COVARIANCE:
                draft.doubt(name, "these are taken for measurements of the robot's pose")
