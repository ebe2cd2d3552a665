"""AMCL, motion capture or an indoor positioning system."""

from collections.abc import Sequence

from kf_localization.messages import records
from kf_localization.sensors.base import Draft
from kf_localization.sensors.pose.reader import PoseReader
from kf_localization.sensors.pose.settings import PoseSettings
from kf_localization.sensors.position import PositionSensor
from kf_localization.sensors.reader import Context


class PoseSource(PositionSensor[PoseSettings]):
    """Gives positions in the map, with or without a yaw."""

    settings_type, message_types = PoseSettings, (records.POSE_WITH_COVARIANCE,)
    noise_advice = "the messages' covariance or {0}.sigma, and {0}.sigma_scale"

    def reader(self, context: Context) -> PoseReader:
        """Return a reader of poses, also those in Odometry messages."""
        return PoseReader(self.name, self.settings, context)

    @classmethod
    def draft(cls, draft: Draft) -> None:
        """Add each topic of poses."""
        for topic, _, _ in draft.recorded(records.POSE_WITH_COVARIANCE):
            draft.add_sensor(topic)

    def noises(self) -> Sequence[str]:
        """Return those of its position and of its yaw."""
        return 'sigma_scale', 'yaw_sigma'
