"""What the drives share that are read from joint states."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

from kf_localization.drives.base import Drive, DriveReader
from kf_localization.drives.joint_reader import JointReader
from kf_localization.errors import InputError
from kf_localization.estimator.health import Health
from kf_localization.messages import records
from kf_localization.messages.frames import StaticFrames
from kf_localization.parameters.unknown_names import nearest

BOTH_SIDES = 'drive.left_wheel_names and drive.right_wheel_names'


class WheelEvidence(NamedTuple):
    """What `kfloc init` has found out about the wheels."""

    left: int
    right: int
    description: str
    """The robot's URDF, in lower case."""
    went_sideways: bool


class Recognition(NamedTuple):
    """How well a type fits the evidence. The most specific one that fits is drafted."""

    specificity: int
    note: str = ''


class JointedDrive(Drive):
    """Has wheels on the left and on the right."""

    message_type, default_topic = records.JOINT_STATE, 'joint_states'

    @classmethod
    @abstractmethod
    def recognise(cls, wheels: WheelEvidence) -> Recognition | None:
        """Tell whether a recorded robot could be of this type."""

    def check(self, given: Mapping[str, Any]) -> list[str]:
        """Insist on the joints and the geometry."""
        drive = self.settings
        needed = ('left_wheel_names', 'right_wheel_names', 'wheel_radius', *self.lever_lengths)
        for name in (*needed, 'position_scale', 'velocity_scale'):
            if not getattr(drive, name):
                text = f'drive.{name} must be set, and not zero, for a {drive.type} drive'
                raise InputError(text + _why_it_is_missing(name, given))
        names = drive.left_wheel_names + drive.right_wheel_names
        if len(set(names)) != len(names):
            raise InputError(f'{BOTH_SIDES} name a joint twice')
        for name in drive.reversed_wheel_names:
            if name not in names:
                raise InputError(f'drive.reversed_wheel_names: {name} is not in {BOTH_SIDES}')
        return []

    def joints_by_column(self) -> list[tuple[str, ...]]:
        """Return the joints whose mean is each column of the kinematics."""
        return [(n,) for n in self.settings.left_wheel_names + self.settings.right_wheel_names]

    def wheel_names(self) -> list[str]:
        """Return each column's joints."""
        return [' and '.join(joints) for joints in self.joints_by_column()]

    def reader(self, health: Health, frames: StaticFrames) -> DriveReader:
        """Return a reader of joint states."""
        return JointReader(self.settings, self.joints_by_column(), health)


def _why_it_is_missing(name: str, given: Mapping[str, Any]) -> str:
    if name == 'wheel_separation' and 'drive.wheelbase' in given:
        return '. It is from left to right; drive.wheelbase is from front to rear'
    for other in given:
        if '.' not in other and f'drive.{name}' in nearest(other, [f'drive.{name}']):
            return f'. {other} is set, but that is not our name for it, or not under drive'
    if not any(other.startswith('drive.') for other in given):
        return '. Nothing under drive is set: was the parameter file given?'
    return ''
