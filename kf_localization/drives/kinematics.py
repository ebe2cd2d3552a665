"""From the wheels' travel to the body's motion. Every drive is a list of one model of a wheel.

Each joint gives one or two columns: distances that are linear in the body's twist. A steered
wheel gives its travel along x and along y, so the kinematics do not change as it steers.
"""

import math
from collections.abc import Iterable, Sequence
from operator import mul
from typing import NamedTuple

import numpy as np

from kf_localization.common.errors import InputError
from kf_localization.filters.core import Array
from kf_localization.models.planar import Pose, Twist, TwistCovariance

_SMOOTH_BELOW = 0.3
"""A robot's speed is smooth over less time than this, and wanders over more, s."""
_LONGEST_UNSEEN = 1e3
"""A longer interval counts as this, to keep variances finite, s."""
_NEGLIGIBLE = 1e-9


class Kinematics:
    """Linear: each joint's column is the body's forward, left and turn for 1 m at its rim."""

    def __init__(
        self,
        columns: Sequence[Sequence[float]],
        lever: float,
        mismatch: Sequence[float] = (),
        copies: Sequence[int] = (),
    ) -> None:
        self.columns = tuple(columns)
        # The joints of one side share most of their errors, so these do not average out.
        self._copies = tuple(copies) or (1,) * len(self.columns)
        self.lever = lever
        """The right rim's travel less the left's for a turn of 1 rad, m."""
        self.mismatch_weights = tuple(mismatch)

    def twist(self, travel: Sequence[float]) -> Twist:
        """Return the body motion for these rim distances (or speeds)."""
        forward = left = turn = 0.0
        for (to_forward, to_left, to_turn), distance in zip(self.columns, travel, strict=True):
            forward += to_forward * distance
            left += to_left * distance
            turn += to_turn * distance
        return Twist(forward, left, turn)

    def covariance(self, variances: Sequence[float]) -> TwistCovariance:
        """Map independent wheel errors to the body motion: G R G'."""
        forward = forward_left = forward_turn = left = left_turn = turn = 0.0
        shared = map(mul, variances, self._copies)
        for (to_forward, to_left, to_turn), variance in zip(self.columns, shared, strict=True):
            forward += to_forward * to_forward * variance
            forward_left += to_forward * to_left * variance
            forward_turn += to_forward * to_turn * variance
            left += to_left * to_left * variance
            left_turn += to_left * to_turn * variance
            turn += to_turn * to_turn * variance
        return TwistCovariance(forward, forward_left, forward_turn, left, left_turn, turn)

    def mismatch(self, travel: Sequence[float]) -> float:
        """Return the travel that no rigid motion explains, m. Its noise is the forward one's."""
        return sum(map(mul, self.mismatch_weights, travel), 0.0) if self.mismatch_weights else 0.0


def two_sides(separation: float) -> Kinematics:
    """Return the columns left and right of one axle."""
    return Kinematics([(0.5, 0.0, -1 / separation), (0.5, 0.0, 1 / separation)], separation)


def at_the_rim(twist: Twist, reach: float) -> float:
    """Return the speed or the travel of a wheel that is `reach` from the centre, at most."""
    return math.hypot(twist.forward, twist.left) + abs(twist.turn) * reach


def sampling_variance(interval: float, acceleration_noise: float) -> float:
    """Return the error of integrating a speed known only at both ends of `interval` seconds."""
    if interval > _LONGEST_UNSEEN:
        interval = _LONGEST_UNSEEN
    squared = interval * interval
    return acceleration_noise**2 * interval * squared / 12 * squared / (squared + _SMOOTH_BELOW**2)


class Wheel(NamedTuple):
    """Its place is in the base frame, m."""

    joints: tuple[str, ...]
    """Those that turn with it, as on one side of a skid steer. None if it has no encoder."""
    x: float
    y: float
    direction: float = 0.0
    """In which it rolls, unless it is steered, rad."""
    steering: str = ''
    rollers: float | None = None
    """Rim travel for 1 m to its left: 0 for an omni wheel, 1 or -1 for a mecanum one.

    A wheel with no rollers cannot move to its left.
    """

    def along(self, direction: float) -> Pose:
        """Return its travel in a direction, for 1 m forward, 1 m to the left and 1 rad."""
        c, s = math.cos(direction), math.sin(direction)
        return c, s, s * self.x - c * self.y

    @property
    def rows(self) -> list[Pose]:
        """What each column of one of its joints reads, in the terms of `along`."""
        if self.steering:
            across = self.along(math.pi / 2)
            return [self.along(0.0), across] if self.joints else [across]
        ahead, aside = self.along(self.direction), self.along(self.direction + math.pi / 2)
        x, y, turn = (a + (self.rollers or 0.0) * b for a, b in zip(ahead, aside, strict=True))
        return [(x, y, turn)] if self.joints else []


class Column(NamedTuple):
    """One of a tick's distances."""

    wheel: Wheel
    joint: str
    """Empty for a steered wheel with no encoder, which shows only the curve."""
    row: Pose


def columns_of(wheels: Sequence[Wheel]) -> list[Column]:
    """Return the columns in their order: by wheel, by joint, and along x before y."""
    return [Column(w, joint, row) for w in wheels for joint in w.joints or ('',) for row in w.rows]


def allowed_motions(wheels: Sequence[Wheel]) -> Array:
    """Return, as columns, a basis of the twists that slide no fixed wheel sideways."""
    gripping = [each for each in wheels if each.rollers is None and not each.steering]
    barred = [(0.0, 0.0, 0.0), *(each.along(each.direction + math.pi / 2) for each in gripping)]
    _, sizes, axes = np.linalg.svd(np.array(barred))
    return np.asarray(axes[int((sizes > _NEGLIGIBLE).sum()) :].T)


def kinematics_of(wheels: Sequence[Wheel], lever: float) -> Kinematics:
    """Fit the body's motion to the wheels by least squares, within what fixed wheels allow."""
    allowed = allowed_motions(wheels)
    seen = np.array([row for wheel in wheels for row in wheel.rows]).dot(allowed)
    if np.linalg.matrix_rank(seen, 1e-3 * min(lever, 1.0)) < allowed.shape[1]:
        raise InputError(
            'the wheels under drive cannot observe every way in which the robot can move.'
            ' Check their number, and the lengths that place them'
        )
    columns = allowed.dot(np.linalg.pinv(seen)).T
    spare = np.linalg.svd(seen)[0][:, allowed.shape[1] :].T
    mismatch = np.zeros(len(columns))
    if (
        0 < len(spare) <= 2
    ):  # With more, as on a swerve drive, lagging steering would pass for skid.
        mismatch = spare.T.dot(spare[:, np.argmax(np.abs(spare).sum(axis=0) > _NEGLIGIBLE)])
        mismatch *= np.linalg.norm(columns[:, 0]) / np.linalg.norm(mismatch)
    # The joints of one side each take their share of its column.
    copies = np.array([len(wheel.joints) or 1 for wheel in wheels for _ in wheel.rows])
    columns, mismatch = (
        (columns / copies[:, None]).repeat(copies, 0),
        (mismatch / copies).repeat(copies),
    )
    weights = _tidy(mismatch) if mismatch.any() else ()
    return Kinematics(
        [_tidy(each) for each in columns], lever, weights, copies.repeat(copies).tolist()
    )


def _tidy(values: Iterable[float]) -> tuple[float, ...]:
    """Remove rounding errors, so that equal wheels give exactly no turn."""
    return tuple(float(f'{each:.12g}') if abs(each) > _NEGLIGIBLE else 0.0 for each in values)
