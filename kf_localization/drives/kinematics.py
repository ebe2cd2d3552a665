"""From the wheels' travel to the body's motion. Every drive is a list of one model of a wheel.

The body's motion is a twist in the base frame: u forward and v to the left, m, and a turn t, rad.
The same equations hold for speeds. A wheel at (x, y) moves over the ground by (u - t y, v + t x),
so in a direction at the angle a from the x axis it travels

    d = u cos a + v sin a + t (x sin a - y cos a)

A tick holds several such distances, its *columns*. A fixed wheel gives one for each of its joints.
A steered wheel gives its travel along x and along y, so the kinematics do not change as it steers.
With n columns,

    d = H (u, v, t)'          d (n,), m; H (n, 3)

`kinematics_of` solves this by least squares, as (u, v, t)' = G d with G (3, n). Column j of G is
the twist for 1 m of distance j. `layouts.py` writes out H and G for each type of drive.
"""

import math
from collections.abc import Iterable, Sequence
from operator import mul
from typing import NamedTuple

import numpy as np

from kf_localization.common.errors import InputError
from kf_localization.filters.core import Array
from kf_localization.models.planar import Twist, TwistCovariance

Row = tuple[float, float, float]
"""A row of H: one distance, m, for 1 m forward, for 1 m to the left and for a turn of 1 rad."""

_SMOOTH_BELOW = 0.3
"""A robot's speed is smooth over less time than this, and a random walk over more, s."""
_LONGEST_UNSEEN = 1e3
"""A longer interval counts as this, to keep variances finite, s."""
_NEGLIGIBLE = 1e-9
"""A smaller singular value or matrix entry is a rounding error."""
_LEAST_OBSERVABLE = 1e-3
"""A motion that moves the wheels by less, for each metre of lever up to one, is not observed."""
_MOST_RESIDUALS = 2
"""With more spare columns, as on a swerve drive, lagging steering would pass for a mismatch."""


class Kinematics:
    """The constant linear map G from a tick's distances to the body's twist.

    `columns` are those of G. `mismatch_weights` has one weight for each, or none. For each column,
    `shared_by` is the number of joints that read the same wheel, as on one side of a skid steer.
    """

    def __init__(
        self,
        columns: Sequence[Sequence[float]],
        lever: float,
        mismatch_weights: Sequence[float] = (),
        shared_by: Sequence[int] = (),
    ) -> None:
        self.columns = tuple(columns)
        """For each distance, the body's forward, left and turn that 1 m of it gives."""
        self.lever = lever
        """The right rim's travel less the left's for a turn of 1 rad, m."""
        self.mismatch_weights = tuple(mismatch_weights)
        """Weights w with w H = 0, so that any rigid motion gives w d = 0."""
        self._shared_by = tuple(shared_by) or (1,) * len(self.columns)

    def twist(self, travel: Sequence[float]) -> Twist:
        """Return the body's motion G d, for distances or speeds d at the rims."""
        forward = left = turn = 0.0
        for (to_forward, to_left, to_turn), distance in zip(self.columns, travel, strict=True):
            forward += to_forward * distance
            left += to_left * distance
            turn += to_turn * distance
        return Twist(forward, left, turn)

    def covariance(self, variances: Sequence[float]) -> TwistCovariance:
        """Return the twist's covariance G R G', where R is diagonal with these variances, m^2.

        The joints of one side share most of their errors, so those must not average out. With k of
        them, each variance is multiplied by k, which leaves the side as noisy as a single wheel.
        """
        forward = forward_left = forward_turn = left = left_turn = turn = 0.0
        inflated = map(mul, variances, self._shared_by)
        for (to_forward, to_left, to_turn), variance in zip(self.columns, inflated, strict=True):
            forward += to_forward * to_forward * variance
            forward_left += to_forward * to_left * variance
            forward_turn += to_forward * to_turn * variance
            left += to_left * to_left * variance
            left_turn += to_left * to_turn * variance
            turn += to_turn * to_turn * variance
        return TwistCovariance(forward, forward_left, forward_turn, left, left_turn, turn)

    def mismatch(self, travel: Sequence[float]) -> float:
        """Return the travel w d that no rigid motion explains, m. It is as noisy as `forward`."""
        if not self.mismatch_weights:
            return 0.0
        return sum(map(mul, self.mismatch_weights, travel), 0.0)


def two_sides(separation: float) -> Kinematics:
    """Return the kinematics of one axle, whose columns are the left wheel and the right one.

    u = (left + right) / 2, v = 0 and t = (right - left) / separation.
    """
    left = 0.5, 0.0, -1 / separation
    right = 0.5, 0.0, 1 / separation
    return Kinematics([left, right], lever=separation)


def at_the_rim(twist: Twist, reach: float) -> float:
    """Return the most that a wheel `reach` metres from the centre moves in a twist, m or m/s.

    This makes one size of a twist, in which travel and turning can be compared.
    """
    return math.hypot(twist.forward, twist.left) + abs(twist.turn) * reach


def sampling_variance(interval: float, acceleration_noise: float) -> float:
    """Return the variance of a travel whose speed is known only at both ends of an interval, m^2.

    If the speed is a random walk by q = `acceleration_noise`, the trapezoid rule over T seconds
    errs by the integral of a Brownian bridge. A second factor fades that out for intervals below
    tau = `_SMOOTH_BELOW`, over which a real speed is smooth:

        variance = q^2 T^3 / 12 * T^2 / (T^2 + tau^2)
    """
    if interval > _LONGEST_UNSEEN:
        interval = _LONGEST_UNSEEN
    squared = interval * interval
    return acceleration_noise**2 * interval * squared / 12 * squared / (squared + _SMOOTH_BELOW**2)


