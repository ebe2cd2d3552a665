"""Learns how a position sensor's error divides into white noise and wander.

A sensor states one variance V for each axis. The filter needs two, which are shares of it:

    var(white noise) = white * V        var(wander) = wander * V

Between two fixes that are dt apart, the white noise is all new and the wander has hardly changed.
Half the mean squared change of the error on one axis, its semivariogram, is

    gamma(dt) = V * (white + wander * (1 - exp(-dt / wander_time)))

The change of the error is seen by comparing the distance between two fixes with the distance
driven. That needs no heading and no filter, so it also works while the pose is unknown or wrong.

Complex numbers stand for points of the plane, x + iy.
"""

import math
from typing import NamedTuple

INITIAL_WHITE_SHARE = 0.5
"""The white share before any fix has shown it."""
LEAST_WHITE_SHARE = 0.02
"""The lower bound of the white share, so that no fix is ever taken to be exact."""
MOST_WHITE_SHARE = 400.0
"""The upper bound of the white share, which is a scatter of 20 times the stated sigma."""
UNDERSTATED_WHITE_SHARE = 4.0
"""A white share above this, twice the stated sigma, shows the stated error to be wrong."""

_PRIOR_SAMPLES = 2
"""The number of samples that the initial white share counts for."""
_MOST_SAMPLES = 200
"""The means are plain up to this many samples. Then they fade, and so can follow a change."""
_EARLY_WHITE_FLOOR = 1.5
"""After n samples the white share is at least this over n, as a few may be small by chance."""
_LARGEST_SAMPLE = 8
"""A sample counts for at most this many times the mean, so that an outlier does not rule it."""
_LONGEST_LAG = 2.5
"""Fixes that are farther apart show the wander and the wheels' drift, not the white noise, s."""
_LEAST_WANDER = 0.2
"""The wander's least share of the stated or the white variance. Fixes cannot show it is less."""
_ODOMETRY_VARIANCE = 7e-5
"""The variance that is allowed for the wheels' own noise, per metre rolled, m^2/m."""
_MISSED_FIX_PERIODS = 2
"""An interval of this many periods means that a fix was lost."""


class Visit(NamedTuple):
    """One fix, and where dead reckoning had the antenna then."""

    time: float = -math.inf
    in_map: complex = 0j
    in_odom: complex = 0j

    def semivariance_to(
        self, later: 'Visit', variance: float, white_share: float, relative_sigma: float
    ) -> float:
        """Return one sample of gamma / V, from this fix and a later one.

        With the distance f between the fixes, and the distance d by dead reckoning, that is

            ((f - d)^2 - var(d)) / (2 * axes * V)

        V is the stated `variance`, and `relative_sigma` is the error of d as a share of d. The
        sample is negative where the wheels were better than was allowed for.
        """
        driven = abs(later.in_odom - self.in_odom)
        squared_miss = (abs(later.in_map - self.in_map) - driven) ** 2
        driven_variance = _ODOMETRY_VARIANCE * driven + (relative_sigma * driven) ** 2
        # A step's length shows one axis of the error when driving, and both when standing.
        axes = 1 + math.exp(-driven / math.sqrt(variance * white_share))
        return (squared_miss - driven_variance) / (2 * axes * variance)


