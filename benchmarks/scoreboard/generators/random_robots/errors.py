"""The random errors and the timing of a random robot's parts."""

import math
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter

from benchmarks.scoreboard.arrays import Array
from benchmarks.scoreboard.generators.random_robots.traits import Traits


class Part(IntEnum):
    """Each part has its own random numbers, so changing a trait leaves the other parts alone."""

    ROUTE = 0
    SKID = 1
    WHEELS = 2
    IMU = 3
    FIXES = 4
    LANDMARKS = 5
    LIDAR = 6


class Timing(NamedTuple):
    """The times of a sensor's messages, in seconds from the start."""

    sampled: Array
    stamped: Array
    arrived: Array


class Errors:
    """The source of one part's errors, all scaled by the trait `errors`."""

    def __init__(self, robot: Traits, part: Part) -> None:
        self.rng = np.random.default_rng([robot.seed, part])
        self._robot = robot

    def normal(self, sigma: float | Array, shape: int | tuple[int, ...] | None = None) -> Any:
        """Return Gaussian errors: one number, or an array of this shape."""
        return self.rng.normal(size=shape) * sigma * self._robot.errors

    def wander(self, sigma: float, memory: float, shape: tuple[int, ...]) -> Array:
        """Return stationary first-order Gauss-Markov errors, with a row for each sample.

        e[k] = a e[k-1] + sqrt(1 - a^2) sigma w[k], with a = exp(-1 / memory in samples).
        """
        kept = math.exp(-1 / memory)
        driving_noise = self.normal(sigma, shape)
        driving_noise[1:] *= math.sqrt(1 - kept**2)
        return np.asarray(lfilter([1], [1, -kept], driving_noise, axis=0))

    def timing(self, rate: float, delay: float, lag: float = 0) -> Timing:
        """Return the times of messages that are stamped `lag` late, and take about `delay`."""
        sampled = np.arange(self.rng.uniform(0, 0.02), self._robot.seconds - 0.01, 1 / rate)
        count = len(sampled)
        jitter = np.clip(self.normal(self._robot.jitter, count), -0.3 / rate, 0.3 / rate)
        stamped = sampled + lag * self._robot.errors + jitter
        arrived = np.maximum(stamped, sampled) + delay * (0.7 + self.rng.exponential(0.3, count))
        # No message overtakes another, and no two arrive at once.
        in_order = np.maximum.accumulate(arrived) + 1e-7 * np.arange(count)
        return Timing(sampled, stamped, in_order)
