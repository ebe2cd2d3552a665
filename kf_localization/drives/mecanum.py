"""Four wheels with rollers at 45 degrees."""

from collections.abc import Mapping
from typing import Any

from kf_localization.drives.jointed import BOTH_SIDES, JointedDrive, Recognition, WheelEvidence
from kf_localization.drives.kinematics import Kinematics
from kf_localization.errors import InputError


def four_rollered_wheels(separation: float, wheelbase: float) -> Kinematics:
    """Return the columns front left, rear left, front right and rear right."""
    lever = separation + wheelbase
    turn = 0.5 / lever
    columns = [(0.25, -0.25, -turn), (0.25, 0.25, -turn), (0.25, 0.25, turn), (0.25, -0.25, turn)]
    return Kinematics(columns, lever, (0.25, -0.25, 0.25, -0.25))


class Mecanum(JointedDrive):
    """Two wheels on each side, front then rear. It needs `drive.wheelbase`."""

    other_words = 'mec+h?an|holonomic'
    lever_lengths = ('wheel_separation', 'wheelbase')
    strafes = has_rollers = True

    @classmethod
    def recognise(cls, wheels: WheelEvidence) -> Recognition | None:
        """Fit four wheels that went sideways, or that the description calls so."""
        shown = wheels.went_sideways or 'mecanum' in wheels.description
        return Recognition(1) if wheels.left == wheels.right == 2 and shown else None

    def check(self, given: Mapping[str, Any]) -> list[str]:
        """Insist on four wheels."""
        doubts, drive = super().check(given), self.settings
        if (len(drive.left_wheel_names), len(drive.right_wheel_names)) != (2, 2):
            raise InputError(f'{BOTH_SIDES} must each list two joints, front then rear')
        return doubts

    def kinematics(self) -> Kinematics:
        """Return a column for each wheel."""
        assert self.settings.wheel_separation and self.settings.wheelbase
        return four_rollered_wheels(self.settings.wheel_separation, self.settings.wheelbase)
