"""Trilateration: finds a pose from ranges along a dead-reckoned path, with no guess of it.

Complex numbers stand for points of the plane, x + iy, in m. Dead reckoning gives the antenna's
place for each range k, in the robot's present base frame. The unknowns are the robot's present
position and yaw in the map, and the ranges' scale:

    ray[k] = position + exp(i yaw) antenna[k] - beacon[k]
    length[k] = sqrt(|ray[k]|^2 + rise[k]^2)
    residual[k] = (distance[k] - scale * length[k]) / sigma[k]

The fit minimises Cauchy's robust loss, with a width c and a prior on the scale:

    cost = sum of c^2 / 2 * log(1 + (residual[k] / c)^2)  +  (scale - prior)^2 / (2 var(prior))

The method is Gauss-Newton with iteratively reweighted least squares. The cost has several minima,
so many starts are fitted at once, each in one row of the arrays.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kf_localization.filters.core import Array
from kf_localization.models.alignment import Alignment, Points
from kf_localization.sensors.ranges.model import SHORTEST_DISTANCE

_START_DIRECTIONS = 6
"""Fits start from this many places round the newest beacon, each with this many headings."""
_ITERATIONS = 15
"""The number of Gauss-Newton steps. The loss narrows during the first half of them."""
_OUTLIER_SIGMAS = 3.0
"""A fit explains a range that is within this many standard deviations."""
_LOSS_WIDTH = _OUTLIER_SIGMAS / 2
"""The final width c of the loss, in sigmas. A range that is so far off has half its weight."""
_NARROWING = 1.5
"""The loss starts wide, so that a far start is not stuck, and narrows by this factor each step."""
_LARGEST_YAW_STEP = 1.0
"""A step turns the pose by no more than this, since it rests on a linearisation, rad."""
_POSITION_DAMPING = 1e-6
"""Information that keeps a step solvable where the ranges leave the position open, 1/m^2."""
_YAW_DAMPING = 1e-3
"""The same for the yaw, which a robot at rest leaves open, 1/rad^2."""
_SHORT_RANGE_PENALTY = 2.0
"""When fits are compared, a short range costs this many times more: no obstacle explains it."""
_LEAST_EXPLAINED_SHARE = 0.7
"""The share of the ranges that the best fit must explain."""
_COST_MARGIN = 4.0
"""A fit whose cost, a negative log-likelihood, is within this of the best may be the right one."""
_VARIANCE_MARGIN = 2.0
"""A factor on the fit's covariance, since the ranges' errors are not independent."""
_OTHER_PLACE_SIGMAS = 6.0
"""A fit that is this many standard deviations from the best is at another place."""

# The order of the unknowns in a step, in the Jacobian and in the information matrix.
_X, _Y, _YAW, _SCALE = range(4)


class Ray(NamedTuple):
    """One range, as the fit takes it. All lengths are in m."""

    antenna: complex
    """Where the antenna was, in the robot's present base frame."""
    beacon: complex
    """Where the beacon is, in the map."""
    rise: float
    """How much higher the beacon is than the antenna."""
    distance: float
    """The measured range, less the radios' offset."""
    sigma: float


class _Rays(NamedTuple):
    """The fields of all `Ray`s, each of the shape (rays,)."""

    antennas: Points
    beacons: Points
    rises: Array
    distances: Array
    sigmas: Array


class _Fits(NamedTuple):
    """The unknowns of all fits, each of the shape (starts,)."""

    positions: Points
    yaws: Array
    scales: Array


