"""The record of a silence of the wheels, and the changes of the robot's state around it.

A velocity in the base frame is a complex number, forward + i left.
"""

import math
from typing import Any, NamedTuple

from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.motion.model import COASTED_X, COASTED_Y, VELOCITY_X, VELOCITY_Y
from kf_localization.motion.state import Change, change_state

HALTED_SPEED = 0.04
"""A coasting robot that is surely slower than this is taken to stand, m/s."""
SURE_SPEED_SIGMA = 0.08
"""A coasting speed with a smaller sigma is sure, m/s. Of fixes, only centimetre ones give that."""
UNSEEN_START_SIGMA = 0.5
"""The sigma of the speed of a robot that only the other sensors have seen leave, m/s."""
SIDE_SLIP_SIGMA = 0.03
"""The sideways speed of a robot that cannot drive so, m/s. No speed is steadier over a second."""


class Coast(NamedTuple):
    """What is remembered of one silence of the wheels."""

    since: float = 0.0
    """When the wheels fell silent."""
    moved_at: float = -math.inf
    """When the robot was last seen to move in this silence."""
    top_speed: float = 0.0
    """The highest speed since it last set off, m/s."""
    turn_was_seen: bool = False
    """Whether a gyro has measured any of its turning."""
    gentle_velocity: complex = 0j
    """The velocity that a halted robot's accelerometer has lately added up to, m/s."""
    unseen_turn_variance: float = 0.0
    """The variance of the turn that nothing has measured in this silence, rad^2."""


_COAST = Memory(Coast(), outlasts_new_pose=True)


def coast_of(snapshot: Snapshot) -> Coast:
    """Return the record of the present silence."""
    return _COAST.get(snapshot)


def update_coast(snapshot: Snapshot, **changes: Any) -> None:
    """Change some fields of the record of the present silence."""
    _COAST.set(snapshot, _COAST.get(snapshot)._replace(**changes))


def velocity_of(snapshot: Snapshot) -> complex:
    """Return the coasting velocity in the base frame, m/s."""
    x = snapshot.belief.values
    return complex(x[VELOCITY_X], x[VELOCITY_Y])


def velocity_variance_of(snapshot: Snapshot) -> float:
    """Return the variance of the coasting velocity on its less certain axis, (m/s)^2."""
    variances = snapshot.belief.variances
    return max(variances[VELOCITY_X], variances[VELOCITY_Y])


def fall_silent(snapshot: Snapshot) -> None:
    """Begin a silence, with the robot halted until `set_off` is called."""
    change_state(snapshot, Change.FALLS_SILENT, Change.STOPS)
    _COAST.set(snapshot, Coast(since=snapshot.time))


def set_off(snapshot: Snapshot, velocity: complex, variance: float, sideways: bool) -> None:
    """Have the robot coast at a velocity. Its part to the left is used only if `sideways`."""
    left = (velocity.imag, variance) if sideways else (0.0, 0.0)
    snapshot.reset_states({VELOCITY_X: (velocity.real, variance), VELOCITY_Y: left})
    change_state(snapshot, Change.SETS_OFF)
    top_speed = max(abs(velocity_of(snapshot)), HALTED_SPEED)
    update_coast(snapshot, moved_at=snapshot.time, top_speed=top_speed, gentle_velocity=0j)


def halt(snapshot: Snapshot) -> None:
    """Have a coasting robot stand."""
    change_state(snapshot, Change.STOPS)
    _zero_states(snapshot, VELOCITY_X, VELOCITY_Y)


def hear_again(snapshot: Snapshot) -> None:
    """End a silence, and clear the states that only coasting uses."""
    change_state(snapshot, Change.HEARD_AGAIN)
    _zero_states(snapshot, VELOCITY_X, VELOCITY_Y, COASTED_X, COASTED_Y)


def _zero_states(snapshot: Snapshot, *indices: int) -> None:
    """Set both the mean and the variance of some states to zero."""
    snapshot.reset_states(dict.fromkeys(indices, (0.0, 0.0)))
