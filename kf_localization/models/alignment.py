"""Finds a pose, from any heading, by matching points seen from the robot with their map positions.

Points are complex numbers, so the model `in_map = position + heading * from_robot` is linear.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kf_localization.filters.core import Array
from kf_localization.models.planar import Pose

Points = NDArray[Any]
"""Complex. NumPy 1.21 cannot spell that type at run time."""
_INLIER_SIGMAS = 3.5
_ANCHORS = 4
_SAME_POINT = 1e-6
"""Points that are no further apart are one, as when the robot stands, m."""


class Alignment(NamedTuple):
    """A fitted pose."""

    pose: Pose
    position_variance: float
    """On each axis, m^2. It allows for a heading that is still unknown."""
    yaw_sigma: float
    """Infinite where the points do not fix a heading."""


def consensus(from_robot: Points, in_map: Points, variances: Array) -> NDArray[np.bool_]:
    """Mark the largest set of matches that one rigid motion explains, newest matches last."""
    best = np.zeros(len(in_map), dtype=bool)
    for anchor in range(len(in_map) - 1, max(len(in_map) - 1 - _ANCHORS, -1), -1):
        seen, mapped = from_robot - from_robot[anchor], in_map - in_map[anchor]
        headings = np.exp(1j * (np.angle(mapped) - np.angle(seen)))
        errors = np.abs(mapped - headings[:, None] * seen) ** 2
        agree = errors < _INLIER_SIGMAS**2 * (variances + variances[anchor])
        candidate = agree[agree.sum(axis=1).argmax()]
        if candidate.sum() > best.sum():
            best = candidate
    return best


def align(from_robot: Points, in_map: Points, covariance: Array) -> Alignment:
    """Fit by generalised least squares; `covariance` relates the matches' errors on one axis."""
    weights = np.linalg.solve(covariance, np.ones(len(in_map)))
    mean_variance = 1 / weights.sum()
    seen_centre = (weights * mean_variance).dot(from_robot)
    map_centre = (weights * mean_variance).dot(in_map)
    seen = from_robot - seen_centre
    weighted = np.linalg.solve(covariance, seen).conj()
    information = max(float(weighted.dot(seen).real), 0.0)
    evidence = complex(weighted.dot(in_map - map_centre))
    if np.abs(seen).max() < _SAME_POINT:  # Rounding errors would choose the heading.
        evidence = 0j
    yaw = math.atan2(evidence.imag, evidence.real)
    # The heading's posterior is a von Mises distribution; this is near its mean's length.
    strength = abs(evidence)
    certainty = strength / (0.5 + math.hypot(1.5 if strength < 2 else 0.5, strength))
    position = map_centre - certainty * complex(math.cos(yaw), math.sin(yaw)) * seen_centre
    variance = mean_variance + (1 - certainty**2) * abs(seen_centre) ** 2
    # Fixes that stand still while the wheels roll, or the reverse, fix no heading.
    rigid = information > 0 and 0.3 < strength / information < 3.0
    sigma = 1 / math.sqrt(min(strength, information)) if rigid and strength else math.inf
    return Alignment((float(position.real), float(position.imag), yaw), float(variance), sigma)
