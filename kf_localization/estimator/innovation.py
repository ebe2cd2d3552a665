"""Scores a measurement against a belief, ahead of the decision to fuse it."""

import math
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.belief import Belief
from kf_localization.filters.core import Array


class Innovation(NamedTuple):
    """A measurement against a belief."""

    value: Array
    H: Array
    R: Array
    nis: float
    log_det: float


def score_pair(x: float, y: float, xx: float, xy: float, yy: float) -> tuple[float, float]:
    """Return the NIS and the log-determinant for an innovation of two elements."""
    det = max(xx * yy - xy * xy, 1e-300)
    return (yy * x * x - 2 * xy * x * y + xx * y * y) / det, math.log(det)


def innovation_of(belief: Belief, value: Array, H: Array, R: Array) -> Innovation:
    """Score an innovation without fusing it."""
    S = belief.project(H) + R
    if len(S) == 2:
        (xx, xy), (_, yy) = S.tolist()
        x, y = value.tolist()
        return Innovation(value, H, R, *score_pair(x, y, xx, xy, yy))
    nis = float(value.dot(np.linalg.solve(S, value)))
    return Innovation(value, H, R, nis, float(np.linalg.slogdet(S)[1]))
