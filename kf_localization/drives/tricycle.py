"""One steered and driven wheel, and an axle that only follows, as on a forklift."""

import numpy as np

from kf_localization.drives.jointed import JointedDrive
from kf_localization.drives.recognition import Evidence, Lists, Recognition, Series, Shown
from kf_localization.drives.wheel import Wheel
from kf_localization.errors import InputError


class Tricycle(JointedDrive):
    """One steered, driven wheel, `drive.wheelbase` ahead of the axle."""

    other_words = 'tri[ck]|fork'
    lever_lengths = ('wheelbase',)
    joint_lists = ('wheel_names', 'steering_names')

    @classmethod
    def recognise(cls, joints: Evidence) -> Recognition | None:
        """Fit one wheel and one steering joint."""
        lists = {'wheel_names': joints.wheels, 'steering_names': joints.steering}
        return Recognition(1, lists) if len(joints.wheels) == len(joints.steering) == 1 else None

    @classmethod
    def shown(cls, lists: Lists, series: Series) -> Shown:
        """Split the wheel's travel by its angle."""
        rolled, angle = (series[names[0]] for names in lists.values())
        return Shown(rolled * np.cos(angle) + 0j, {('wheelbase',): rolled * np.sin(angle)})

    @property
    def veer_by_steering(self) -> float:
        """The curvature that a steering offset of 1 rad adds to driving ahead, 1/m."""
        return 1 / self.lever

    def check_counts(self) -> None:
        """Insist on one wheel."""
        if len(self.settings.wheel_names) != 1 or len(self.settings.steering_names) != 1:
            raise InputError('drive.wheel_names and drive.steering_names must each list one joint')

    def wheels(self) -> list[Wheel]:
        """Return the driven wheel, and one that stands for the axle."""
        drive = self.settings
        driven = Wheel(drive.wheel_names, self.lever, 0.0, steering=drive.steering_names[0])
        return [driven, Wheel((), 0.0, 0.0)]
