"""What becomes of a measurement: whether it was fused, how surprising it was, and what it told."""

import enum
from typing import NamedTuple

from kf_localization.health.notice import Notice

# The usual reasons for not fusing a measurement. Diagnostics and summaries show these words.
OUTLIER = 'outlier'
TOO_LATE = 'too late'
NOT_LOCATED = 'pose not found yet'
NO_DATUM = 'no datum yet'
SWITCHED_OFF = 'switched off'
UNCHECKED = 'not checked against the map yet'
NO_MOTION_DATA = 'no wheel data for its time'


class Evidence(enum.Enum):
    """What a measurement has told of the robot. The values name the fields of `Checks`."""

    POSITION = 'position'
    """Where it is in the map."""
    TRAVEL = 'travel'
    """How far it has gone, and not where it is."""
    GUESS = 'guess'
    """Roughly where it is, during a search."""


class Outcome(NamedTuple):
    """The fate of one measurement. It is counted only once no late message can change it."""

    source: str
    """The name of the input."""
    reason: str = ''
    """Why it was not fused; empty if it was."""
    nis: float = 0.0
    """The normalised innovation squared, r' S^-1 r, for the innovation r with covariance S."""
    size: int = 0
    """The innovation's degrees of freedom; 0 where there was none."""
    log_det: float = 0.0
    """The logarithm of the determinant of S. With `nis` it gives the likelihood, for tuning."""
    subject: int | None = None
    """The id of what was measured, for a sensor that measures many things."""
    notice: Notice | None = None
    """A warning to raise. It waits here because a late message may yet undo it."""
    unexplained: bool = False
    """Whether it speaks against the filter though it had no innovation, as a stray sighting."""
    gives: Evidence | None = None
    """What it told of the robot, if anything."""
