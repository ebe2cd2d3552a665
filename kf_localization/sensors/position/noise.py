"""Learns how a position sensor's error divides into white noise and slow wander.

That comes from comparing the distance between two fixes with the distance driven. That needs no
heading and no filter, so it also works while the pose is unknown or wrong.
"""

import math
from typing import NamedTuple

_WHITE_WINDOW = 200
_WHITE_LAG = 2.5
"""Fixes that are closer in time than this show white noise, s."""
_LEAST_WHITE, _MOST_SHARE = 0.02, 400.0
_ODOMETRY_VARIANCE = 7e-5
"""For each metre rolled, m^2."""


class Visit(NamedTuple):
    """One fix, and where dead reckoning had the antenna then."""

    time: float = -math.inf
    in_map: complex = 0j
    in_odom: complex = 0j

    def scatter_to(
        self, later: 'Visit', variance: float, expected: float, scale_error: float
    ) -> float:
        """Return half the error's squared change on one axis, as a share of `variance`."""
        driven = abs(later.in_odom - self.in_odom)
        excess = (abs(later.in_map - self.in_map) - driven) ** 2
        excess -= _ODOMETRY_VARIANCE * driven + (scale_error * driven) ** 2
        # A step's length shows one axis of the error when driving, and both when standing.
        axes = 1 + math.exp(-driven / math.sqrt(variance * expected))
        return excess / (2 * axes * variance)


class Timing(NamedTuple):
    """Measures the jitter of the stamps.

    A stamp that is late by chance makes its interval long, and so the wheels cover more in it than
    the fixes do. Fixes that are merely uneven, and rightly stamped, show no such surplus.
    """

    period: float = 0.0
    samples: int = 0
    unevenness: float = 0.0
    evidence: float = 0.0
    speed_squared: float = 0.0
    """Means of the intervals' squared error, of its product with speed and surplus, and this."""

    @property
    def variance(self) -> float:
        """Of one stamp, s^2."""
        seen = self.evidence / self.speed_squared if self.speed_squared else 0.0
        return min(max(seen, 0.0), self.unevenness) / 2

    def after(self, earlier: Visit, later: Visit) -> 'Timing':
        """Take two successive fixes."""
        dt, samples = later.time - earlier.time, min(self.samples + 1, _WHITE_WINDOW)
        period = self.period + (min(dt, 2 * self.period or dt) - self.period) / samples
        if not 0 < dt < 2 * period:  # One was lost between them.
            return self._replace(period=period, samples=samples)
        driven, error = abs(later.in_odom - earlier.in_odom), dt - period
        surplus, speed = driven - abs(later.in_map - earlier.in_map), driven / dt
        surplus = min(max(surplus, -speed * period), speed * period)
        seen = error * error, error * speed * surplus, speed * speed
        means = (mean + (new - mean) / samples for mean, new in zip(self[2:], seen, strict=True))
        return Timing(period, samples, *means)


class NoiseSplit(NamedTuple):
    """Shares of the stated variance."""

    white: float = 0.5
    samples: int = 2
    previous: Visit = Visit()
    timing: Timing = Timing()
    scatter: float = math.inf
    """How far a fix usually is from where the last one and the wheels put it, m."""

    @property
    def wander(self) -> float:
        """All of it, unless scatter accounts for most. Some always stays: fixes cannot show it."""
        return max(min(1.0, 2 - 2 * self.white), 0.2 * self.white, 0.2)

    def after(
        self, visit: Visit, variance: float, wander_time: float, scale_sigma: float
    ) -> 'NoiseSplit':
        """Take in a fix with the stated `variance` on each axis, given the wheel scale's sigma."""
        white, samples, previous, timing, scatter = self
        if (dt := visit.time - previous.time) < _WHITE_LAG:
            wandered = -self.wander * math.expm1(-dt / wander_time)
            timing, samples = timing.after(previous, visit), min(samples + 1, _WHITE_WINDOW)
            step_error = math.hypot(scale_sigma, math.sqrt(2 * timing.variance) / (dt or 1.0))
            seen = previous.scatter_to(visit, variance, white, step_error)
            apart = math.sqrt(max(seen, 0.0) * variance)
            scatter = apart if scatter == math.inf else scatter + (apart - scatter) / samples
            seen -= wandered
            white += (_clipped(seen, white) - white) / samples
            white = min(max(white, _LEAST_WHITE, 1.5 / samples), _MOST_SHARE)
        return NoiseSplit(white, samples, visit, timing, scatter)


def _clipped(seen: float, expected: float) -> float:
    """Keep an outlier, or odometry that was better than allowed for, from ruling the mean."""
    return min(max(seen, -expected), 8 * expected)
