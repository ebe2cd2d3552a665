"""One Gaussian over the moving states and the map's features."""

from collections.abc import Collection, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from kf_localization.filters.core import Array, correct
from kf_localization.models.planar import arc_factors

EAST, NORTH, YAW = POSE = (0, 1, 2)


class Features(NamedTuple):
    """Fixed points of the map that are estimated along with the moving states."""

    slots: Mapping[int, int]
    """Each one's offset in `mean`, by its id."""
    mean: Array
    cross: Array
    """The covariance of the moving states with them."""
    covariance: Array


@cache
def _no_features(moving: int) -> Features:
    return Features({}, np.zeros(0), np.zeros((moving, 0)), np.zeros((0, 0)))


class Gaussian:
    """Never changed once made.

    The state starts with a pose. The features' block is kept apart from the moving states, which
    makes a prediction linear in their number.
    """

    __slots__ = ('P', 'features', 'variances', 'x')

    def __init__(self, x: Array, P: Array, features: Features | None = None) -> None:
        self.x, self.P = x, P
        self.features = features or _no_features(len(x))
        self.variances: list[float] = P.diagonal().tolist()

    @property
    def size(self) -> int:
        """The number of states, features included."""
        return len(self.x) + len(self.features.mean)

    def project(self, H: Array) -> Array:
        """Return H P H'. `H` may leave out the features' columns."""
        moving = len(self.x)
        near = H[:, :moving]
        result: Array = near.dot(self.P).dot(near.T)
        if H.shape[1] > moving:
            used = np.flatnonzero(H[:, moving:].any(axis=0))
            far = H[:, moving + used]
            mixed = near.dot(self.features.cross[:, used]).dot(far.T)
            own = self.features.covariance[np.ix_(used, used)]
            result += mixed + mixed.T + far.dot(own).dot(far.T)
        return result

    def corrected(
        self,
        residual: Array,
        H: Array,
        R: Array,
        *,
        held: Sequence[int],
        bounds: tuple[Array, Array],
        hold_features: bool,
        invariant: bool,
    ) -> 'Gaussian':
        """Fuse a measurement. What is held keeps its value, as in a Schmidt filter."""
        features = self.features
        whole = bool(features.slots) and not hold_features
        x, P = self._joint() if whole else (self.x, self.P)
        if H.shape[1] < len(x):
            H = np.hstack((H, np.zeros((len(H), len(x) - H.shape[1]))))
        result = correct(x, P, residual, H, R, held)
        updated, P = result.x, result.P
        lever = np.zeros(len(x))
        if invariant:
            updated, lever = _invariant_correction(x, updated, len(self.x))
            half = np.outer(lever, P[YAW] + P[YAW, YAW] / 2 * lever)
            P += half + half.T
        if features.slots and not whole:
            cross = features.cross - result.K.dot(H.dot(features.cross))
            features = features._replace(cross=cross + np.outer(lever, cross[YAW]))
        if whole:
            updated, P, features = self._split(updated, P, features.slots)
        return Gaussian(np.minimum(np.maximum(updated, bounds[0]), bounds[1]), P, features)

    def with_feature(self, identity: int, position: Array, J: Array, noise: Array) -> 'Gaussian':
        """Append a point whose error is `J` times the moving states' plus `noise`."""
        x, P = self._joint()
        shared = J.dot(P[: len(self.x)])
        own = shared[:, : len(self.x)].dot(J.T) + noise
        slots = {**self.features.slots, identity: len(self.features.mean)}
        joint = np.block([[P, shared.T], [shared, own]])
        return Gaussian(*self._split(np.concatenate((x, position)), joint, slots))

    def without_features(self, identities: Collection[int]) -> 'Gaussian':
        """Marginalise points out."""
        slots, mean, cross, covariance = self.features
        kept = {key: slot for key, slot in slots.items() if key not in identities}
        rows = [slot + axis for slot in kept.values() for axis in (0, 1)]
        slots = {key: 2 * index for index, key in enumerate(kept)}
        features = Features(slots, mean[rows], cross[:, rows], covariance[rows][:, rows])
        return Gaussian(self.x, self.P, features)

    def _joint(self) -> tuple[Array, Array]:
        moving, features = len(self.x), self.features
        P = np.empty((self.size, self.size))
        P[:moving, :moving], P[:moving, moving:] = self.P, features.cross
        P[moving:, :moving], P[moving:, moving:] = features.cross.T, features.covariance
        return np.concatenate((self.x, features.mean)), P

    def _split(
        self, x: Array, P: Array, slots: Mapping[int, int]
    ) -> tuple[Array, Array, Features]:
        moving = len(self.x)
        features = Features(slots, x[moving:], P[:moving, moving:], P[moving:, moving:])
        return x[:moving], P[:moving, :moving].copy(), features


def _invariant_correction(before: Array, after: Array, moving: int) -> tuple[Array, Array]:
    """Apply a correction as a rigid motion; return it and how the yaw error's lever arms moved.

    Carrying the covariance along by these arms makes the filter the right-invariant EKF. A plain
    EKF-SLAM skips it, and so comes to believe that it has observed the yaw of its own map.
    """
    east = np.concatenate(([EAST], np.arange(moving, len(before), 2)))
    dx, dy = after[east] - before[east], after[east + 1] - before[east + 1]
    a, b = arc_factors(after[YAW] - before[YAW])
    dx, dy = a * dx - b * dy, b * dx + a * dy
    moved, lever = after.copy(), np.zeros(len(before))
    moved[east], moved[east + 1] = before[east] + dx, before[east + 1] + dy
    lever[east], lever[east + 1] = -dy, dx
    return moved, lever
