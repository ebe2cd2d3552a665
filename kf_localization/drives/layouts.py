"""The wheel layouts. Each places its wheels by the parameters, and can be recognised in a bag.

A layout only lists its wheels, and `kinematics.kinematics_of` solves for the motion. Each class
writes out what that comes to: first each wheel's travel at the rim, m, and then the least-squares
solution. The body's twist is u forward and v to the left, m, and a turn t, rad, in the base frame.
The length b is `wheel_separation`, and L is `wheelbase`. Steering angles are positive to the left.

Complex numbers stand for plane vectors in the base frame, forward + i left.
"""

import cmath
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kf_localization.common.errors import InputError
from kf_localization.drives.base import USUAL_SEPARATION, Drive
from kf_localization.drives.jointed import (
    BOTH_SIDES,
    JointedDrive,
    JointEvidence,
    Lists,
    Recognition,
    RecordedMotion,
    Series,
    axle,
    mean_of,
)
from kf_localization.drives.kinematics import Kinematics, Row, Wheel, two_sides
from kf_localization.health.record import Health
from kf_localization.messages.frames import StaticFrames

_UNEVEN = 0.2
"""A wheel that is further from its place on the circle is not of an omni drive, rad."""

# The specificity of a `Recognition`. Of the types that fit a bag, the highest is drafted.
_UNPROVEN = -1
"""The joints fit, but fit a more common type just as well."""
_FALLBACK = 0
"""Almost any robot fits."""
_PARTICULAR = 1
"""The number and the kinds of the joints are this type's own."""
_OVERRIDING = 2
"""The wheels are of this type, even if they also seem to lie on two sides."""


class Differential(JointedDrive):
    """Includes skid steer and tracks, with any number of wheels on each side.

    Each side is one wheel on an axle through the base frame, and is read as its joints' mean.

        left  = u - t b / 2          u = (left + right) / 2
        right = u + t b / 2          v = 0
                                     t = (right - left) / b
    """

    other_words = 'skid|tank|track|diff|[246]wd'
    lever_lengths = ('wheel_separation',)

    @classmethod
    def recognise(cls, joints: JointEvidence) -> Recognition | None:
        """Fit any wheels on two sides, and a car by its rear axle."""
        if not (joints.left and joints.right) or len(joints.steering) > 2:
            return None
        if joints.steering:
            rear_axle = joints.sides(rear_only=True)
            return Recognition(_FALLBACK, rear_axle, 'its steering is left out: see ackermann')
        may_be_omni = len(joints.wheels) == 3 and not joints.responses
        if may_be_omni:
            return None
        others = [name for name in joints.wheels if name not in (*joints.left, *joints.right)]
        may_be_mecanum = len(joints.left) == len(joints.right) == 2 and not joints.description
        doubt = ''
        if others:
            doubt = f'{", ".join(others)} is on neither side, and is left out'
        elif may_be_mecanum:
            doubt = 'it never drove sideways; if it can, make this mecanum'
        return Recognition(_FALLBACK, joints.sides(), doubt)

    @property
    def skids(self) -> bool:
        """Whether it has more than one axle."""
        return len(self.settings.left_wheel_names) > 1

    def check(self, given: Mapping[str, Any]) -> list[str]:
        """Also warn of a wheelbase, where this type is only the default."""
        doubts = super().check(given)
        if self.settings.wheelbase and not given.get('drive.type'):
            doubts.append(
                'drive.wheelbase is set but drive.type is not, so the drive is taken for'
                ' differential, which has no use for it. Set drive.type to mecanum, or to'
                ' differential'
            )
        return doubts

    def wheels(self) -> list[Wheel]:
        """Return one wheel for each side."""
        return axle(self.settings)