def trilaterate(rays: Sequence[Ray], scale: float, scale_sigma: float) -> Alignment | None:
    """Fit the pose, given a prior on the ranges' scale.

    Return None if too many ranges disagree, or if another place fits nearly as well.
    """
    stacked = _Rays(*map(np.array, zip(*rays, strict=True)))
    fits = _starts(rays[-1], scale)
    scale_information = scale_sigma**-2
    prior_information = np.diag(
        [_POSITION_DAMPING, _POSITION_DAMPING, _YAW_DAMPING, scale_information]
    )
    for iteration in range(_ITERATIONS):
        residuals, jacobian = _linearise(stacked, fits)
        width = _LOSS_WIDTH * _NARROWING ** max(_ITERATIONS // 2 - iteration, 0)
        # The normal equations (J' W J + prior) step = J' W r, with W = 1 / (1 + (r / c)^2).
        weighted = (jacobian / (1 + (residuals / width) ** 2)[..., None]).swapaxes(1, 2)
        information = weighted @ jacobian + prior_information
        descent = (weighted @ residuals[..., None])[..., 0]
        descent[:, _SCALE] += (scale - fits.scales) * scale_information
        steps = np.linalg.solve(information, descent[..., None])[..., 0]
        fits = _Fits(
            positions=fits.positions + steps[:, _X] + 1j * steps[:, _Y],
            yaws=fits.yaws + steps[:, _YAW].clip(-_LARGEST_YAW_STEP, _LARGEST_YAW_STEP),
            scales=fits.scales + steps[:, _SCALE],
        )

    penalties = np.where(residuals < 0, _SHORT_RANGE_PENALTY, 1.0)
    losses = penalties * np.log1p((residuals / _LOSS_WIDTH) ** 2)
    costs = _LOSS_WIDTH**2 / 2 * losses.sum(axis=1)
    costs += (fits.scales - scale) ** 2 * scale_information / 2
    best = int(costs.argmin())
    explained_share = np.mean(np.abs(residuals[best]) < _OUTLIER_SIGMAS)
    if explained_share < _LEAST_EXPLAINED_SHARE:
        return None
    return _covering_alternatives(fits, costs, best, information[best])


def _starts(newest: Ray, scale: float) -> _Fits:
    """Return starts on the circle that the newest range allows, with all headings at each."""
    angles = np.arange(_START_DIRECTIONS) * math.tau / _START_DIRECTIONS
    on_circle = newest.beacon + newest.distance * np.exp(1j * angles)
    return _Fits(
        positions=on_circle.repeat(_START_DIRECTIONS),
        yaws=np.tile(angles, _START_DIRECTIONS),
        scales=np.full(_START_DIRECTIONS**2, scale),
    )


def _linearise(rays: _Rays, fits: _Fits) -> tuple[Array, Array]:
    """Return the residuals, shape (starts, rays), and the Jacobian, shape (starts, rays, 4).

    Both are in sigmas. The Jacobian is that of the expected range, scale * length:

        by position = scale * ray / length
        by yaw = (exp(i yaw) antenna) x (by position), the plane's cross product
        by scale = length
    """
    levers = rays.antennas * np.exp(1j * fits.yaws)[:, None]
    from_beacons = fits.positions[:, None] + levers - rays.beacons
    lengths = np.maximum(np.hypot(np.abs(from_beacons), rays.rises), SHORTEST_DISTANCE)
    scales = fits.scales[:, None]
    residuals = (rays.distances - scales * lengths) / rays.sigmas
    by_position = scales * from_beacons / lengths
    by_yaw = (by_position * levers.conj()).imag
    jacobian = np.stack([by_position.real, by_position.imag, by_yaw, lengths], axis=2)
    return residuals, jacobian / rays.sigmas[:, None]


def _covering_alternatives(
    fits: _Fits, costs: Array, best: int, information: Array
) -> Alignment | None:
    """Return the best fit, with an uncertainty that covers those that are nearly as good.

    Return None if one of those is at another place, such as the mirror image behind two beacons.
    """
    position = fits.positions[best]
    yaw = fits.yaws[best]
    variances = _VARIANCE_MARGIN * np.linalg.inv(information).diagonal()
    position_variance = max(variances[_X], variances[_Y])

    is_nearly_as_good = costs < costs[best] + _COST_MARGIN
    farthest = float(np.abs(fits.positions[is_nearly_as_good] - position).max())
    if farthest > _OTHER_PLACE_SIGMAS * math.sqrt(position_variance):
        return None
    wrapped_turns = np.angle(np.exp(1j * (fits.yaws[is_nearly_as_good] - yaw)))
    largest_turn = float(np.abs(wrapped_turns).max())
    return Alignment(
        pose=(float(position.real), float(position.imag), math.remainder(yaw, math.tau)),
        position_variance=float(position_variance + farthest**2),
        yaw_sigma=math.hypot(variances[_YAW] ** 0.5, largest_turn),
    )
