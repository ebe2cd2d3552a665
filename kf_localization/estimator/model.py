"""What a measurement model is, and how a measurement is scored before it is fused."""

import math
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from kf_localization.estimator.belief import Belief
from kf_localization.filters.core import Array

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
