"""Omni wheels around a circle, as in ros2_control."""

import math

from kf_localization.drives.jointed import JointedDrive
from kf_localization.drives.wheel import Wheel


class Omni(JointedDrive):
    """Three or more omni wheels, evenly spread on a circle of `drive.robot_radius`."""

    other_words = 'omni|kiwi'
    lever_lengths = ('robot_radius',)
    joint_lists = ('wheel_names',)
    strafes = has_sideways_errors = True

    @property
    def lever(self) -> float:
        """The circle's diameter, m."""
        return 2 * super().lever

    def wheels(self) -> list[Wheel]:
        """Return them anticlockwise. Each rolls clockwise about the centre."""
        drive, radius, wheels = self.settings, self.lever / 2, []
        for place, name in enumerate(drive.wheel_names):
            angle = drive.wheel_offset + math.tau * place / len(drive.wheel_names)
            x, y = radius * math.cos(angle), radius * math.sin(angle)
            wheels.append(Wheel((name,), x, y, angle - math.pi / 2, rollers=0.0))
        return wheels
