"""A car: a driven rear axle, and steered front wheels."""

import numpy as np

from kf_localization.drives.jointed import JointedDrive, axle
from kf_localization.drives.recognition import Evidence, Lists, Recognition, Series, Shown, mean_of
from kf_localization.drives.wheel import Wheel
from kf_localization.errors import InputError


class Ackermann(JointedDrive):
    """The rear wheels, and one or two steering joints `drive.wheelbase` ahead of them."""

    other_words = 'ack|^car|bicycle'
    lever_lengths = ('wheelbase',)
    joint_lists = ('left_wheel_names', 'right_wheel_names', 'steering_names')

    @classmethod
    def recognise(cls, joints: Evidence) -> Recognition | None:
        """Fit a rear axle with one or two steering joints."""
        if not (joints.left and joints.right and 0 < len(joints.steering) <= 2):
            return None
        return Recognition(1, {**joints.sides(True), 'steering_names': joints.steering})

    @classmethod
    def shown(cls, lists: Lists, series: Series) -> Shown:
        """Return the turn by the rear axle, and by the steering."""
        travel, turns, _ = super().shown(lists, series)
        steered = travel.real * np.tan(mean_of(lists['steering_names'], series))
        return Shown(travel, {**turns, ('wheelbase',): steered})

    @property
    def lengths(self) -> tuple[str, ...]:
        """The parameters that place the wheels."""
        return 'wheel_separation', 'wheelbase'

    @property
    def veer_by_steering(self) -> float:
        """The curvature that a steering offset of 1 rad adds to driving ahead, 1/m."""
        return sum(turn for _, _, turn in self.kinematics().columns[2:])

    def check_counts(self) -> None:
        """Insist on the front wheels, and on the track."""
        if len(self.settings.steering_names) > 2:
            raise InputError('drive.steering_names must list the left and right joints, or one')
        if not self.settings.wheel_separation:
            raise InputError('drive.wheel_separation must be set for an ackermann drive')

    def wheels(self) -> list[Wheel]:
        """Return the rear wheels, and then the steered ones."""
        drive, rear = self.settings, axle(self.settings)
        sides = [each.y for each in rear] if len(drive.steering_names) == 2 else [0.0]
        return rear + [
            Wheel((), drive.wheelbase or 0.0, y, steering=name)
            for name, y in zip(drive.steering_names, sides, strict=True)
        ]
