"""A sensor of velocity: a ground radar, optical flow, or a satellite receiver."""

import re
from dataclasses import dataclass

from kf_localization.messages import records
from kf_localization.parameters.declaration import TINY, parameter
from kf_localization.parameters.schema import topic_parameter
from kf_localization.sensors.base import NON_WHEEL_TOPIC, Context, Draft
from kf_localization.sensors.relative import MotionSensor
from kf_localization.sensors.relative.model import SensorStep
from kf_localization.sensors.relative.reader import MotionReader
from kf_localization.sensors.relative.settings import MotionSettings

_RECEIVER = re.compile('gps|gnss|ublox|fix')
"""In the name of a satellite receiver's topic."""


@dataclass
class VelocitySettings(MotionSettings):
    """A ground radar, optical flow, or a satellite receiver's velocity."""

    topic: str = topic_parameter('gps/vel')
    enu: bool = parameter(False, "Its axes are east, north and up, and not the sensor's own.")
    sigma: float = parameter(0.1, 'Error where none is stated, m/s.', 1e-4, 100, live=True)
    turn_sigma: float = parameter(0.05, 'Error where none is stated, rad/s.', TINY, 10, live=True)

    @property
    def is_in_the_map(self) -> bool:
        """Whether its axes are east and north, and not the robot's."""
        return self.enu


class VelocityReader(MotionReader[VelocitySettings]):
    """Reads twists. Each is that of its frame's origin, also where its axes are east and north."""

    message_type = records.TWIST_WITH_COVARIANCE
    other_types = (records.TWIST_STAMPED,)

    def read(self, record: records.Velocity, time: float) -> list[SensorStep]:
        """Return a step when one is due."""
        mount = self.mount_of(record.frame)
        if mount is None:
            return []
        settings = self.settings
        return self.read_twist(
            record, time, mount, speed_sigma=settings.sigma, turn_sigma=settings.turn_sigma
        )


class VelocitySensor(MotionSensor[VelocitySettings]):
    """A sensor whose velocities are added up to steps."""

    settings_type = VelocitySettings
    message_types = VelocityReader.message_type, *VelocityReader.other_types
    noise_advice = "{0}.enu, and the messages' covariance or {0}.sigma"

    def reader(self, context: Context) -> VelocityReader:
        """Return a reader of stamped twists."""
        return VelocityReader(self.name, self.settings, context)

    @classmethod
    def draft(cls, draft: Draft) -> None:
        """Add those that are named after a sensor; others may be commands, or the wheels' own."""
        for topic, _, found in draft.recorded(*cls.message_types):
            if NON_WHEEL_TOPIC.search(topic):
                name = draft.add_sensor(topic, found[0].frame)
                if _RECEIVER.search(topic):
                    draft.put(f'{name}.enu', True, 'As receivers send it.')
