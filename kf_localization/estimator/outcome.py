"""What becomes of a measurement."""

from typing import NamedTuple

OUTLIER = 'outlier'
TOO_LATE = 'too late'
NOT_LOCATED = 'pose not found yet'
NO_MOTION_DATA = 'no wheel data for its time'


class Notice(NamedTuple):
    """A warning. Those with one key are one warning, whatever their wording."""

    key: str
    text: str


class Outcome(NamedTuple):
    """The fate of one measurement."""

    source: str
    reason: str = ''
    """Why it was not fused; empty if it was."""
    nis: float = 0.0
    size: int = 0
    """The innovation's degrees of freedom; 0 where there was none."""
    log_det: float = 0.0
    """Of the innovation's covariance."""
    subject: int | None = None
    """The id of what was measured, for a sensor that measures many things."""
    notice: Notice | None = None
    """It waits here because a late message may yet undo it."""
    unexplained: bool = False
    """It had no innovation, but speaks against the filter all the same."""
