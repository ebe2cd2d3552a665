"""What the wheels showed at their last tick before a silence.

A silence may be predicted again after the wheels have come back. It must then rest on what they
said before it, and not on what they have said since.
"""

from typing import NamedTuple

from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.models.planar import STANDING, Twist, TwistVariance


class LastWord(NamedTuple):
    """The wheels' nominal velocity at a tick, and what was known of the drive by then."""

    speed: Twist = STANDING
    variance: TwistVariance = TwistVariance(0.0, 0.0, 0.0)
    has_stopped: bool = True
    has_strafed: bool = False
    """Whether the robot is known to be able to drive sideways."""
    knows_turn: bool = True
    """Whether the drive says anything of turning."""


_LAST_WORD = Memory(LastWord(), outlasts_new_pose=True)


def keep_last_word(snapshot: Snapshot, word: LastWord) -> None:
    """Keep it for the silence that begins at a snapshot."""
    _LAST_WORD.set(snapshot, word)


def last_word(snapshot: Snapshot) -> LastWord:
    """Return that of the silence which a snapshot is in."""
    return _LAST_WORD.get(snapshot)
