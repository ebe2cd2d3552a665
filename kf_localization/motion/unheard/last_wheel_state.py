"""What the wheels showed at their last tick before a silence.

A silence may be predicted again after the wheels have come back. It must then rest on what they
showed before it, and not on what they have shown since.
"""

from typing import NamedTuple

from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.models.planar import STANDING, Twist, TwistVariance


class LastWheelState(NamedTuple):
    """The wheels' velocity at a tick, and what was known of the drive by then."""

    speed: Twist = STANDING
    """The velocity in the base frame, before calibration, m/s and rad/s."""
    variance: TwistVariance = TwistVariance(forward=0.0, left=0.0, turn=0.0)
    """The variance of that velocity."""
    has_stopped: bool = True
    """Whether the wheels stood, or were about to."""
    has_strafed: bool = False
    """Whether the robot is known to be able to drive sideways."""
    knows_turn: bool = True
    """Whether the drive says anything of turning."""


_BEFORE_THE_SILENCE = Memory(LastWheelState(), outlasts_new_pose=True)


def keep_last_wheel_state(snapshot: Snapshot, wheels: LastWheelState) -> None:
    """Keep what the wheels showed, for the silence that begins at a snapshot."""
    _BEFORE_THE_SILENCE.set(snapshot, wheels)


def last_wheel_state(snapshot: Snapshot) -> LastWheelState:
    """Return what the wheels showed before the silence that a snapshot is in."""
    return _BEFORE_THE_SILENCE.get(snapshot)
