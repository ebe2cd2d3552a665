"""The type of drive that takes a driver's odometry."""

from collections.abc import Mapping
from typing import Any

from kf_localization.common.errors import InputError
from kf_localization.drives.base import USUAL_SEPARATION, Drive
from kf_localization.drives.kinematics import Kinematics, two_sides
from kf_localization.drives.odometry.reader import OdometryReader
from kf_localization.health.record import Health
from kf_localization.messages import records
from kf_localization.messages.frames import StaticFrames
from kf_localization.parameters.schema import Sense


class Odometry(Drive):
    """Takes an Odometry, a TwistStamped or a TwistWithCovarianceStamped.

    The driver has applied the real geometry. Its twist (u, v, t) is turned into the travel of
    three imagined wheels, so that noise and calibration work as for any other drive. With the
    `wheel_separation` b, or the usual one, the columns are:

        left = u - t b / 2          right = u + t b / 2          sideways = v
    """

    message_type = records.ODOMETRY
    other_types = records.TWIST_STAMPED, records.TWIST_WITH_COVARIANCE
    default_topic = 'wheel/odometry'
    other_topic = 'odom'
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
        """Return the kinematics of its imagined wheels."""
        axle = two_sides(self.settings.wheel_separation or USUAL_SEPARATION)
        sideways = 0.0, 1.0, 0.0
        return Kinematics([*axle.columns, sideways], axle.lever)

    def reader(self, health: Health, frames: StaticFrames) -> OdometryReader:
        """Return a reader of the pose and the twist."""
        return OdometryReader(self, health, frames)
