"""A sensor of velocity."""

import re

from kf_localization.sensors.base import NOT_BY_WHEELS, Draft
from kf_localization.sensors.motion import MotionSensor
from kf_localization.sensors.reader import Context
from kf_localization.sensors.velocity.reader import VelocityReader
from kf_localization.sensors.velocity.settings import VelocitySettings


class VelocitySensor(MotionSensor[VelocitySettings]):
    """Its velocities are added up to moves."""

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
            if NOT_BY_WHEELS.search(topic):
                name = draft.add_sensor(topic, found[0].frame)
                if re.search('gps|gnss|ublox|fix', topic):
                    draft.put(f'{name}.enu', True, 'As receivers send it.')
