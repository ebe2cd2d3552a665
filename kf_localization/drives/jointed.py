"""What the drives share that are read from joint states, and how `kfloc init` recognises one.

To draft a drive, `kfloc init` gathers the `JointEvidence` of a bag, and asks each type to
`recognise` it. It then fits the radius and the lengths by comparing the type's `shown` motion with
that by other sensors. Complex numbers stand for plane vectors in the base frame, forward + i left.
"""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kf_localization.common.errors import InputError
from kf_localization.drives.base import Drive, DriveReader
from kf_localization.drives.joint_reader import JointReader
from kf_localization.drives.kinematics import Kinematics, Row, Wheel, kinematics_of
from kf_localization.drives.settings import DriveSettings
from kf_localization.filters.core import Array
from kf_localization.health.record import Health
from kf_localization.messages import records
from kf_localization.messages.frames import StaticFrames
from kf_localization.parameters.unknown_names import nearest

Lists = Mapping[str, Sequence[str]]
"""The names of joints, by the parameter that lists them."""
Series = Mapping[str, Array]
"""For each joint, a wheel's rotation or a steering joint's angle in each short step, rad."""
BOTH_SIDES = 'drive.left_wheel_names and drive.right_wheel_names'


class JointEvidence(NamedTuple):
    """What a bag shows of the joints on one topic. Lists go from front to rear."""

    wheels: Sequence[str]
    """All the joints that roll."""
    left: Sequence[str]
    """The wheels that are known to be on the left."""
    right: Sequence[str]
    """The wheels that are known to be on the right."""
    steering: Sequence[str]
    """The steering joints, the left ones first."""
    responses: Mapping[str, Row]
    """How each wheel turns for 1 m forward, 1 m to the left and 1 rad; empty if not known."""
    description: str
    """The robot's URDF, in lower case; empty if it places no wheel."""
    went_sideways: bool = True
    """Whether four wheels turned as mecanum ones do when the robot moves sideways."""

    def sides(self, rear_only: bool = False) -> dict[str, Sequence[str]]:
        """Return the lists of both sides."""
        chosen = slice(-1, None) if rear_only else slice(None)
        return {'left_wheel_names': self.left[chosen], 'right_wheel_names': self.right[chosen]}


class Recognition(NamedTuple):
    """How a type fits the evidence. The most specific one whose geometry is known is drafted."""

    specificity: int
    """The type's rank among those that fit, highest first."""
    lists: Lists
    doubt: str = ''
    """A remark for the user, where the fit is unsure."""
    values: Mapping[str, Any] = MappingProxyType({})
    """Further parameters; None for one that the bag does not show."""


class RecordedMotion(NamedTuple):
    """The body's motion in each step of a recording, before the geometry is known."""

    travel: NDArray[Any]
    """The travel as complex numbers, divided by the wheel radius."""
    turns: Mapping[tuple[str, ...], Array]
    """For some parameters, the turn times the sum of those lengths, divided by the radius."""
    misfits: Sequence[Array] = ()
    """Combinations of the joints that are zero if the wheels are listed rightly."""


def mean_of(names: Sequence[str], series: Series) -> Array:
    """Return the mean of some joints."""
    return np.asarray(np.mean([series[name] for name in names], axis=0))


class JointedDrive(Drive):
    """A drive that is a list of wheels, read from joint states. Each subclass places them."""

    message_type = records.JOINT_STATE
    default_topic = 'joint_states'
    joint_lists: ClassVar[tuple[str, ...]] = ('left_wheel_names', 'right_wheel_names')
    """The parameters that list the joints of this type."""

    @classmethod
    def recognise(cls, joints: JointEvidence) -> Recognition | None:
        """Tell whether a recorded robot could be of this type, for `kfloc init`."""
        return None

    @classmethod
    def shown(cls, lists: Lists, series: Series) -> RecordedMotion:
        """Return the motion that recorded joints show, whatever the geometry.

        This is the motion by two sides, whose wheels should each turn as the first on their side.
        """
        sides = lists['left_wheel_names'], lists['right_wheel_names']
        left, right = (mean_of(side, series) for side in sides)
        return RecordedMotion(
            travel=(left + right) / 2 + 0j,
            turns={('wheel_separation',): right - left},
            misfits=[series[name] - series[first] for first, *others in sides for name in others],
        )

    @abstractmethod
    def wheels(self) -> list[Wheel]:
        """Return its wheels, given settings that have been checked."""

    def check(self, given: Mapping[str, Any]) -> list[str]:
        """Insist on the joints and the geometry."""
        drive = self.settings
        needed = (*self.lists_in_use, 'wheel_radius', *self.lever_lengths)
        for name in (*needed, 'position_scale', 'velocity_scale', 'steering_scale'):
            if not getattr(drive, name):
                text = f'drive.{name} must be set, and not zero, where drive.type is {drive.type}'
                raise InputError(text + _why_it_is_missing(name, given))
        names = [name for each in self.lists_in_use for name in getattr(drive, each)]
        lists = ' and '.join(f'drive.{each}' for each in self.lists_in_use)
        if len(set(names)) != len(names):
            raise InputError(f'{lists} name a joint twice')
        for name in drive.reversed_wheel_names:
            if name not in names:
                raise InputError(f'drive.reversed_wheel_names: {name} is not in {lists}')
        self.check_counts()
        self.kinematics()  # This refuses wheels that cannot observe the motion.
        return [
            f'drive.{name} is set, but drive.type {drive.type} has no use for it. Check the type'
            for name in ('wheel_names', 'steering_names')
            if getattr(drive, name) and name not in self.lists_in_use
        ]

    @property
    def lists_in_use(self) -> tuple[str, ...]:
        """The parameters that list this robot's joints."""
        return self.joint_lists

    def check_counts(self) -> None:
        """Refuse lists of joints that are too long or too short for the type."""

    @property
    def lever(self) -> float:
        """The length by which the travel of the wheels differs in a turn of 1 rad, m."""
        return float(sum(getattr(self.settings, name) for name in self.lever_lengths))

    def kinematics(self) -> Kinematics:
        """Return the fit of the body's motion to its wheels."""
        return self._kinematics

    @cached_property
    def _kinematics(self) -> Kinematics:
        return kinematics_of(self.wheels(), self.lever)

    def reader(self, health: Health, frames: StaticFrames) -> DriveReader:
        """Return a reader of joint states."""
        return JointReader(self.settings, self.wheels(), health)


def axle(drive: DriveSettings) -> list[Wheel]:
    """Return the left and the right wheel of a fixed axle through the base frame."""
    half = (drive.wheel_separation or 0.0) / 2
    return [
        Wheel(drive.left_wheel_names, x=0.0, y=half),
        Wheel(drive.right_wheel_names, x=0.0, y=-half),
    ]


def _why_it_is_missing(name: str, given: Mapping[str, Any]) -> str:
    """Return a further sentence on why a parameter is not set, if the given ones suggest any."""
    if name == 'wheel_separation' and 'drive.wheelbase' in given:
        return '. It is from left to right; drive.wheelbase is from front to rear'
    for other in given:
        if '.' not in other and f'drive.{name}' in nearest(other, [f'drive.{name}']):
            return f'. {other} is set, but that is not our name for it, or not under drive'
    if not any(other.startswith('drive.') for other in given):
        return '. Nothing under drive is set: was the parameter file given?'
    return ''
