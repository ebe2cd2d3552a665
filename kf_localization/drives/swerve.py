"""Modules that are each steered and driven."""

import numpy as np

from kf_localization.drives.jointed import BOTH_SIDES, JointedDrive
from kf_localization.drives.recognition import Evidence, Lists, Recognition, Series, Shown
from kf_localization.drives.wheel import Wheel
from kf_localization.errors import InputError


class Swerve(JointedDrive):
    """Steered, driven wheels on both sides, evenly spread over `drive.wheelbase`."""

    other_words = 'swe?r|4ws|four.?wheel.?steer|crab'
    lever_lengths = ('wheel_separation', 'wheelbase')
    joint_lists = ('left_wheel_names', 'right_wheel_names', 'steering_names')
    strafes = has_sideways_errors = True

    @classmethod
    def recognise(cls, joints: Evidence) -> Recognition | None:
        """Fit two sides of wheels that each have a steering joint."""
        count = len(joints.left)
        if count < 2 or not 2 * count == 2 * len(joints.right) == len(joints.steering):
            return None
        return Recognition(1, {**joints.sides(), 'steering_names': joints.steering})

    @classmethod
    def shown(cls, lists: Lists, series: Series) -> Shown:
        """Return the turn by the two sides, and by the front and the rear."""
        wheels = [*lists['left_wheel_names'], *lists['right_wheel_names']]
        pairs = zip(wheels, lists['steering_names'], strict=True)
        moves = np.array([series[wheel] * np.exp(1j * series[angle]) for wheel, angle in pairs])
        left, right = np.split(moves, 2)
        across = (left + right).imag / 2
        misfits = *(left - right).imag, *np.diff(left.real, axis=0), *np.diff(right.real, axis=0)
        by_sides, by_ends = (right - left).real.mean(axis=0), across[0] - across[-1]
        return Shown(
            moves.mean(axis=0), {('wheel_separation',): by_sides, ('wheelbase',): by_ends}, misfits
        )

    def check_counts(self) -> None:
        """Insist on a steering joint for each wheel."""
        drive = self.settings
        count = len(drive.left_wheel_names + drive.right_wheel_names)
        if len(drive.steering_names) != count:
            raise InputError(
                f'drive.steering_names must list {count} joints, in the order of {BOTH_SIDES}'
            )

    def wheels(self) -> list[Wheel]:
        """Return the left ones and then the right ones, front to rear."""
        drive, wheels = self.settings, []
        steering, half = iter(drive.steering_names), (drive.wheel_separation or 0.0) / 2
        for names, y in ((drive.left_wheel_names, half), (drive.right_wheel_names, -half)):
            gaps = len(names) - 1
            for place, name in enumerate(names):
                x = (drive.wheelbase or 0.0) * (0.5 - place / gaps) if gaps else 0.0
                wheels.append(Wheel((name,), x, y, steering=next(steering)))
        return wheels
