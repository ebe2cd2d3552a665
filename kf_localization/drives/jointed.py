"""What the drives share that are read from joint states, and how `kfloc init` recognises one."""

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
from kf_localization.drives.kinematics import Kinematics, Wheel, kinematics_of
from kf_localization.drives.settings import DriveSettings
from kf_localization.filters.core import Array
from kf_localization.health.record import Health
from kf_localization.messages import records
from kf_localization.messages.frames import StaticFrames
from kf_localization.models.planar import Pose
from kf_localization.parameters.unknown_names import nearest

Lists = Mapping[str, Sequence[str]]
"""Joints, by the parameter that lists them."""
Series = Mapping[str, Array]
"""By joint: a wheel's rotation in each short step, or a steering joint's angle, rad."""
BOTH_SIDES = 'drive.left_wheel_names and drive.right_wheel_names'


class Evidence(NamedTuple):
    """The joints of one topic. Lists go from front to rear."""

    wheels: Sequence[str]
    left: Sequence[str]
    right: Sequence[str]
    steering: Sequence[str]
    """The left ones first."""
    responses: Mapping[str, Pose]
    """Where that is known, how each wheel turns for 1 m forward, 1 m to the left and 1 rad."""
    description: str
    """The robot's URDF, in lower case."""
    went_sideways: bool = True

    def sides(self, rear_only: bool = False) -> dict[str, Sequence[str]]:
        """Return the lists of both sides."""
        chosen = slice(-1, None) if rear_only else slice(None)
        return {'left_wheel_names': self.left[chosen], 'right_wheel_names': self.right[chosen]}


class Recognition(NamedTuple):
    """How a type fits the evidence. The most specific one whose geometry is known is drafted."""

    specificity: int
    lists: Lists
    doubt: str = ''
    values: Mapping[str, Any] = MappingProxyType({})
    """Further parameters; None for one that the bag does not show."""


class Shown(NamedTuple):
    """The body's motion in each step, for wheels of radius 1."""

    travel: NDArray[Any]
    """Forward and to the left, as complex numbers."""
    turns: Mapping[tuple[str, ...], Array]
    """The turn times the sum of some lengths, by their parameters."""
    misfits: Sequence[Array] = ()
    """What is zero for wheels that are listed rightly."""


def mean_of(names: Sequence[str], series: Series) -> Array:
    """Return the mean of some joints."""
    return np.asarray(np.mean([series[name] for name in names], axis=0))


class JointedDrive(Drive):
    """A list of wheels. A type is a preset, which places them by the parameters."""

    message_type, default_topic = records.JOINT_STATE, 'joint_states'
    joint_lists: ClassVar[tuple[str, ...]] = ('left_wheel_names', 'right_wheel_names')

    @classmethod
    def recognise(cls, joints: Evidence) -> Recognition | None:
        """Tell whether a recorded robot could be of this type, for `kfloc init`."""
        return None

    @classmethod
    def shown(cls, lists: Lists, series: Series) -> Shown:
        """Return the motion that recorded joints show, whatever the geometry: here, two sides'."""
        sides = lists['left_wheel_names'], lists['right_wheel_names']
        left, right = (mean_of(side, series) for side in sides)
        misfits = [series[name] - series[side[0]] for side in sides for name in side[1:]]
        return Shown((left + right) / 2 + 0j, {('wheel_separation',): right - left}, misfits)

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
        self.kinematics()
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
        """By how much the wheels' travel differs in a turn of 1 rad, m."""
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
    return [Wheel(drive.left_wheel_names, 0.0, half), Wheel(drive.right_wheel_names, 0.0, -half)]


def _why_it_is_missing(name: str, given: Mapping[str, Any]) -> str:
    if name == 'wheel_separation' and 'drive.wheelbase' in given:
        return '. It is from left to right; drive.wheelbase is from front to rear'
    for other in given:
        if '.' not in other and f'drive.{name}' in nearest(other, [f'drive.{name}']):
            return f'. {other} is set, but that is not our name for it, or not under drive'
    if not any(other.startswith('drive.') for other in given):
        return '. Nothing under drive is set: was the parameter file given?'
    return ''
