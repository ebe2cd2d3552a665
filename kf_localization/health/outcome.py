"""What becomes of a measurement."""

import enum
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

OUTLIER = 'outlier'
TOO_LATE = 'too late'
NOT_LOCATED = 'pose not found yet'
NO_DATUM = 'no datum yet'
SWITCHED_OFF = 'switched off'
UNCHECKED = 'not checked against the map yet'
NO_MOTION_DATA = 'no wheel data for its time'


class Role(enum.Enum):
    """How a warning bears on the others, so that one cause gives one warning."""

    PLAIN = enum.auto()
    CAUSE = enum.auto()
    """It upsets the whole filter, so symptoms that come with it are not reported."""
    SYMPTOM = enum.auto()
    """It may follow from a cause, and waits for a few seconds in case one is found."""
    ERROR = enum.auto()
    """The node cannot do its work until it is mended."""
    TIMING = enum.auto()
    """An input is late or silent. That is not reported while this process is itself behind."""


class Notice(NamedTuple):
    """A warning. Those with one key are one warning, whatever their wording.

    Key and text may have fields for the facts, and `{name}` for the input.
    """

    key: str
    text: str
    """Empty for a cause that has been found, but cannot be named yet."""
    role: Role = Role.PLAIN
    facts: Mapping[str, Any] = MappingProxyType({})

    @property
    def cause(self) -> 'Notice':
        """The warning as it is declared, without the facts of one case."""
        return self.about()

    def about(self, **facts: Any) -> 'Notice':
        """Return the warning for one case."""
        return Notice(self.key, self.text, self.role, facts)


class Evidence(enum.Enum):
    """What a measurement has told of the robot. The values name the fields of `Checks`."""

    POSITION = 'position'
    TRAVEL = 'travel'
    """How far it has gone, and not where it is."""
    GUESS = 'guess'
    """Roughly where it is, during a search."""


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
    gives: Evidence | None = None