class StampJitter(NamedTuple):
    """Estimates the random error of the stamps.

    A stamp that is late by chance makes its interval long, and so the wheels cover more in it than
    the fixes do. Fixes that are merely uneven, and rightly stamped, show no such surplus. With the
    stamps' errors j, the speed v, and the interval's error e = dt - period:

        surplus = v * (j[k] - j[k-1])       so      var(j) = mean(e v surplus) / mean(v^2) / 2

    The jitter cannot be more than the intervals show, which is mean(e^2) / 2.
    """

    period: float = 0.0
    """The mean interval between fixes, s."""
    samples: int = 0
    squared_error: float = 0.0
    """The mean of e^2, s^2."""
    correlation: float = 0.0
    """The mean of e * v * surplus, m^2."""
    squared_speed: float = 0.0
    """The mean of v^2, m^2/s^2."""

    @property
    def variance(self) -> float:
        """The variance of one stamp, s^2."""
        if not self.squared_speed:
            return 0.0
        interval_variance = max(self.correlation / self.squared_speed, 0.0)
        return min(interval_variance, self.squared_error) / 2

    def after(self, earlier: Visit, later: Visit) -> 'StampJitter':
        """Return the estimate after two successive fixes."""
        dt = later.time - earlier.time
        samples = min(self.samples + 1, _MOST_SAMPLES)
        capped_dt = min(dt, _MISSED_FIX_PERIODS * self.period) if self.period else dt
        period = self.period + (capped_dt - self.period) / samples
        are_successive = 0 < dt < _MISSED_FIX_PERIODS * period
        if not are_successive:
            return self._replace(period=period, samples=samples)

        error = dt - period
        driven = abs(later.in_odom - earlier.in_odom)
        speed = driven / dt
        # No jitter explains more than a whole period's travel, so beyond that it is an outlier.
        largest = speed * period
        surplus = min(max(driven - abs(later.in_map - earlier.in_map), -largest), largest)
        return StampJitter(
            period=period,
            samples=samples,
            squared_error=self.squared_error + (error * error - self.squared_error) / samples,
            correlation=self.correlation + (error * speed * surplus - self.correlation) / samples,
            squared_speed=self.squared_speed + (speed * speed - self.squared_speed) / samples,
        )


class NoiseSplit(NamedTuple):
    """The running estimate of the white noise and the wander, as shares of the stated variance."""

    white: float = INITIAL_WHITE_SHARE
    samples: int = _PRIOR_SAMPLES
    previous: Visit = Visit()
    """The fix that the next one is compared with."""
    jitter: StampJitter = StampJitter()
    scatter: float = math.inf
    """How far a fix usually is from where the last one and the wheels put it, m."""

    @property
    def wander(self) -> float:
        """The wander's share, which successive fixes cannot show, and which is set cautiously.

        It is 1 until the white noise explains half of the stated variance. From there it falls, as
        twice what is left unexplained, to a floor.
        """
        unexplained = 1 - self.white
        return max(min(1.0, 2 * unexplained), _LEAST_WANDER * self.white, _LEAST_WANDER)

    def after(
        self, visit: Visit, variance: float, wander_time: float, scale_sigma: float
    ) -> 'NoiseSplit':
        """Return the estimate after one more fix, which states `variance` on each axis.

        `scale_sigma` is the uncertainty of the wheel scale.
        """
        dt = visit.time - self.previous.time
        if dt >= _LONGEST_LAG:
            return self._replace(previous=visit)
        samples = min(self.samples + 1, _MOST_SAMPLES)
        jitter = self.jitter.after(self.previous, visit)

        # The distance driven errs by the wheel scale, and by the jitter of both stamps.
        interval_sigma = math.sqrt(2 * jitter.variance)
        relative_sigma = math.hypot(scale_sigma, interval_sigma / (dt or 1.0))
        semivariance = self.previous.semivariance_to(visit, variance, self.white, relative_sigma)

        scatter = math.sqrt(max(semivariance, 0.0) * variance)
        if self.scatter != math.inf:
            scatter = self.scatter + (scatter - self.scatter) / samples

        by_wander = -self.wander * math.expm1(-dt / wander_time)
        sample = min(max(semivariance - by_wander, -self.white), _LARGEST_SAMPLE * self.white)
        white = self.white + (sample - self.white) / samples
        white = min(max(white, LEAST_WHITE_SHARE, _EARLY_WHITE_FLOOR / samples), MOST_WHITE_SHARE)
        return NoiseSplit(white, samples, visit, jitter, scatter)