class Mecanum(JointedDrive):
    """Two wheels on each side, front then rear. It needs `drive.wheelbase`.

    The base frame is in the middle of the wheels, whose rollers are at 45 degrees. With
    k = (b + L) / 2,

        front left,  FL = u - v - k t          u = ( FL + RL + FR + RR) / 4
        rear left,   RL = u + v - k t          v = (-FL + RL + FR - RR) / 4
        front right, FR = u + v + k t          t = (-FL - RL + FR + RR) / (4 k)
        rear right,  RR = u - v + k t          mismatch = (FL - RL + FR - RR) / 4
    """

    other_words = 'mec+h?an|holonomic'
    lever_lengths = ('wheel_separation', 'wheelbase')
    strafes = has_sideways_errors = True

    @classmethod
    def recognise(cls, joints: JointEvidence) -> Recognition | None:
        """Fit four wheels that went sideways, or that the description calls so."""
        has_four_wheels = len(joints.left) == len(joints.right) == 2 and not joints.steering
        has_rollers = joints.went_sideways or 'mecanum' in joints.description
        if not (has_four_wheels and has_rollers):
            return None
        return Recognition(_PARTICULAR, joints.sides())

    @classmethod
    def shown(cls, lists: Lists, series: Series) -> RecordedMotion:
        """Return the motion. Only the sum of the two lengths shows, and only the sum matters."""
        front_left, rear_left = (series[name] for name in lists['left_wheel_names'])
        front_right, rear_right = (series[name] for name in lists['right_wheel_names'])
        forward = (front_left + rear_left + front_right + rear_right) / 4
        left = (rear_left - front_left + front_right - rear_right) / 4
        return RecordedMotion(
            travel=forward + 1j * left,
            turns={cls.lever_lengths: (front_right + rear_right - front_left - rear_left) / 2},
            misfits=[(front_left - rear_left + front_right - rear_right) / 2],
        )

    def check_counts(self) -> None:
        """Insist on four wheels."""
        drive = self.settings
        if (len(drive.left_wheel_names), len(drive.right_wheel_names)) != (2, 2):
            raise InputError(f'{BOTH_SIDES} must each list two joints, front then rear')

    def wheels(self) -> list[Wheel]:
        """Return front left, rear left, front right and rear right."""
        drive = self.settings
        x = (drive.wheelbase or 0.0) / 2
        y = (drive.wheel_separation or 0.0) / 2
        front_left, rear_left = drive.left_wheel_names
        front_right, rear_right = drive.right_wheel_names
        return [
            Wheel((front_left,), x, y, rollers=-1),
            Wheel((rear_left,), -x, y, rollers=1),
            Wheel((front_right,), x, -y, rollers=1),
            Wheel((rear_right,), -x, -y, rollers=-1),
        ]


class Ackermann(JointedDrive):
    """The rear wheels or one rear joint, and steering joints `drive.wheelbase` ahead.

    The base frame is in the middle of the rear axle, so v = 0. Each of the n steered wheels is at
    (L, y) and has no encoder. Its angle a gives its travel s along y (see `steering.py`):

        left  = u - t b / 2
        right = u + t b / 2
        s     = t L,          which is read as u L sin a / (L cos a + y sin a)

    The rear axle and the steering each give the turn, and the fit weighs them by their lengths:

        u = (left + right) / 2
        t = (b (right - left) / 2 + L sum(s)) / (b^2 / 2 + n L^2)

    With one rear joint, u is that joint's travel and t = mean(s) / L.
    """

    other_words = 'ack|^car|bicycle'
    lever_lengths = ('wheelbase',)
    joint_lists = ('left_wheel_names', 'right_wheel_names', 'steering_names')

    @classmethod
    def recognise(cls, joints: JointEvidence) -> Recognition | None:
        """Fit a rear axle with one or two steering joints."""
        if not (joints.left and joints.right and 0 < len(joints.steering) <= 2):
            return None
        return Recognition(
            _PARTICULAR, {**joints.sides(rear_only=True), 'steering_names': joints.steering}
        )

    @classmethod
    def shown(cls, lists: Lists, series: Series) -> RecordedMotion:
        """Return the turn by the rear axle, and by the steering as t L = u tan a."""
        by_axle = super().shown(lists, series)
        by_steering = by_axle.travel.real * np.tan(mean_of(lists['steering_names'], series))
        return RecordedMotion(by_axle.travel, turns={**by_axle.turns, ('wheelbase',): by_steering})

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
        # The offset adds as much to each steered wheel's travel along y. Their columns come last.
        steered_columns = self.kinematics().columns[-len(self.settings.steering_names) :]
        return sum(turn for _, _, turn in steered_columns)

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
        drive = self.settings
        rear = (
            [Wheel(drive.wheel_names, x=0.0, y=0.0)] if self._has_one_rear_joint else axle(drive)
        )
        half = (drive.wheel_separation or 0.0) / 2
        places = [half, -half] if len(drive.steering_names) == 2 else [0.0]
        front = [
            Wheel(joints=(), x=drive.wheelbase or 0.0, y=y, steering=name)
            for name, y in zip(drive.steering_names, places, strict=True)
        ]
        return rear + front


