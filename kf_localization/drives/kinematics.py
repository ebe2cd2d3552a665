"""Wheel travel to body motion, and the noise that goes with it."""

import math
from collections.abc import Sequence
from operator import mul

from kf_localization.models.planar import Twist, TwistCovariance

_SMOOTH_BELOW = 0.3
"""A robot's speed is smooth over less time than this, and wanders over more, s."""
_LONGEST_UNSEEN = 1e3
"""A longer interval counts as this, to keep variances finite, s."""


class Kinematics:
    """Linear: each wheel's column is the body's forward, left and turn for 1 m at its rim."""

    def __init__(
        self, columns: Sequence[Sequence[float]], lever: float, mismatch: Sequence[float]
    ) -> None:
        self.columns = tuple(columns)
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
        for (to_forward, to_left, to_turn), variance in zip(self.columns, variances, strict=True):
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
    return Kinematics([(0.5, 0.0, -1 / separation), (0.5, 0.0, 1 / separation)], separation, ())


def at_the_rim(twist: Twist, reach: float) -> float:
    """Return the speed or the travel of a wheel that is `reach` from the centre, at most."""
    return math.hypot(twist.forward, twist.left) + abs(twist.turn) * reach


def sampling_variance(interval: float, acceleration_noise: float) -> float:
    """Return the error of integrating a speed known only at both ends of `interval` seconds."""
    if interval > _LONGEST_UNSEEN:
        interval = _LONGEST_UNSEEN
    squared = interval * interval
    return acceleration_noise**2 * interval * squared / 12 * squared / (squared + _SMOOTH_BELOW**2)
