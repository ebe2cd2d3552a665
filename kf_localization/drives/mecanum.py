"""Four wheels with rollers at 45 degrees."""

from kf_localization.drives.jointed import BOTH_SIDES, JointedDrive
from kf_localization.drives.recognition import Evidence, Lists, Recognition, Series, Shown
from kf_localization.drives.wheel import Wheel
from kf_localization.errors import InputError


class Mecanum(JointedDrive):
    """Two wheels on each side, front then rear. It needs `drive.wheelbase`."""

    other_words = 'mec+h?an|holonomic'
    lever_lengths = ('wheel_separation', 'wheelbase')
    strafes = has_sideways_errors = True

    @classmethod
    def recognise(cls, joints: Evidence) -> Recognition | None:
        """Fit four wheels that went sideways, or that the description calls so."""
        shown = joints.went_sideways or 'mecanum' in joints.description
        fits = len(joints.left) == len(joints.right) == 2 and not joints.steering
        return Recognition(1, joints.sides()) if fits and shown else None

    @classmethod
    def shown(cls, lists: Lists, series: Series) -> Shown:
        """Return the motion. Only the sum of the two lengths shows, and only the sum matters."""
        a, b, c, d = (series[name] for side in lists.values() for name in side)
        travel = (a + b + c + d + 1j * (b - a + c - d)) / 4
        return Shown(travel, {cls.lever_lengths: (c + d - a - b) / 2}, [(a - b + c - d) / 2])

    def check_counts(self) -> None:
        """Insist on four wheels."""
        drive = self.settings
        if (len(drive.left_wheel_names), len(drive.right_wheel_names)) != (2, 2):
            raise InputError(f'{BOTH_SIDES} must each list two joints, front then rear')

    def wheels(self) -> list[Wheel]:
        """Return front left, rear left, front right and rear right."""
        drive = self.settings
        x, y = (drive.wheelbase or 0.0) / 2, (drive.wheel_separation or 0.0) / 2
        corners = (1, 1), (-1, 1), (1, -1), (-1, -1)
        return [
            Wheel((name,), front * x, left * y, rollers=-front * left)
            for name, (front, left) in zip(
                drive.left_wheel_names + drive.right_wheel_names, corners, strict=True
            )
        ]
