"""Two sides that are driven apart."""

from collections.abc import Mapping
from typing import Any

from kf_localization.drives.jointed import JointedDrive, Recognition, WheelEvidence, axle
from kf_localization.drives.wheel import Wheel


class Differential(JointedDrive):
    """Includes skid steer and tracks, with any number of wheels on each side."""

    other_words = 'skid|tank|track|diff|[246]wd'
    lever_lengths = ('wheel_separation',)

    @classmethod
    def recognise(cls, wheels: WheelEvidence) -> Recognition:
        """Fit any wheels on two sides."""
        four = wheels.left == wheels.right == 2
        return Recognition(0, 'It never drove sideways; if it can, make this mecanum.' * four)

    @property
    def skids(self) -> bool:
        """Whether it has more than one axle."""
        return len(self.settings.left_wheel_names) > 1

    def check(self, given: Mapping[str, Any]) -> list[str]:
        """Doubt a wheelbase where this type is only the default."""
        doubts = super().check(given)
        if self.settings.wheelbase and not given.get('drive.type'):
            doubts.append(
                'drive.wheelbase is set but drive.type is not, so the drive is taken for'
                ' differential, which has no use for it. Set drive.type to mecanum, or to'
                ' differential'
            )
        return doubts

    def wheels(self) -> list[Wheel]:
        """Return one for each side."""
        return axle(self.settings)
