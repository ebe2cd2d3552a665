"""What the estimator asks of the parts that it is built from."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from kf_localization.estimator.belief import Belief
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.filters.core import TINY, Array
from kf_localization.health.outcome import Outcome
from kf_localization.health.record import Health
from kf_localization.models.planar import Covariance, Pose, Twist, TwistVariance

_M = TypeVar('_M', contravariant=True)


class Linearisation(NamedTuple):
    """A measurement model z = h(x) + v, linearised at a belief's mean."""

    residual: Array
    """z - h(x), with angles wrapped, (m,)."""
    H: Array
    """The Jacobian dh/dx, (m, states). The features' columns may be left out."""
    R: Array
    """The covariance of the white noise v, (m, m)."""


class MeasurementModel(Protocol[_M]):
    """A sensor's function h(x), with its Jacobian and its noise.

    It decides nothing and remembers nothing; gating and recovery are the updater's.
    """

    def linearise(self, belief: Belief, measurement: _M, /) -> Linearisation:
        """Compare a measurement with what the belief expects."""


class Score(NamedTuple):
    """How surprising a measurement is, by its innovation r and that one's covariance S."""

    nis: float
    """The normalised innovation squared, r' S^-1 r."""
    log_det: float
    """ln det S. With the NIS it gives the measurement's likelihood."""


def score_pair(x: float, y: float, xx: float, xy: float, yy: float) -> Score:
    """Score the innovation r = (x, y), with S = [xx xy; xy yy], in plain floats for speed."""
    det = max(xx * yy - xy * xy, TINY)
    return Score((yy * x * x - 2 * xy * x * y + xx * y * y) / det, math.log(det))


def score(belief: Belief, seen: Linearisation) -> Score:
    """Score a measurement against the merged belief, with S = H P H' + R, without fusing it."""
    S = belief.project(seen.H) + seen.R
    if len(S) == 2:
        (xx, xy), (_, yy) = S.tolist()
        first, second = seen.residual.tolist()
        return score_pair(first, second, xx, xy, yy)
    nis = float(seen.residual.dot(np.linalg.solve(S, seen.residual)))
    _, log_det = np.linalg.slogdet(S)
    return Score(nis, float(log_det))


class Measurement(Protocol):
    """What a sensor's reader makes of a message: checked, and in the base frame."""

    @property
    def time(self) -> float:
        """The measurement's stamp on the estimator's clock, s."""


class Extrapolation(NamedTuple):
    """The motion since a snapshot, and the present velocity."""

    step: tuple[Pose, Covariance] | None
    """The move in the snapshot's base frame, and its covariance; None if no time has passed."""
    velocity: Twist
    velocity_variance: TwistVariance


class Elevation(NamedTuple):
    """What a planar estimate leaves out: the height, the roll and the pitch."""

    height: tuple[float, float]
    """The height in the map, m, and its variance."""
    odom_height: tuple[float, float]
    """The same in `odom`."""
    tilt: tuple[float, float]
    """The roll and the pitch, rad."""
    tilt_variance: tuple[float, float]
    rates: tuple[float, float]
    """The angular rates about the base frame's x and y axes, rad/s."""
    rate_variance: float
    climb_variance: float
    """The variance of the speed along the base frame's z axis, which is taken to be zero."""

    @property
    def in_odom(self) -> 'Elevation':
        """The elevation for a robot with no map frame, whose height is that in `odom`."""
        return self._replace(height=self.odom_height)


class Motion(Protocol):
    """The motion model, which moves a snapshot through time.

    It reads logs of the wheels and the gyros, so that an interval can be predicted again.
    """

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
    """One sensor's part in the filter: it decides what each measurement does to a snapshot."""

    models: Sequence[MeasurementModel[Any]] = ()
    """The sensor's measurement models, listed so that their Jacobians can be checked."""

    def __init__(self, name: str, health: Health) -> None:
        self.name = name
        self.health = health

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
