"""The robot's state of motion, as a state machine: rolling, still, doubted, coasting or halted."""

import enum
from functools import cached_property

from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.parameters.schema import Sense

_PARKED_AFTER = 2.0
"""A robot at rest for this long is parked, s. Nobody carries one for longer without turning it."""


class RobotState(enum.Enum):
    """Whether the robot moves, and whether its wheels are heard and believed."""

    ROLLING = enum.auto()
    """The wheels turn, and are believed."""
    STILL = enum.auto()
    """The wheels say that the robot stands, and are believed."""
    DOUBTED = enum.auto()
    """The other sensors overrule the wheels: the robot is stuck, sliding or being carried."""
    COASTING = enum.auto()
    """The wheels are not heard, and the robot moves."""
    HALTED = enum.auto()
    """The wheels are not heard, and the robot is taken to stand."""

    @cached_property
    def is_unheard(self) -> bool:
        """Whether the wheels are silent, so that the velocity is a state of the filter."""
        return self in (RobotState.COASTING, RobotState.HALTED)

    @cached_property
    def is_standing(self) -> bool:
        """Whether the robot stays in its place."""
        return self in (RobotState.STILL, RobotState.HALTED)


class Change(enum.Enum):
    """An event of the state machine: what the robot does, or what happens to its wheels."""

    SETS_OFF = enum.auto()
    STOPS = enum.auto()
    OVERRULED = enum.auto()
    """The hypothesis that the wheels are wrong is likelier than not."""
    BELIEVED = enum.auto()
    """That hypothesis is not the likelier one."""
    FALLS_SILENT = enum.auto()
    HEARD_AGAIN = enum.auto()


_TRANSITIONS = {
    (RobotState.ROLLING, Change.STOPS): RobotState.STILL,
    (RobotState.ROLLING, Change.OVERRULED): RobotState.DOUBTED,
    (RobotState.ROLLING, Change.FALLS_SILENT): RobotState.COASTING,
    (RobotState.STILL, Change.SETS_OFF): RobotState.ROLLING,
    (RobotState.STILL, Change.OVERRULED): RobotState.DOUBTED,
    (RobotState.STILL, Change.FALLS_SILENT): RobotState.HALTED,
    (RobotState.DOUBTED, Change.BELIEVED): RobotState.ROLLING,
    (RobotState.DOUBTED, Change.FALLS_SILENT): RobotState.COASTING,
    (RobotState.COASTING, Change.STOPS): RobotState.HALTED,
    (RobotState.COASTING, Change.HEARD_AGAIN): RobotState.ROLLING,
    (RobotState.HALTED, Change.SETS_OFF): RobotState.COASTING,
    (RobotState.HALTED, Change.HEARD_AGAIN): RobotState.STILL,
}
"""The next state for each state and event. Any other event leaves the state as it is."""

_STATE = Memory(RobotState.ROLLING, outlasts_new_pose=True)
_MOVED_AT = Memory(0.0, outlasts_new_pose=True)


def state_of(snapshot: Snapshot) -> RobotState:
    """Return the robot's state."""
    return _STATE.get(snapshot)


def change_state(snapshot: Snapshot, *changes: Change) -> None:
    """Put some events through the state machine, one after the other."""
    state = _STATE.get(snapshot)
    for change in changes:
        state = _TRANSITIONS.get((state, change), state)
    _STATE.set(snapshot, state)


def note_motion(snapshot: Snapshot) -> None:
    """Record that the robot may be moving: by its wheels, a gyro, or a sensor that doubts them."""
    _MOVED_AT.set(snapshot, snapshot.time)


def moved_at(snapshot: Snapshot) -> float:
    """Return when the robot may last have moved, s."""
    return _MOVED_AT.get(snapshot)


def is_parked(snapshot: Snapshot) -> bool:
    """Tell whether wheels and gyro have been at rest for so long that the robot has not moved.

    That takes a gyro. A robot that sees landmarks is never parked, since several landmarks that
    agree can still show that it was pushed.
    """
    has_rested = snapshot.time - moved_at(snapshot) > _PARKED_AFTER
    return has_rested and not snapshot.layout.settings.senses(Sense.FEATURES)
