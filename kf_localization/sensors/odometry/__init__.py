"""Lidar or visual odometry."""

from kf_localization.sensors.motion import MotionSensor
from kf_localization.sensors.odometry.reader import OdometryReader
from kf_localization.sensors.odometry.settings import OdometrySettings
from kf_localization.sensors.reader import Context


class OdometrySource(MotionSensor[OdometrySettings]):
    """Only its motion is used, so it may drift and restart."""

    settings_type = OdometrySettings
    noise_advice = '{0}.distance_noise and {0}.turn_noise'

    def reader(self, context: Context) -> OdometryReader:
        """Return a reader of Odometry messages."""
        return OdometryReader(self.name, self.settings, context)
