"""Splits a position sensor's stated error into a white part and a part that wanders slowly."""

import math
from typing import NamedTuple

_WINDOW = 200
_LONGEST_INTERVAL = 2.5
_LEAST_WHITE, _MOST_WHITE = 0.02, 400.0
_ODOMETRY_VARIANCE = 1e-4
"""Per metre rolled, m^2."""


class NoiseSplit(NamedTuple):
    """Shares of the stated variance, learned from how far each fix is from the one before."""

    white: float = 0.5
    samples: int = 2
    time: float = -math.inf
    in_map: complex = 0j
    reckoned: complex = 0j

    @property
    def wander(self) -> float:
        """All of it, unless scatter accounts for most. Some always stays: fixes cannot show it."""
        return max(min(1.0, 2 - 2 * self.white), 0.2 * self.white, 0.2)

    def after(
        self, time: float, in_map: complex, reckoned: complex, variance: float, wander_time: float
    ) -> 'NoiseSplit':
        """Take in a fix with the stated `variance` on each axis. No heading is needed."""
        white, samples, dt = self.white, self.samples, time - self.time
        if dt < _LONGEST_INTERVAL:
            driven = abs(reckoned - self.reckoned)
            excess = (abs(in_map - self.in_map) - driven) ** 2 - _ODOMETRY_VARIANCE * driven
            # A step's length shows one axis of the noise when driving, and both when standing.
            axes = 1 + math.exp(-driven / math.sqrt(variance * white))
            seen = excess / (2 * axes * variance) + self.wander * math.expm1(-dt / wander_time)
            samples = min(samples + 1, _WINDOW)
            white += (min(seen, 8 * white) - white) / samples
            white = min(max(white, _LEAST_WHITE, 1.5 / samples), _MOST_WHITE)
        return NoiseSplit(white, samples, time, in_map, reckoned)
