"""What the estimator asks of the parts that it is built from."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from kf_localization.estimator.belief import Belief
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.filters.core import Array
from kf_localization.health.outcome import Outcome
from kf_localization.health.record import Health
from kf_localization.models.planar import Covariance, Pose, Twist, TwistVariance

_M = TypeVar('_M', contravariant=True)


class Linearisation(NamedTuple):
    """A measurement against a belief's mean."""

    residual: Array
    """What was measured less what is expected, with angles wrapped."""
    H: Array
    """The Jacobian of what is expected, by the state. The features' columns may be left out."""
    R: Array
    """The white noise."""


class MeasurementModel(Protocol[_M]):
    """It decides nothing and remembers nothing; gating and recovery are the updater's."""

    def linearise(self, belief: Belief, measurement: _M, /) -> Linearisation:
        """Compare a measurement with what the belief expects."""


class Score(NamedTuple):
    """How surprising a measurement is."""

    nis: float
    log_det: float
    """Of the innovation's covariance."""


def score_pair(x: float, y: float, xx: float, xy: float, yy: float) -> Score:
    """Score an innovation of two elements, given its covariance."""
    det = max(xx * yy - xy * xy, 1e-300)
    return Score((yy * x * x - 2 * xy * x * y + xx * y * y) / det, math.log(det))


def score(belief: Belief, seen: Linearisation) -> Score:
    """Score a measurement without fusing it."""
    S = belief.project(seen.H) + seen.R
    if len(S) == 2:
        (xx, xy), (_, yy) = S.tolist()
        x, y = seen.residual.tolist()
        return score_pair(x, y, xx, xy, yy)
    nis = float(seen.residual.dot(np.linalg.solve(S, seen.residual)))
    return Score(nis, float(np.linalg.slogdet(S)[1]))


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
    odom_height: tuple[float, float]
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
        return self._replace(height=self.odom_height)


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

    def is_unheard(self, snapshot: Snapshot) -> bool:
        """Tell whether a snapshot was predicted without the wheels."""

    def known_until(self, now: float) -> float:
        """Return the time up to which all that is worth waiting for has been logged."""

    def review(self, snapshot: Snapshot) -> None:
        """Raise the warnings that the newest snapshot holds of the gyros."""

    def forget_before(self, time: float) -> None:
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