class Tricycle(JointedDrive):
    """One steered, driven wheel, `drive.wheelbase` ahead of the axle.

    The base frame is in the middle of the axle, which has no encoders and makes v = 0. The wheel
    rolls a distance d at the steering angle a:

        d cos a = u          d sin a = t L
    """

    other_words = 'tri[ck]|fork'
    lever_lengths = ('wheelbase',)
    joint_lists = ('wheel_names', 'steering_names')

    @classmethod
    def recognise(cls, joints: JointEvidence) -> Recognition | None:
        """Fit one wheel and one steering joint."""
        if not len(joints.wheels) == len(joints.steering) == 1:
            return None
        lists = {'wheel_names': joints.wheels, 'steering_names': joints.steering}
        return Recognition(_PARTICULAR, lists)

    @classmethod
    def shown(cls, lists: Lists, series: Series) -> RecordedMotion:
        """Split the wheel's travel by its angle."""
        rolled = series[lists['wheel_names'][0]]
        angle = series[lists['steering_names'][0]]
        return RecordedMotion(
            travel=rolled * np.cos(angle) + 0j, turns={('wheelbase',): rolled * np.sin(angle)}
        )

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
        driven = Wheel(drive.wheel_names, x=self.lever, y=0.0, steering=drive.steering_names[0])
        return [driven, Wheel(joints=(), x=0.0, y=0.0)]


