"""Modules that are each steered and driven."""

from kf_localization.drives.jointed import BOTH_SIDES, JointedDrive
from kf_localization.drives.wheel import Wheel
from kf_localization.errors import InputError


class Swerve(JointedDrive):
    """Steered, driven wheels on both sides, evenly spread over `drive.wheelbase`."""

    other_words = 'swe?r|4ws|four.?wheel.?steer|crab'
    lever_lengths = ('wheel_separation', 'wheelbase')
    joint_lists = ('left_wheel_names', 'right_wheel_names', 'steering_names')
    strafes = has_sideways_errors = True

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
