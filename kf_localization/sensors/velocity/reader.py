"""Twist messages to moves."""

from kf_localization.messages import records
from kf_localization.sensors.motion.model import Move
from kf_localization.sensors.motion.reader import MotionReader
from kf_localization.sensors.velocity.settings import VelocitySettings


class VelocityReader(MotionReader[VelocitySettings]):
    """The velocity is that of the message's frame, also where its axes are east and north."""

    message_type, other_types = records.TWIST_WITH_COVARIANCE, (records.TWIST_STAMPED,)

    def read(self, record: records.Velocity, time: float) -> list[Move]:
        """Return a move when one is due."""
        if (mount := self.mount_of(record.frame)) is None:
            return []
        return self.read_twist(
            record, time, mount, (self.settings.sigma, self.settings.turn_sigma)
        )
