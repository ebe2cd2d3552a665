"""What state the robot is in, and every way from one state to another."""

import enum

from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.parameters.schema import Sense

_PARKED_AFTER = 2.0
"""Nobody carries a robot for longer without turning it, s."""


class RobotState(enum.Enum):
    """As dead reckoning sees it."""

    ROLLING = enum.auto()
    STILL = enum.auto()
    """The wheels say that it stands."""
    DOUBTED = enum.auto()
    """The other sensors overrule the wheels: it is stuck, sliding or being carried."""
    COASTING = enum.auto()
    """The wheels are not heard, and it moves."""
    HALTED = enum.auto()
    """The wheels are not heard, and it is taken to stand."""

    @property
    def is_unheard(self) -> bool:
        """Whether the speed is a state of the filter, for want of wheels."""
        return self is RobotState.COASTING or self is RobotState.HALTED

    @property
    def is_standing(self) -> bool:
        """Whether the robot stays in its place."""
        return self is RobotState.STILL or self is RobotState.HALTED


class Change(enum.Enum):
    """What the robot does, or what happens to its wheels."""

    SETS_OFF = enum.auto()
    STOPS = enum.auto()
    OVERRULED = enum.auto()
    BORNE_OUT = enum.auto()
    FALLS_SILENT = enum.auto()
    HEARD_AGAIN = enum.auto()


_TRANSITIONS = {
    (RobotState.ROLLING, Change.STOPS): RobotState.STILL,
    (RobotState.ROLLING, Change.OVERRULED): RobotState.DOUBTED,
    (RobotState.ROLLING, Change.FALLS_SILENT): RobotState.COASTING,
    (RobotState.STILL, Change.SETS_OFF): RobotState.ROLLING,
    (RobotState.STILL, Change.OVERRULED): RobotState.DOUBTED,
    (RobotState.STILL, Change.FALLS_SILENT): RobotState.HALTED,
    (RobotState.DOUBTED, Change.BORNE_OUT): RobotState.ROLLING,
    (RobotState.DOUBTED, Change.FALLS_SILENT): RobotState.COASTING,
    (RobotState.COASTING, Change.STOPS): RobotState.HALTED,
    (RobotState.COASTING, Change.HEARD_AGAIN): RobotState.ROLLING,
    (RobotState.HALTED, Change.SETS_OFF): RobotState.COASTING,
    (RobotState.HALTED, Change.HEARD_AGAIN): RobotState.STILL,
}
"""Any other change leaves the state as it is."""

_STATE = Memory(RobotState.ROLLING, outlasts_new_pose=True)
_MOVED_AT = Memory(0.0, outlasts_new_pose=True)


def state_of(snapshot: Snapshot) -> RobotState:
    """Return the robot's state."""
    return _STATE.get(snapshot)


def change_state(snapshot: Snapshot, *changes: Change) -> None:
    """Follow the table through some changes."""
    state = _STATE.get(snapshot)
    for change in changes:
        state = _TRANSITIONS.get((state, change), state)
    _STATE.set(snapshot, state)


def note_motion(snapshot: Snapshot) -> None:
    """Take note that the wheels, a gyro or a witness against them leave room for motion."""
    _MOVED_AT.set(snapshot, snapshot.time)


def moved_at(snapshot: Snapshot) -> float:
    """Return when the robot may last have moved."""
    return _MOVED_AT.get(snapshot)


def is_parked(snapshot: Snapshot) -> bool:
    """Tell whether wheels and gyro have been at rest for so long that the robot has not moved.

    That takes a gyro. Landmarks are many witnesses, so they may still show that it was pushed.
    """
    has_rested = snapshot.time - moved_at(snapshot) > _PARKED_AFTER
    return has_rested and not snapshot.layout.settings.senses(Sense.FEATURES)
