"""Lidar or visual odometry."""

from kf_localization.estimator.calibration import Report
from kf_localization.estimator.hindsight import Noise, Suggestions
from kf_localization.messages import records
from kf_localization.sensors.base import NOT_BY_WHEELS, Draft
from kf_localization.sensors.motion import MotionSensor
from kf_localization.sensors.odometry.reader import OdometryReader
from kf_localization.sensors.odometry.settings import OdometrySettings
from kf_localization.sensors.reader import Context


class OdometrySource(MotionSensor[OdometrySettings]):
    """Only its motion is used, so it may drift and restart."""

    settings_type, message_types = OdometrySettings, (records.ODOMETRY,)
    noise_advice = '{0}.distance_noise and {0}.turn_noise'

    def reader(self, context: Context) -> OdometryReader:
        """Return a reader of Odometry messages."""
        return OdometryReader(self.name, self.settings, context)

    @classmethod
    def draft(cls, draft: Draft) -> None:
        """Add those that are named after a lidar or a camera; others may be the wheels' own."""
        for topic, _, found in draft.recorded(records.ODOMETRY):
            if NOT_BY_WHEELS.search(topic):
                draft.add_sensor(topic, found[0].child)

    def hindsight(self, learned: Report) -> Suggestions:
        """Add its noises."""
        sensor, factors = self.settings, (learned['noise_scale'], learned['turn_noise_scale'])
        return {
            **super().hindsight(learned),
            'distance_noise': Noise(sensor.distance_noise * factors[0]['value']),
            'turn_noise': Noise(sensor.turn_noise * factors[1]['value']),
        }
