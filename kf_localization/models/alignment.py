"""Finds a pose, from any heading, by matching points seen from the robot with their map positions.

Points are complex numbers, x + iy, in m. A rotation is then a product, and the model is linear in
the position and in exp(i yaw), so it needs no first guess:

    in_map = position + exp(i yaw) from_robot + error
"""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kf_localization.filters.core import Array
from kf_localization.models.planar import Pose

Points = NDArray[Any]
"""An array of complex numbers. NumPy 1.21 cannot spell that type at run time."""

_INLIER_SIGMAS = 3.5
"""A match agrees with a motion if it is within so many sigmas, as 99.8 % of true ones are."""
_ANCHORS = 4
"""How many of the newest matches are tried as the anchor. A few, since each may be an outlier."""
_SAME_POINT = 1e-6
"""Points that are no further apart are one, as when the robot stands, m."""
_LEAST_SCALE = 0.3
_GREATEST_SCALE = 3.0
"""If the points fit best at a scale outside these, they are no rigid copy, and give no heading."""
_SHARP_CONCENTRATION = 2.0
"""From this concentration on, the second approximation of `_mean_cosine` is used."""


class Alignment(NamedTuple):
    """A fitted pose, with its uncertainty."""

    pose: Pose
    position_variance: float
    """The variance on each axis, m^2. It allows for a heading that is still unknown."""
    yaw_sigma: float
    """The yaw's sigma, rad. It is infinite where the points do not fix a heading."""


def consensus(from_robot: Points, in_map: Points, variances: Array) -> NDArray[np.bool_]:
    """Mark the largest set of matches that one rigid motion explains. The newest come last.

    This is RANSAC without the randomness. Two matches fix a motion, so one of the newest, the
    anchor a, is paired with every other in turn. Match k agrees with such a motion if

        |(in_map_k - in_map_a) - exp(i yaw) (from_robot_k - from_robot_a)|^2
            < `_INLIER_SIGMAS`^2 (variances_k + variances_a)

    `variances` are those of the matches' errors on each axis, m^2.
    """
    count = len(in_map)
    best = np.zeros(count, dtype=bool)
    for anchor in reversed(range(count)[-_ANCHORS:]):
        seen = from_robot - from_robot[anchor]
        mapped = in_map - in_map[anchor]
        rotations = np.exp(1j * (np.angle(mapped) - np.angle(seen)))
        # Each row is for one rotation, and each column for one match.
        squared_errors = np.abs(mapped - rotations[:, None] * seen) ** 2
        agrees = squared_errors < _INLIER_SIGMAS**2 * (variances + variances[anchor])
        candidate = agrees[agrees.sum(axis=1).argmax()]
        if candidate.sum() > best.sum():
            best = candidate
    return best


def align(from_robot: Points, in_map: Points, covariance: Array) -> Alignment:
    """Fit a pose to k matches by generalised least squares.

    `covariance` is C, (k, k), that of the matches' errors on one axis. Each set of points has its
    centre under the weights C^-1 1 / (1' C^-1 1). With s and m for the points less their centres,
    and * for the conjugate transpose:

        information = s* C^-1 s,    correlation = s* C^-1 m,    yaw = arg(correlation)

    The yaw's posterior is a von Mises distribution with the concentration |correlation|. The
    position is the mean over it, which stays near the centre while the heading is unknown. With r
    for the mean cosine of the yaw's error:

        position = map centre - r exp(i yaw) seen centre
        variance = 1 / (1' C^-1 1) + (1 - r^2) |seen centre|^2
    """
    weights = np.linalg.solve(covariance, np.ones(len(in_map)))
    centre_variance = 1 / weights.sum()
    shares = weights * centre_variance
    seen_centre = shares.dot(from_robot)
    map_centre = shares.dot(in_map)

    seen = from_robot - seen_centre
    weighted = np.linalg.solve(covariance, seen).conj()
    information = max(float(weighted.dot(seen).real), 0.0)
    correlation = complex(weighted.dot(in_map - map_centre))
    if np.abs(seen).max() < _SAME_POINT:  # Rounding errors would choose the heading.
        correlation = 0j
    yaw = math.atan2(correlation.imag, correlation.real)
    concentration = abs(correlation)

    mean_cosine = _mean_cosine(concentration)
    position = map_centre - cmath.rect(mean_cosine, yaw) * seen_centre
    variance = centre_variance + (1 - mean_cosine**2) * abs(seen_centre) ** 2
    pose = float(position.real), float(position.imag), yaw
    return Alignment(pose, float(variance), _yaw_sigma(concentration, information))


def _mean_cosine(concentration: float) -> float:
    """Approximate E[cos e] = I1(k) / I0(k) for a von Mises error e of the concentration k.

    The first form has the right limit, k / 2, for a small k, and the second, 1 - 1 / (2 k), for a
    large one.
    """
    if concentration < _SHARP_CONCENTRATION:
        return concentration / (0.5 + math.hypot(1.5, concentration))
    return concentration / (0.5 + math.hypot(0.5, concentration))


def _yaw_sigma(concentration: float, information: float) -> float:
    """Return the sigma of a fitted yaw, by the smaller of two measures of its precision.

    Their ratio is the scale at which the points fit best. It is far from one for fixes that stand
    still while the wheels roll, or the reverse, and those fix no heading.
    """
    is_rigid = information > 0 and _LEAST_SCALE < concentration / information < _GREATEST_SCALE
    return 1 / math.sqrt(min(concentration, information)) if is_rigid else math.inf
