"""A drive that is known only by the odometry that its driver works out."""

from collections.abc import Mapping
from typing import Any

from kf_localization.drives.base import Drive
from kf_localization.drives.kinematics import Kinematics, two_sides
from kf_localization.drives.odometry.reader import OdometryReader
from kf_localization.errors import InputError
from kf_localization.estimator.health import Health
from kf_localization.messages import records
from kf_localization.messages.frames import StaticFrames
from kf_localization.parameters.schema import Sense

_USUAL_SEPARATION = 0.5
"""Where the learning of the turn's noise starts, if the separation is not given, m."""


class Odometry(Drive):
    """Takes an Odometry, a TwistStamped or a TwistWithCovarianceStamped."""

    message_type, default_topic = records.ODOMETRY, 'wheel/odometry'
    other_types = records.TWIST_STAMPED, records.TWIST_WITH_COVARIANCE
    other_words = 'odom|twist'
    strafes = True

    def check(self, given: Mapping[str, Any]) -> list[str]:
        """Insist that something is left to observe the motion."""
        if not (self.settings.use_pose or self.settings.use_twist):
            raise InputError('drive.use_pose and drive.use_twist are both false, so none is left')
        if self.settings.use_turn or self.all_settings.senses(Sense.TURN | Sense.MOTION):
            return []
        return [
            'drive.use_turn is false and no sensor measures turning, so the heading is soon lost.'
            ' Add an IMU, or set it to true'
        ]

    def kinematics(self) -> Kinematics:
        """Return stand-ins for its wheels: left, right, and one that rolls sideways."""
        sides = two_sides(self.settings.wheel_separation or _USUAL_SEPARATION)
        return Kinematics([*sides.columns, (0.0, 1.0, 0.0)], sides.lever, ())

    def reader(self, health: Health, frames: StaticFrames) -> OdometryReader:
        """Return a reader of the pose and the twist."""
        return OdometryReader(self, health, frames)
