"""What dead reckoning asks of a sensor that measures the robot's turning, such as a gyro."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from kf_localization.drives.wheel_log import Span
from kf_localization.estimator.layout import Gradient
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.models.similarity import Similarity

UNSEEN_TURN_RATE = 0.8
"""Where nothing measures the turn, the heading's random walk, rad/sqrt(s)."""
_QUIET_RATE = 0.015
"""A gyro that reads less, beyond its errors, shows a robot at rest, rad/s."""


@dataclass(slots=True)
class Turn:
    """A turn or a turn rate, less the errors that the state holds for its source."""

    value: float
    variance: float
    gradient: Gradient
    """Of the value, by those states."""

    def is_quiet(self, snapshot: Snapshot, dt: float) -> bool:
        """Tell whether this turn over `dt` seconds shows a robot at rest."""
        spread = snapshot.belief.variances
        doubt = self.variance + sum(spread[i] * slope**2 for i, slope in self.gradient.items())
        return bool(abs(self.value) < _QUIET_RATE * dt + 3 * doubt**0.5)


class TurnSource(Protocol):
    """A log, from which any recent interval can be read."""

    name: str
    bias: int
    """The index of its bias in the state."""
    bias_states: tuple[int, ...]
    """That, and the index of the bias's rate of change if it has one."""
    comparison: Similarity
    """Of its turns with the wheels' nominal ones."""

    @property
    def gate(self) -> float:
        """Its outlier threshold, standard deviations."""

    def rate(self, x: Sequence[float], time: float) -> Turn:
        """Return the latest rate, with its variance as the rate at `time`."""

    @property
    def awaited_from(self) -> float | None:
        """How far its samples reach, if more are worth waiting for."""

    def turn(self, x: Sequence[float], start: float, end: float, still: bool) -> Turn | None:
        """Return its reading of an interval, if it has one that is fit to fuse."""

    def proven_turn(self, x: Sequence[float], start: float, end: float) -> float | None:
        """Return just the value of `turn`, if that needs no check against the wheels."""

    def may_exaggerate(self, own: float, wheels: float, stands_out: bool, still: bool) -> bool:
        """Tell whether its excess over the wheels could be its own fault, not yet ruled out."""

    def review(
        self, start: float, end: float, wheels: Span, snapshot: Snapshot, one_wheel: bool
    ) -> None:
        """Compare it with the wheels over a longer interval; `one_wheel` may be at fault."""

    def expect(self, snapshot: Snapshot, rate: float) -> None:
        """Weigh its faults by its own mean rate, before that is compared with the wheels."""

    def learn(self, snapshot: Snapshot, dt: float) -> None:
        """Adapt its noises, after `dt` seconds of comparison with the wheels."""

    def forget_before(self, time: float) -> None:
        """Drop what no interval from `time` on needs."""
