"""The sensor type `pose`: AMCL, motion capture or an indoor positioning system."""

from dataclasses import dataclass

from kf_localization.health import causes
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
    GOAL_TOPIC,
    MOTION_CAPTURE_TOPIC,
    NON_WHEEL_TOPIC,
    Context,
    Draft,
    Reader,
)
from kf_localization.sensors.position import PositionSensor
from kf_localization.sensors.position.model import Position
from kf_localization.sensors.position.settings import PositionSettings, position_covariance

_FEWEST_POSES = 3
"""A topic with fewer poses in a bag is no sensor, but something like a pose that a user set."""
_TRANSFORM_WAIT = 2.0
"""A static transform may take this long after the start to arrive, before it is missed, s."""
_LEAST_YAW_VARIANCE = 1e-8
"""A floor on the yaw's variance, so that no yaw is taken to be exact, rad^2."""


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
    """Turns poses into positions in the map, with a yaw where that is measured.

    A pose is the base frame's, unless the message, `frame` or `mount` names another.
    """

    message_type = POSE_WITH_COVARIANCE
    other_types = (POSE_STAMPED, ODOMETRY)

    def read(self, record: StampedPose | Odometry, time: float) -> list[Position]:
        """Return the position of the measured frame in the map, and the base frame's yaw."""
        settings = self.settings
        measured_frame = ''
        if isinstance(record, Odometry):
            measured_frame = record.child
            record = StampedPose(
                record.stamp,
                record.frame,
                record.pose,
                record.pose_covariance,
                record.yaw_variance,
            )
        if settings.position_only:
            record = record._replace(pose=Transform(record.pose.translation))
        if not is_finite(record):
            reject_not_finite(self.name, self.health)
            return []
        record = self._in_map_frame(record)
        covariance = position_covariance(self.name, settings, record.covariance, self.health)
        if covariance is None:
            return []

        mount = self.mounting.find(measured_frame, 'the poses are taken to be its own')
        mount = mount or Transform()
        mount_x, mount_y, mount_height = mount.translation
        yaw, yaw_variance = self._base_yaw(record, mount)
        position = Position(
            time=time,
            point=record.pose.translation[:2],
            covariance=covariance,
            mount=(mount_x, mount_y),
            mount_height=mount_height,
            yaw=yaw,
            yaw_variance=yaw_variance,
        )
        return [position]

    def _in_map_frame(self, record: StampedPose) -> StampedPose:
        """Move a pose into the map frame. A frame with no transform is taken to be the map."""
        map_frame = self.context.settings.map_frame
        transform = self.context.frames.lookup(map_frame, record.frame)
        if transform:
            return moved_into(transform, record)
        if self.health.now > _TRANSFORM_WAIT:
            notice = causes.OTHER_WORLD_FRAME.about(frame=record.frame, world=map_frame)
            self.health.warn(self.name, notice)
        return record

    def _base_yaw(self, record: StampedPose, mount: Transform) -> tuple[float | None, float]:
        """Return the base frame's yaw in the map and its variance, or None and 0 if it has none.

        map_from_base = map_from_sensor * inverse(base_from_sensor)
        """
        settings = self.settings
        orientation = spatial.normalised(record.pose.rotation)
        stated = stated_variance(record.yaw_variance) if settings.use_message_covariance else None
        variance = max(stated or settings.yaw_sigma**2, _LEAST_YAW_VARIANCE)
        if settings.position_only or orientation is None or variance > UNUSED_YAW_VARIANCE:
            return None, 0.0
        map_from_base = spatial.multiply(orientation, spatial.conjugate(mount.rotation))
        return spatial.yaw_of(map_from_base), variance


class PoseSource(PositionSensor[PoseSettings]):
    """A source of poses in the map, which are fused as positions with or without a yaw."""

    settings_type = PoseSettings
    message_types = (PoseReader.message_type, *PoseReader.other_types)
    noise_advice = "the messages' covariance or {0}.sigma, and {0}.sigma_scale"

    def reader(self, context: Context) -> PoseReader:
        """Return a reader of poses, also those in Odometry messages."""
        return PoseReader(self.name, self.settings, context)

    @classmethod
    def draft(cls, draft: Draft) -> None:
        """Add each source of poses in a map, without an orientation that it does not measure."""
        for topic, kind, poses in draft.recorded(*cls.message_types):
            is_in_a_map = poses[0].frame.endswith(('map', 'world')) or MOTION_CAPTURE_TOPIC.search(
                topic
            )
            may_drift = kind == ODOMETRY or NON_WHEEL_TOPIC.search(topic)
            is_odometry = may_drift and not is_in_a_map
            if is_odometry or GOAL_TOPIC.search(topic) or len(poses) < _FEWEST_POSES:
                continue
            name = draft.add_sensor(topic)
            if len({each.pose.rotation for each in poses}) == 1:
                draft.put(f'{name}.position_only', True, 'Its orientation never changes.')
            if kind != POSE_WITH_COVARIANCE:
                draft.doubt(name, "these are taken for measurements of the robot's pose")
