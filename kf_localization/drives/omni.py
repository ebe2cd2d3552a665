"""Omni wheels around a circle, as in ros2_control."""

import cmath
import math

import numpy as np

from kf_localization.drives.jointed import JointedDrive
from kf_localization.drives.recognition import Evidence, Lists, Recognition, Series, Shown
from kf_localization.drives.wheel import Wheel

_UNEVEN = 0.2
"""A wheel that is further from its place on the circle does not fit this type, rad."""


class Omni(JointedDrive):
    """Three or more omni wheels, evenly spread on a circle of `drive.robot_radius`."""

    other_words = 'omni|kiwi'
    lever_lengths = ('robot_radius',)
    joint_lists = ('wheel_names',)
    strafes = has_sideways_errors = True

    @classmethod
    def recognise(cls, joints: Evidence) -> Recognition | None:
        """Fit wheels that roll in directions evenly spread, or three that may."""
        count = len(joints.wheels)
        if joints.steering or count < 3:
            return None
        if not joints.responses:
            if count > 3 and 'omni' not in ' '.join(joints.wheels).lower():
                return None
            doubt = 'the bag shows neither the order of the wheels nor where the first one is'
            return Recognition(2, {'wheel_names': joints.wheels}, doubt, {'wheel_offset': None})
        backwards = [name for name, (_, _, turn) in joints.responses.items() if turn > 0]
        places = {
            name: cmath.phase(complex(-left, forward) * (-1 if name in backwards else 1))
            for name, (forward, left, _) in joints.responses.items()
        }
        order = sorted(places, key=places.__getitem__)
        firsts = [places[name] - math.tau * place / count for place, name in enumerate(order)]
        if max(firsts) - min(firsts) > 2 * _UNEVEN:
            return None
        values = {'wheel_offset': round(sum(firsts) / count, 3), 'reversed_wheel_names': backwards}
        # Mecanum wheels respond just like four omni wheels, and only a description can tell.
        is_sure = count != 4 or bool(joints.description)
        return Recognition(2 if is_sure else -1, {'wheel_names': order}, '', values)

    @classmethod
    def shown(cls, lists: Lists, series: Series) -> Shown:
        """Return the motion, whose direction is off by the first wheel's place."""
        rolled = np.array([series[name] for name in lists['wheel_names']])
        ways = np.exp(1j * math.tau * np.arange(len(rolled)) / len(rolled)) * -1j
        return Shown(2 * ways.dot(rolled) / len(rolled), {('robot_radius',): -rolled.mean(axis=0)})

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
