"""What an accelerometer's raw samples show of the device: their mean, their pace, and a freeze."""

import math
from collections import deque
from typing import NamedTuple

from kf_localization.models.spatial import Vector
from kf_localization.sensors.imu.freeze import FreezeDetector, Streak

LARGEST_FORCE = 400.0
"""No robot on its wheels feels a larger specific force, m/s^2."""
SLOWEST_PERIOD = 0.15
"""Samples that are further apart miss too much of a robot's roll and pitch, s."""
RECENT_CHECKS = 5
"""This many checks cover a second or so, which outlasts a bump."""
_SHORTEST_HOLD = 2 * SLOWEST_PERIOD
"""A value that stands for longer has been held by a driver that reads too seldom, s."""
_LONGEST_HOLD = 2.0
"""A value that stands for longer still may be that of a noiseless sensor at rest, s."""
_SLOW_AFTER_HOLDS = 5
"""An accelerometer whose values are held this often in a row is a slow one."""
_FREEZE_DETECTOR = FreezeDetector(chance_repeats=0, most_repeats=10)
"""It watches three axes together, which hardly ever all repeat by chance."""


class MeanForce(NamedTuple):
    """The samples between two checks, whose mean holds little of any vibration."""

    specific_force: Vector
    """Their mean, in the IMU's frame, m/s^2."""
    magnitude: float
    """The mean's length, or zero if that is impossible or not finite, m/s^2."""
    recent_magnitude: float
    """The median of `magnitude` over the last `RECENT_CHECKS`, m/s^2."""
    period: float
    """The mean time between the samples, or zero at the first check, s."""


class AccelerometerMonitor:
    """Takes every sample, and sums them up for a check a few times a second."""

    def __init__(self) -> None:
        self.streak = Streak()
        """Tells whether the accelerometer is frozen."""
        self._last_force: Vector | None = None
        self._changed_at = -math.inf
        self._holds = 0
        """How many values in a row have been held before they changed."""
        self._sum: Vector = (0.0, 0.0, 0.0)
        """The sum of the samples since the last check, m/s^2."""
        self._count = 0
        self._magnitudes: deque[float] = deque(maxlen=RECENT_CHECKS)

    @property
    def holds_its_values(self) -> bool:
        """Whether the driver publishes each of a few slow readings many times."""
        return self._holds >= _SLOW_AFTER_HOLDS

    def add(self, specific_force: Vector, time: float) -> None:
        """Take a sample, in the IMU's frame."""
        sum_x, sum_y, sum_z = self._sum
        force_x, force_y, force_z = specific_force
        self._sum = sum_x + force_x, sum_y + force_y, sum_z + force_z
        self._count += 1

        has_changed = specific_force != self._last_force
        self.streak = _FREEZE_DETECTOR.after(self.streak, has_changed)
        if has_changed:
            was_held = _SHORTEST_HOLD < time - self._changed_at < _LONGEST_HOLD
            self._holds = self._holds + 1 if was_held else 0
            self._last_force = specific_force
            self._changed_at = time

    def take_mean(self, dt: float) -> MeanForce:
        """Sum up the samples of the `dt` seconds since the last check, and start afresh."""
        count = self._count
        sum_x, sum_y, sum_z = self._sum
        self._sum = (0.0, 0.0, 0.0)
        self._count = 0

        is_first = not self._magnitudes
        period = 0.0 if is_first else dt / count
        mean = sum_x / count, sum_y / count, sum_z / count
        magnitude = math.hypot(*mean)
        if not magnitude < LARGEST_FORCE:
            magnitude = 0.0
        self._magnitudes.append(magnitude)
        median = sorted(self._magnitudes)[len(self._magnitudes) // 2]
        return MeanForce(mean, magnitude, median, period)