class Swerve(JointedDrive):
    """Steered, driven wheels on both sides, evenly spread over `drive.wheelbase`.

    The base frame is in the middle of the wheels. The one at (x, y) rolls a distance d at the
    steering angle a, which gives two columns. With as many wheels on each side,

        dx = d cos a = u - t y          u = mean(dx)
        dy = d sin a = v + t x          v = mean(dy)
                                        t = sum(x dy - y dx) / sum(x^2 + y^2)
    """

    other_words = 'swe?r|4ws|four.?wheel.?steer|crab'
    lever_lengths = ('wheel_separation', 'wheelbase')
    joint_lists = ('left_wheel_names', 'right_wheel_names', 'steering_names')
    strafes = has_sideways_errors = True

    @classmethod
    def recognise(cls, joints: JointEvidence) -> Recognition | None:
        """Fit two sides of wheels that each have a steering joint."""
        has_equal_sides = len(joints.left) == len(joints.right) >= 2
        all_are_steered = len(joints.steering) == len(joints.left) + len(joints.right)
        if not (has_equal_sides and all_are_steered):
            return None
        return Recognition(_PARTICULAR, {**joints.sides(), 'steering_names': joints.steering})

    @classmethod
    def shown(cls, lists: Lists, series: Series) -> RecordedMotion:
        """Return the turn by the two sides, and by the front and the rear."""
        wheels = [*lists['left_wheel_names'], *lists['right_wheel_names']]
        pairs = zip(wheels, lists['steering_names'], strict=True)
        moves = np.array([series[wheel] * np.exp(1j * series[angle]) for wheel, angle in pairs])
        left, right = np.split(moves, 2)  # Each is (axles, steps), from front to rear.
        by_sides = (right - left).real.mean(axis=0)
        sideways = (left + right).imag / 2
        by_ends = sideways[0] - sideways[-1]
        # On a rigid body, an axle's wheels move alike along y, and a side's wheels along x.
        misfits = *(left - right).imag, *np.diff(left.real, axis=0), *np.diff(right.real, axis=0)
        return RecordedMotion(
            travel=moves.mean(axis=0),
            turns={('wheel_separation',): by_sides, ('wheelbase',): by_ends},
            misfits=misfits,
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
        """Return the left wheels and then the right ones, front to rear."""
        drive = self.settings
        steering = iter(drive.steering_names)
        half = (drive.wheel_separation or 0.0) / 2
        wheels = []
        for names, y in ((drive.left_wheel_names, half), (drive.right_wheel_names, -half)):
            gaps = len(names) - 1
            for place, name in enumerate(names):
                x = (drive.wheelbase or 0.0) * (0.5 - place / gaps) if gaps else 0.0
                wheels.append(Wheel((name,), x, y, steering=next(steering)))
        return wheels


class Omni(JointedDrive):
    """Three or more omni wheels, evenly spread on a circle of `drive.robot_radius`.

    The base frame is at the centre of the circle, whose radius is R. Wheel j of n is at the angle
    p = `wheel_offset` + 2 pi j / n from the x axis, and rolls clockwise about the centre:

        d = u sin p - v cos p - t R          u =  2 mean(d sin p)
                                             v = -2 mean(d cos p)
                                             t = -mean(d) / R
    """

    other_words = 'omni|kiwi'
    lever_lengths = ('robot_radius',)
    joint_lists = ('wheel_names',)
    strafes = has_sideways_errors = True

    @classmethod
    def recognise(cls, joints: JointEvidence) -> Recognition | None:
        """Fit wheels that roll in directions evenly spread, or three that may."""
        count = len(joints.wheels)
        if joints.steering or count < 3:
            return None
        if not joints.responses:
            return cls._recognise_by_names(joints.wheels)

        # A wheel that rolls clockwise counts down in a turn to the left.
        backwards = [name for name, (_, _, turn) in joints.responses.items() if turn > 0]
        angles = {
            name: cls._angle_on_circle(response, is_reversed=name in backwards)
            for name, response in joints.responses.items()
        }
        order = sorted(angles, key=lambda name: angles[name])
        # Each wheel's angle gives the first one's, and on an even circle they all agree.
        offsets = [angles[name] - math.tau * place / count for place, name in enumerate(order)]
        if max(offsets) - min(offsets) > 2 * _UNEVEN:
            return None
        # Mecanum wheels respond just like four omni wheels, and only a description can tell.
        may_be_mecanum = count == 4 and not joints.description
        offset = round(sum(offsets) / count, 3)
        return Recognition(
            _UNPROVEN if may_be_mecanum else _OVERRIDING,
            lists={'wheel_names': order},
            values={'wheel_offset': offset, 'reversed_wheel_names': backwards},
        )

    @staticmethod
    def _recognise_by_names(wheels: Sequence[str]) -> Recognition | None:
        """Fit three wheels whose directions are not known, or more that are called omni."""
        if len(wheels) > 3 and 'omni' not in ' '.join(wheels).lower():
            return None
        return Recognition(
            _OVERRIDING,
            lists={'wheel_names': wheels},
            doubt='the bag shows neither the order of the wheels nor where the first one is',
            values={'wheel_offset': None},
        )

    @staticmethod
    def _angle_on_circle(response: Row, is_reversed: bool) -> float:
        """Return a wheel's angle p, given that it responds to u and v as sin p and -cos p."""
        forward, left, _ = response
        sign = -1 if is_reversed else 1
        return cmath.phase(complex(-left, forward) * sign)

    @classmethod
    def shown(cls, lists: Lists, series: Series) -> RecordedMotion:
        """Return the motion, whose direction is off by the first wheel's place."""
        rolled = np.array([series[name] for name in lists['wheel_names']])
        count = len(rolled)
        places = np.exp(1j * math.tau * np.arange(count) / count)
        directions = places * -1j  # Each rolls a quarter turn clockwise from its place.
        return RecordedMotion(
            travel=2 * directions.dot(rolled) / count,
            turns={('robot_radius',): -rolled.mean(axis=0)},
        )

    @property
    def lever(self) -> float:
        """The circle's diameter, m."""
        return 2 * super().lever

    def wheels(self) -> list[Wheel]:
        """Return the wheels anticlockwise. Each rolls clockwise about the centre."""
        drive = self.settings
        radius = self.lever / 2
        wheels = []
        for place, name in enumerate(drive.wheel_names):
            angle = drive.wheel_offset + math.tau * place / len(drive.wheel_names)
            x, y = radius * math.cos(angle), radius * math.sin(angle)
            wheels.append(Wheel((name,), x, y, direction=angle - math.pi / 2, rollers=0.0))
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
        """Return the kinematics of imagined wheels, which never turn."""
        return two_sides(USUAL_SEPARATION)

    def reader(self, health: Health, frames: StaticFrames) -> None:
        """Return no reader."""
