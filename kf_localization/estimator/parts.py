"""What the estimator asks of the parts that it is built from."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from kf_localization.estimator.health import Health
from kf_localization.estimator.model import MeasurementModel
from kf_localization.estimator.outcome import Outcome
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.models.planar import Covariance, Pose, Twist, TwistVariance


class Measurement(Protocol):
    """Checked, and in the base frame."""

    @property
    def time(self) -> float:
        """On the estimator's clock, s."""


class Extrapolation(NamedTuple):
    """The motion since a snapshot, and the present velocity."""

    step: tuple[Pose, Covariance] | None
    """As seen from the snapshot; None where no time has passed."""
    velocity: Twist
    velocity_variance: TwistVariance


class Elevation(NamedTuple):
    """What a planar estimate leaves out."""

    height: tuple[float, float]
    """In the map, and its variance."""
    local_height: tuple[float, float]
    """The same in `odom`."""
    tilt: tuple[float, float]
    """Roll and pitch."""
    tilt_variance: tuple[float, float]
    rates: tuple[float, float]
    """About the base frame's x and y."""
    rate_variance: float
    climb_variance: float
    """Of the speed along the base frame's z axis, which is taken to be zero."""

    @property
    def in_odom(self) -> 'Elevation':
        """The same with the height in `odom` for its height."""
        return self._replace(height=self.local_height)


class Motion(Protocol):
    """Moves a snapshot through time. It reads logs, so an interval can be predicted again."""

    def advance(self, snapshot: Snapshot, end: float) -> list[Outcome]:
        """Predict to `end`."""

    def may_wait(self, snapshot: Snapshot, end: float) -> bool:
        """Tell whether a step to `end` can be left out, and the next one cover it too."""

    def extrapolate(self, snapshot: Snapshot, end: float) -> Extrapolation:
        """Return the motion up to `end`, without changing the snapshot."""

    def elevation(self, snapshot: Snapshot, end: float, velocity: Twist) -> Elevation | None:
        """Return the height and the tilt at `end`, if they are estimated."""

    def known_until(self, now: float) -> float:
        """Return the time up to which all that is worth waiting for has been logged."""

    def review(self, snapshot: Snapshot, until: float) -> None:
        """Look for faults in the logs up to `until`, given the newest snapshot."""

    def forget_before(self, time: float, now: float) -> None:
        """Drop what no prediction from `time` on needs."""


class Updater(ABC):
    """One sensor's part in the filter."""

    models: Sequence[MeasurementModel[Any]] = ()

    def __init__(self, name: str, health: Health) -> None:
        self.name, self.health = name, health

    def log(self, measurement: Any) -> float | None:
        """Keep a measurement that drives predictions, and return from when on it changes them.

        Return None for one that is to be applied at its own time.
        """
        return None

    @abstractmethod
    def apply(self, snapshot: Snapshot, measurement: Any) -> list[Outcome]:
        """Fuse one measurement, or decide not to. It runs again if an older one comes late."""

    def note(self, outcome: Outcome) -> None:
        """Take an outcome that can no longer change."""
        if not outcome.reason:
            self.health.inputs[self.name].accepted += 1
