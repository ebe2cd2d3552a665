"""AMCL, motion capture or an indoor positioning system."""

import re

from kf_localization.messages import records
from kf_localization.sensors.base import Draft
from kf_localization.sensors.pose.reader import PoseReader
from kf_localization.sensors.pose.settings import PoseSettings
from kf_localization.sensors.position import PositionSensor
from kf_localization.sensors.reader import Context

_A_WISH = re.compile(r'goal|target|setpoint|waypoint|carrot|lookahead|desired|command|cmd')
_LEAST_POSES = 3


class PoseSource(PositionSensor[PoseSettings]):
    """Gives positions in the map, with or without a yaw."""

    settings_type, message_types = PoseSettings, (PoseReader.message_type, *PoseReader.other_types)
    noise_advice = "the messages' covariance or {0}.sigma, and {0}.sigma_scale"

    def reader(self, context: Context) -> PoseReader:
        """Return a reader of poses, also those in Odometry messages."""
        return PoseReader(self.name, self.settings, context)

    @classmethod
    def draft(cls, draft: Draft) -> None:
        """Add each source of poses in a map, without an orientation that it does not measure."""
        for topic, kind, poses in draft.recorded(*cls.message_types):
            is_other = kind == records.ODOMETRY and not poses[0].frame.endswith(('map', 'world'))
            if is_other or _A_WISH.search(topic) or len(poses) < _LEAST_POSES:
                continue
            name = draft.add_sensor(topic)
            if len({each.pose.rotation for each in poses}) == 1:
                draft.put(f'{name}.position_only', True, 'Its orientation never changes.')
            if kind != records.POSE_WITH_COVARIANCE:
                draft.doubt(name, "these are taken for measurements of the robot's pose")
