"""Finds a pose from ranges that were taken along a dead-reckoned path, with no guess of it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kf_localization.filters.core import Array
from kf_localization.models.alignment import Alignment

_DIRECTIONS, _ROUNDS = 6, 15
"""Fits start from so many places round a beacon, each with so many headings."""
_OUTLIER = 3.0
"""A range counts less and less beyond this many standard deviations."""
_AGREEING = 0.7
"""The share of the ranges that a fit must explain."""
_TOO_SHORT = 2.0
"""A range that is too short costs this much more, since no obstacle explains it."""
_AS_GOOD = 4.0
"""A fit whose log-likelihood is within this of the best may be the right one."""
_UNCHECKED = 1e-3
"""The information that keeps a pose solvable where the ranges leave it open."""


class Ray(NamedTuple):
    """One range, with its antenna's place relative to the robot's present pose."""

    antenna: complex
    beacon: complex
    rise: float
    distance: float
    sigma: float


def trilaterate(rays: Sequence[Ray], scale: float, scale_sigma: float) -> Alignment | None:
    """Fit the pose and the ranges' scale; None if most disagree, or two places fit as well."""
    antennas, beacons, rises, distances, sigmas = map(np.array, zip(*rays, strict=True))
    angles = np.arange(_DIRECTIONS) * math.tau / _DIRECTIONS
    places = (beacons[-1] + distances[-1] * np.exp(1j * angles)).repeat(_DIRECTIONS)
    yaws, scales = np.tile(angles, _DIRECTIONS), np.full(len(places), scale)
    prior = np.diag([_UNCHECKED**2, _UNCHECKED**2, _UNCHECKED, scale_sigma**-2])
    for done in range(_ROUNDS):
        swung = antennas * np.exp(1j * yaws)[:, None]
        apart = places[:, None] + swung - beacons
        lengths = np.maximum(np.hypot(np.abs(apart), rises), 1e-6)
        misses = (distances - scales[:, None] * lengths) / sigmas
        along = scales[:, None] * apart / lengths
        J = np.stack([along.real, along.imag, (along * swung.conj()).imag, lengths], axis=2)
        J /= sigmas[:, None]
        # Cauchy's weights, which tighten by degrees so that a far start is not stuck.
        width = _OUTLIER / 2 * 1.5 ** max(_ROUNDS // 2 - done, 0)
        weighted = (J / (1 + (misses / width) ** 2)[..., None]).swapaxes(1, 2)
        information, pull = weighted @ J + prior, (weighted @ misses[..., None])[..., 0]
        pull[:, 3] += (scale - scales) * prior[3, 3]
        step = np.linalg.solve(information, pull[..., None])[..., 0]
        places = places + step[:, 0] + 1j * step[:, 1]
        yaws, scales = yaws + step[:, 2].clip(-1, 1), scales + step[:, 3]
    penalties = np.where(misses < 0, _TOO_SHORT, 1.0) * np.log1p((misses / width) ** 2)
    costs = width**2 / 2 * penalties.sum(axis=1)
    costs += (scales - scale) ** 2 * prior[3, 3] / 2
    best = int(costs.argmin())
    if np.mean(np.abs(misses[best]) < _OUTLIER) < _AGREEING:
        return None
    others = costs < costs[best] + _AS_GOOD
    return _with_rivals(places[best], yaws[best], information[best], places[others], yaws[others])


def _with_rivals(
    place: complex, yaw: float, information: Array, places: Array, yaws: Array
) -> Alignment | None:
    """Return the best fit, with an uncertainty that covers those that are nearly as good."""
    xx, yy, aa, _ = 2 * np.linalg.inv(information).diagonal()  # The errors are not independent.
    variance, apart = max(xx, yy), float(np.abs(places - place).max())
    turn = float(np.abs(np.angle(np.exp(1j * (yaws - yaw)))).max())
    if apart > 2 * _OUTLIER * math.sqrt(variance):
        return None
    pose = float(place.real), float(place.imag), math.remainder(yaw, math.tau)
    return Alignment(pose, float(variance + apart**2), math.hypot(aa**0.5, turn))