class Wheel(NamedTuple):
    """One wheel, fixed or steered, at a place (x, y) in the base frame, m."""

    joints: tuple[str, ...]
    """The joints that turn with it: several on a side of a skid steer, none with no encoder."""
    x: float
    y: float
    direction: float = 0.0
    """The angle from the x axis at which it rolls, unless it is steered, rad."""
    steering: str = ''
    """The joint that steers it; empty for a fixed wheel."""
    rollers: float | None = None
    """The rim's travel for 1 m to its left: 0 for an omni wheel, 1 or -1 for a mecanum one.

    A wheel with no rollers has None, and cannot move to its left.
    """

    def along(self, direction: float) -> Row:
        """Return the row of H for its travel over the ground in a direction, rad."""
        c, s = math.cos(direction), math.sin(direction)
        return c, s, s * self.x - c * self.y

    @property
    def rows(self) -> list[Row]:
        """The rows of H for one of its joints, or for the wheel itself if it has none."""
        if self.steering:
            along_x = self.along(0.0)
            along_y = self.along(math.pi / 2)
            # With no encoder, its angle and the driven wheels still give its travel along y.
            return [along_x, along_y] if self.joints else [along_y]
        if not self.joints:
            return []
        ahead = self.along(self.direction)
        aside = self.along(self.direction + math.pi / 2)
        rollers = self.rollers or 0.0
        forward, left, turn = (a + rollers * b for a, b in zip(ahead, aside, strict=True))
        return [(forward, left, turn)]


class Column(NamedTuple):
    """One of a tick's distances: where it comes from, and its row of H."""

    wheel: Wheel
    joint: str
    """The joint's name; empty for a steered wheel with no encoder, which shows only the curve."""
    row: Row


def columns_of(wheels: Sequence[Wheel]) -> list[Column]:
    """Return the columns in their order: by wheel, by joint, and along x before y."""
    return [
        Column(wheel, joint, row)
        for wheel in wheels
        for joint in wheel.joints or ('',)
        for row in wheel.rows
    ]


def allowed_motions(wheels: Sequence[Wheel]) -> Array:
    """Return an orthonormal basis N (3, m) of the twists that slide no fixed wheel sideways.

    Each fixed wheel without rollers gives a constraint c (u, v, t)' = 0, where c is the row for
    its travel to its left. N spans the null space of those rows, and comes from their SVD.
    """
    gripping = [each for each in wheels if each.rollers is None and not each.steering]
    constraints = [each.along(each.direction + math.pi / 2) for each in gripping]
    # A row of zeros constrains nothing, and keeps the matrix from being empty.
    _, singular_values, axes = np.linalg.svd(np.array([(0.0, 0.0, 0.0), *constraints]))
    rank = int(np.count_nonzero(singular_values > _NEGLIGIBLE))
    return np.asarray(axes[rank:].T)


def kinematics_of(wheels: Sequence[Wheel], lever: float) -> Kinematics:
    """Fit the body's motion to the wheels by least squares, within what fixed wheels allow.

    The twist is N z, for the basis N of `allowed_motions`. The z that makes |H N z - d| least is
    given by the pseudo-inverse, so

        G = N pinv(H N)          N (3, m); H N (n, m); G (3, n)

    Each wheel counts once in this fit. One that has k joints is read as their mean, so each of
    them then gets its column divided by k.
    """
    N = allowed_motions(wheels)
    H = np.array([row for wheel in wheels for row in wheel.rows])
    HN = H.dot(N)
    freedoms = N.shape[1]
    if np.linalg.matrix_rank(HN, _LEAST_OBSERVABLE * min(lever, 1.0)) < freedoms:
        raise InputError(
            'the wheels under drive cannot observe every way in which the robot can move.'
            ' Check their number, and the lengths that place them'
        )
    G = N.dot(np.linalg.pinv(HN))
    forward_weights, _, _ = G
    weights = _mismatch_weights(HN, norm=float(np.linalg.norm(forward_weights)))

    joint_counts = np.array([len(wheel.joints) or 1 for wheel in wheels for _ in wheel.rows])
    columns = (G / joint_counts).T.repeat(joint_counts, axis=0)
    weights = (weights / joint_counts).repeat(joint_counts)
    return Kinematics(
        [_without_rounding_errors(each) for each in columns],
        lever,
        mismatch_weights=_without_rounding_errors(weights) if weights.any() else (),
        shared_by=joint_counts.repeat(joint_counts).tolist(),
    )


def _mismatch_weights(HN: Array, norm: float) -> Array:
    """Return weights w (n,) of a given norm with w H N = 0, or zeros if there is no use for any.

    The rows of S, a basis of the left null space of H N, are the parity equations of the wheels,
    and S' S d is the residual of the least-squares fit. The weights give that residual's entry for
    the first distance that has one, which makes them the same whichever basis the SVD returns.
    """
    distances, freedoms = HN.shape
    left_vectors, _, _ = np.linalg.svd(HN)
    S = left_vectors[:, freedoms:].T
    if not 0 < len(S) <= _MOST_RESIDUALS:
        return np.zeros(distances)
    has_residual = np.abs(S).sum(axis=0) > _NEGLIGIBLE
    weights = S.T.dot(S[:, np.argmax(has_residual)])
    return np.asarray(weights * (norm / np.linalg.norm(weights)))


def _without_rounding_errors(values: Iterable[float]) -> tuple[float, ...]:
    """Round to 12 digits, so that equal wheels give exactly no turn."""
    return tuple(float(f'{each:.12g}') if abs(each) > _NEGLIGIBLE else 0.0 for each in values)
