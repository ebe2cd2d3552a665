"""A sensor of velocity."""

from kf_localization.sensors.motion import MotionSensor
from kf_localization.sensors.reader import Context
from kf_localization.sensors.velocity.reader import VelocityReader
from kf_localization.sensors.velocity.settings import VelocitySettings


class VelocitySensor(MotionSensor[VelocitySettings]):
    """Its velocities are added up to moves."""

    settings_type = VelocitySettings
    noise_advice = "{0}.enu, and the messages' covariance or {0}.sigma"

    def reader(self, context: Context) -> VelocityReader:
        """Return a reader of stamped twists."""
        return VelocityReader(self.name, self.settings, context)
