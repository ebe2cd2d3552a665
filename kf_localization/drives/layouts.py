"""The wheel layouts. Each places its wheels by the parameters, and can be recognised in a bag."""

import cmath
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from kf_localization.common.errors import InputError
from kf_localization.drives.base import USUAL_SEPARATION, Drive
from kf_localization.drives.jointed import (
    BOTH_SIDES,
    Evidence,
    JointedDrive,
    Lists,
    Recognition,
    Series,
    Shown,
    axle,
    mean_of,
)
from kf_localization.drives.kinematics import Kinematics, Wheel, two_sides
from kf_localization.health.record import Health
from kf_localization.messages.frames import StaticFrames

_UNEVEN = 0.2
"""A wheel that is further from its place on the circle does not fit this type, rad."""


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


class Ackermann(JointedDrive):
    """The rear wheels or one rear joint, and steering joints `drive.wheelbase` ahead."""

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
        return ('wheelbase',) if self._has_one_rear_joint else ('wheel_separation', 'wheelbase')

    @property
    def _has_one_rear_joint(self) -> bool:
        return bool(self.settings.wheel_names) and not self.settings.left_wheel_names

    @property
    def lists_in_use(self) -> tuple[str, ...]:
        """The parameters that list this robot's joints."""
        return ('wheel_names', 'steering_names') if self._has_one_rear_joint else self.joint_lists

    @property
    def veer_by_steering(self) -> float:
        """The curvature that a steering offset of 1 rad adds to driving ahead, 1/m."""
        steered = len(self.settings.steering_names)
        return sum(turn for _, _, turn in self.kinematics().columns[-steered:])

    def check(self, given: Mapping[str, Any]) -> list[str]:
        """Also ask for the track between two steered wheels."""
        doubts = super().check(given)
        if len(self.settings.steering_names) == 2 and not self.settings.wheel_separation:
            doubts.append(
                'drive.wheel_separation is not set, so tight turns are overstated. Give the'
                ' distance between the two steered wheels'
            )
        return doubts

    def check_counts(self) -> None:
        """Insist on the front wheels, and on the track."""
        if len(self.settings.steering_names) > 2:
            raise InputError('drive.steering_names must list the left and right joints, or one')
        if self._has_one_rear_joint and len(self.settings.wheel_names) > 1:
            raise InputError(
                f'drive.wheel_names must list one rear joint; give two in {BOTH_SIDES}'
            )
        if not (self._has_one_rear_joint or self.settings.wheel_separation):
            raise InputError('drive.wheel_separation must be set for an ackermann drive')

    def wheels(self) -> list[Wheel]:
        """Return the rear wheels, and then the steered ones."""
        drive, rear = self.settings, axle(self.settings)
        sides = [each.y for each in rear] if len(drive.steering_names) == 2 else [0.0]
        if self._has_one_rear_joint:
            rear = [Wheel(drive.wheel_names, 0.0, 0.0)]
        return rear + [
            Wheel((), drive.wheelbase or 0.0, y, steering=name)
            for name, y in zip(drive.steering_names, sides, strict=True)
        ]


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


class Wheelless(Drive):
    """Runs on the IMU and the other sensors alone."""

    message_type = default_topic = ''
    other_words = '^no|without|imu|inertial'

    def check(self, given: Mapping[str, Any]) -> list[str]:
        """Insist on something to run on, and on a rate to publish at."""
        settings = self.all_settings
        if not settings.sensor:
            raise InputError('drive.type is none, so sensors must list at least one sensor')
        if not settings.silent_output_rate:
            raise InputError('drive.type is none, so silent_output_rate must not be 0')
        if settings.checks_wheels:
            return []
        return [
            'drive.type is none and no sensor gives a position, so the estimate stops some seconds'
            ' after the robot starts to move. Add the wheels, GPS, poses or landmarks'
        ]

    def kinematics(self) -> Kinematics:
        """Return stand-ins for wheels, which never turn."""
        return two_sides(USUAL_SEPARATION)

    def reader(self, health: Health, frames: StaticFrames) -> None:
        """Return no reader."""
