"""One Gaussian over the moving states and the map's features, as in EKF-SLAM.

With n moving states and f coordinates of features, the joint covariance is kept in three blocks:

    [ P        cross      ]      P (n, n),  cross (n, f),  covariance (f, f)
    [ cross'   covariance ]

Features do not move, so a prediction leaves the largest block alone and is linear in f.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.layout import MAP_X, YAW
from kf_localization.filters.core import Array, correct
from kf_localization.models.planar import arc_factors

_POINT_SIZE = 2
"""A feature's states are its x and then its y in the map, m."""


class Features(NamedTuple):
    """Fixed points of the map that are estimated along with the moving states."""

    slots: Mapping[int, int]
    """The offset of each point's x in `mean`, by the point's id."""
    mean: Array
    """The points' coordinates, (f,)."""
    cross: Array
    """The covariance of the moving states with the points, (n, f)."""
    covariance: Array
    """The points' own covariance, (f, f)."""


@cache
def _no_features(moving: int) -> Features:
    return Features({}, np.zeros(0), np.zeros((moving, 0)), np.zeros((0, 0)))


class Gaussian:
    """The mean `x` and covariance `P` of the moving states, and the features beside them.

    It is never changed once made: each operation returns a new one.
    """

    __slots__ = ('P', 'features', 'variances', 'x')

    def __init__(self, x: Array, P: Array, features: Features | None = None) -> None:
        self.x = x
        self.P = P
        self.features = features or _no_features(len(x))
        self.variances: list[float] = P.diagonal().tolist()

    @property
    def size(self) -> int:
        """The number of states, features included."""
        return len(self.x) + len(self.features.mean)

    def project(self, H: Array) -> Array:
        """Return H P H' over the joint state. `H` may leave out the features' columns.

        With H = [A B], that is A P A' + A cross B' + (A cross B')' + B covariance B'. Only the
        columns of B that are not zero are used, so the map's size hardly matters.
        """
        moving = len(self.x)
        by_moving = H[:, :moving]
        result: Array = by_moving.dot(self.P).dot(by_moving.T)
        if H.shape[1] > moving:
            used = np.flatnonzero(H[:, moving:].any(axis=0))
            by_features = H[:, moving + used]
            mixed = by_moving.dot(self.features.cross[:, used]).dot(by_features.T)
            own = self.features.covariance[np.ix_(used, used)]
            result += mixed + mixed.T + by_features.dot(own).dot(by_features.T)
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
        """Return the result of a Kalman update in Joseph form.

        The `held` states get no gain (a Schmidt update), and the moving states are clipped to
        `bounds`. With `hold_features` the features get none either, and only their covariance
        with the moving states changes: cross <- (I - K H) cross.

        With `invariant` it is the update of a right-invariant EKF. The correction is applied as a
        rigid motion, and the covariance is carried along by the `lever` that this gives:

            P <- T P T',    T = I + lever e',    where e' picks the yaw out of the state
        """
        features = self.features
        moves_features = bool(features.slots) and not hold_features
        prior_x, prior_P = self._joint() if moves_features else (self.x, self.P)
        if H.shape[1] < len(prior_x):
            H = np.hstack((H, np.zeros((len(H), len(prior_x) - H.shape[1]))))
        update = correct(prior_x, prior_P, residual, H, R, held)
        x, P = update.x, update.P

        lever = np.zeros(len(x))
        if invariant:
            x, lever = _as_a_rigid_motion(prior_x, x, len(self.x))
            # T P T' = P + half + half', which needs no product of two large matrices.
            half = np.outer(lever, P[YAW] + P[YAW, YAW] / 2 * lever)
            P += half + half.T

        if moves_features:
            x, P, features = self._split(x, P, features.slots)
        elif features.slots:
            cross = features.cross - update.K.dot(H.dot(features.cross))
            features = features._replace(cross=cross + np.outer(lever, cross[YAW]))
        low, high = bounds
        return Gaussian(np.minimum(np.maximum(x, low), high), P, features)

    def with_feature(self, identity: int, position: Array, J: Array, noise: Array) -> 'Gaussian':
        """Append a point to the state (state augmentation).

        Its error is `J` (2, n) times that of the moving states, plus an independent one with the
        covariance `noise`. So its own covariance is J P J' + noise, and that with any other
        state is J times the moving states' covariance with that state.
        """
        moving = len(self.x)
        x, P = self._joint()
        with_the_rest = J.dot(P[:moving])
        own = with_the_rest[:, :moving].dot(J.T) + noise
        slots = {**self.features.slots, identity: len(self.features.mean)}
        joint = np.block([[P, with_the_rest.T], [with_the_rest, own]])
        return Gaussian(*self._split(np.concatenate((x, position)), joint, slots))

    def without_features(self, identities: Collection[int]) -> 'Gaussian':
        """Marginalise points out, which for a Gaussian is to drop their rows and columns."""
        slots, mean, cross, covariance = self.features
        kept = {identity: slot for identity, slot in slots.items() if identity not in identities}
        rows = [slot + axis for slot in kept.values() for axis in range(_POINT_SIZE)]
        slots = {identity: _POINT_SIZE * number for number, identity in enumerate(kept)}
        features = Features(slots, mean[rows], cross[:, rows], covariance[rows][:, rows])
        return Gaussian(self.x, self.P, features)

    def _joint(self) -> tuple[Array, Array]:
        """Return the mean and the covariance of the moving states and the features together."""
        moving = len(self.x)
        features = self.features
        P = np.empty((self.size, self.size))
        P[:moving, :moving] = self.P
        P[:moving, moving:] = features.cross
        P[moving:, :moving] = features.cross.T
        P[moving:, moving:] = features.covariance
        return np.concatenate((self.x, features.mean)), P

    def _split(
        self, x: Array, P: Array, slots: Mapping[int, int]
    ) -> tuple[Array, Array, Features]:
        """Invert `_joint`."""
        moving = len(self.x)
        features = Features(slots, x[moving:], P[:moving, moving:], P[moving:, moving:])
        return x[:moving], P[:moving, :moving].copy(), features


def _as_a_rigid_motion(before: Array, after: Array, moving: int) -> tuple[Array, Array]:
    """Apply a linear correction as a rigid motion; return the new state and the `lever`.

    The robot's position and each feature move along an arc that turns by the yaw's correction,
    which is the exponential map of SE(2). With a and b from `arc_factors`, a linear move (u, v)
    becomes

        (dx, dy) = (a u - b v, b u + a v)

    An error e of the whole map's yaw displaces the point (x, y) by e (-y, x). After the move that
    has changed by e (-dy, dx), and (-dy, dx) is the point's entry in `lever`. A plain EKF-SLAM
    ignores this change, and so comes to believe that it has observed the yaw of its own map.
    """
    xs = np.concatenate(([MAP_X], np.arange(moving, len(before), _POINT_SIZE)))
    ys = xs + 1  # Each point's y follows its x.
    u = after[xs] - before[xs]
    v = after[ys] - before[ys]
    a, b = arc_factors(after[YAW] - before[YAW])
    dx = a * u - b * v
    dy = b * u + a * v

    moved = after.copy()
    moved[xs] = before[xs] + dx
    moved[ys] = before[ys] + dy
    lever = np.zeros(len(before))
    lever[xs] = -dy
    lever[ys] = dx
    return moved, lever
