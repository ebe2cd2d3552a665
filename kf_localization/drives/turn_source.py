"""What dead reckoning asks of a sensor that measures the robot's turning, such as a gyro."""

from typing import NamedTuple, Protocol

from kf_localization.drives.wheel_log import Span


class Turn(NamedTuple):
    """A raw turn or turn rate, with the bias still in it."""

    value: float
    variance: float


class TurnSource(Protocol):
    """A log, from which any recent interval can be read."""

    name: str
    bias: int
    """The index of its bias in the state."""

    @property
    def gate(self) -> float:
        """Its outlier threshold, standard deviations."""

    @property
    def rate(self) -> Turn:
        """The latest rate."""

    @property
    def awaited_from(self) -> float | None:
        """The time of its latest sample, if more are worth waiting for."""

    def turn(self, start: float, end: float) -> Turn | None:
        """Return its reading of an interval, if it has one that is fit to fuse."""

    def may_exaggerate(self, own: float, wheels: float, stands_out: bool, still: bool) -> bool:
        """Tell whether its excess over the wheels could be its own fault, not yet ruled out."""

    def review(self, start: float, end: float, wheels: Span, bias: float) -> None:
        """Compare it with the wheels over a longer interval, for faults."""

    def forget_before(self, time: float) -> None:
        """Drop what no interval from `time` on needs."""
