"""Two sides that are driven apart."""

from collections.abc import Mapping
from typing import Any

from kf_localization.drives.jointed import JointedDrive, axle
from kf_localization.drives.recognition import Evidence, Recognition
from kf_localization.drives.wheel import Wheel


class Differential(JointedDrive):
    """Includes skid steer and tracks, with any number of wheels on each side."""

    other_words = 'skid|tank|track|diff|[246]wd'
    lever_lengths = ('wheel_separation',)

    @classmethod
    def recognise(cls, joints: Evidence) -> Recognition | None:
        """Fit any wheels on two sides, and a car by its rear axle."""
        if not (joints.left and joints.right) or len(joints.steering) > 2:
            return None
        if joints.steering:
            return Recognition(0, joints.sides(True), 'its steering is left out: see ackermann')
        if len(joints.wheels) == 3 and not joints.responses:
            return None
        others = [name for name in joints.wheels if name not in (*joints.left, *joints.right)]
        doubt = f'{", ".join(others)} is on neither side, and is left out' if others else ''
        if len(joints.left) == len(joints.right) == 2 and not joints.description:
            doubt = doubt or 'it never drove sideways; if it can, make this mecanum'
        return Recognition(0, joints.sides(), doubt)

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
