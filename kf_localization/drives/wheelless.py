"""A robot whose wheels are not read."""

from collections.abc import Mapping
from typing import Any

from kf_localization.drives.base import Drive
from kf_localization.drives.kinematics import Kinematics, two_sides
from kf_localization.errors import InputError
from kf_localization.estimator.health import Health
from kf_localization.messages.frames import StaticFrames

_USUAL_SEPARATION = 0.5
"""It only sizes the priors, m."""


class Wheelless(Drive):
    """Runs on the IMU and the other sensors alone."""

    message_type = default_topic = ''
    other_words = '^no|without|imu|inertial'

    def check(self, given: Mapping[str, Any]) -> list[str]:
        """Insist on something to run on, and on a rate to publish at."""
        settings = self.all_settings
        if not settings.sensor:
            raise InputError('drive.type is none, so sensors must list at least one sensor')
        if not settings.silent_output_rate:
            raise InputError('drive.type is none, so silent_output_rate must not be 0')
        if settings.checks_wheels:
            return []
        return [
            'drive.type is none and no sensor gives a position, so the estimate stops some seconds'
            ' after the robot starts to move. Add the wheels, GPS, poses or landmarks'
        ]

    def kinematics(self) -> Kinematics:
        """Return stand-ins for wheels, which never turn."""
        return two_sides(_USUAL_SEPARATION)

    def reader(self, health: Health, frames: StaticFrames) -> None:
        """Return no reader."""
