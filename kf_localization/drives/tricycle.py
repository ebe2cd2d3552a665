"""One steered and driven wheel, and an axle that only follows, as on a forklift."""

from kf_localization.drives.jointed import JointedDrive
from kf_localization.drives.wheel import Wheel
from kf_localization.errors import InputError


class Tricycle(JointedDrive):
    """One steered, driven wheel, `drive.wheelbase` ahead of the axle."""

    other_words = 'tri[ck]|fork'
    lever_lengths = ('wheelbase',)
    joint_lists = ('wheel_names', 'steering_names')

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
