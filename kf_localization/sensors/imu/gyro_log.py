"""A gyro's running integral, so that each reading counts once whatever intervals are read."""

import math
from bisect import bisect_left
from dataclasses import dataclass
from typing import NamedTuple

from kf_localization.drives.kinematics import sampling_variance
from kf_localization.drives.settings import DriveSettings
from kf_localization.inertial.log import InertialSample
from kf_localization.sensors.imu.settings import ImuSettings

QUIET_RATE = 0.03
"""A gyro in rad/s at rest stays within this; one in deg/s hardly ever does."""
_MAX_SAMPLES = 20_000
_SCATTER_SAMPLES = 200
_RATE_WINDOW = 0.1
_LEAD = 0.05
"""How far before its first sample a gyro's rate is taken to hold, s."""


@dataclass(slots=True)
class GyroSample:
    """A rate about the robot's z axis, rad/s."""

    time: float
    rate: float
    variance: float | None = None
    inertial: InertialSample | None = None
    """The rest of its message, which travels with it to save time."""
    interval: float = 0.0
    """For a rate from two orientations, the time between them, of which it is the mean."""


def _lasting_share(sample: GyroSample) -> float:
    """Return how much of the rates' scatter adds up. An orientation's own noise cancels."""
    return min(3 * sample.interval, 1.0) or 1.0


class Reading(NamedTuple):
    """A raw turn or turn rate, with the bias still in it."""

    value: float
    variance: float


@dataclass(slots=True)
class _Row:
    sample: GyroSample
    angle: float
    variance: float
    rate_variance: float
    change: float
    scatter: float
    """The variance of one sample, as measured from second differences."""
    samples: int
    period: float


class GyroLog:
    """Takes samples in any order."""

    def __init__(self, imu: ImuSettings, drive: DriveSettings) -> None:
        self._imu, self._drive = imu, drive
        self.times: list[float] = []
        self._rows: list[_Row] = []
        self._changes = self._repeats = 0
        self._start: tuple[float, tuple[float, float] | None] = math.nan, None

    def latest_rate(self, time: float) -> Reading:
        """Return the latest rate, with its variance as the rate at `time`."""
        row = self._rows[-1]
        age = abs(time - row.sample.time) + row.period / 2
        clear_change = max(row.change**2 - 4 * row.scatter, 0.0)
        drift = clear_change / row.period**2 + self._drive.acceleration_noise**2
        return Reading(row.sample.rate, max(row.rate_variance, row.scatter) + drift * age * age)

    @property
    def scatter(self) -> float:
        """The measured variance of one sample."""
        row = self._rows[-1]
        return row.scatter * _lasting_share(row.sample)

    @property
    def noisy(self) -> bool:
        """Whether samples scatter more than a gyro at rest should, and too fast for motion."""
        return self.scatter > QUIET_RATE**2 and self._rows[-1].period < 0.2

    @property
    def frozen(self) -> bool:
        """Whether a gyro that used to show noise has repeated one value for a while."""
        return self._changes > 10 and self._repeats > 5

    def add(self, sample: GyroSample) -> float:
        """Insert a sample; return the time from which the integral has changed."""
        times, rows = self.times, self._rows
        if not times or sample.time > times[-1]:
            newest = times[-1] if times else sample.time
            self._append(sample)
            if len(times) > _MAX_SAMPLES:  # The wheels are silent. Thinning keeps the totals.
                del times[1:-1:2], rows[1:-1:2]
            return newest
        index = bisect_left(times, sample.time)
        if times[index] == sample.time:
            return times[-1]
        self._start = math.nan, None
        later = [row.sample for row in rows[index:]]
        del times[index:], rows[index:]
        for each in (sample, *later):
            self._append(each)
        return times[index - 1] if index else sample.time - _LEAD

    def _append(self, sample: GyroSample) -> None:
        time, rate, stated = sample.time, sample.rate, sample.variance
        if not self.times:
            row = _Row(sample, 0.0, 0.0, stated or 1e-4, 0.0, 0.0, 0, 1.0)
        else:
            last = self._rows[-1]
            previous, scatter, period = last.sample, last.scatter, last.period
            dt, change = time - previous.time, rate - previous.rate
            self._changes = self._changes * (self._repeats < 3) + 1 if change else self._changes
            self._repeats = 0 if change else self._repeats + 1
            count = last.samples + (last.samples < _SCATTER_SAMPLES)
            period += ((dt if dt < 5 * period else 5 * period) - period) / count
            if count > 1:
                # Clipped, so that a sharp start or stop does not pass for noise.
                seen, most = (change - last.change) ** 2 / 6, 9 * scatter + 1e-3 / (count * count)
                scatter += ((seen if seen < most else most) - scatter) / (count - 1)
            least = stated or self._imu.gyro_noise**2 / period
            lasting = scatter * _lasting_share(sample) if sample.interval else scatter
            rate_variance = lasting if lasting > least else least
            angle, variance = last.angle, last.variance + rate_variance * dt * period
            if sample.interval:
                angle, dt = angle + rate * min(sample.interval, dt), max(dt - sample.interval, 0)
            angle += (rate + previous.rate) / 2 * dt
            variance += (change * dt) ** 2 / 12
            variance += sampling_variance(dt, self._drive.acceleration_noise)
            row = _Row(sample, angle, variance, rate_variance, change, scatter, count, period)
        self.times.append(time)
        self._rows.append(row)

    def _totals_at(self, time: float) -> tuple[float, float] | None:
        times = self.times
        index = bisect_left(times, time)
        if 0 < index < len(times):
            before, after = self._rows[index - 1], self._rows[index]
            interval = times[index] - times[index - 1]
            if interval > 1.0 and interval > 3 * before.period and time < times[index]:
                return None  # A line drawn across an outage is no reading.
            share = (time - times[index - 1]) / interval
            return (
                before.angle + share * (after.angle - before.angle),
                before.variance + share * (after.variance - before.variance),
            )
        row = self._rows[-1 if index else 0]
        dt = time - row.sample.time
        unseen = 4 * sampling_variance(dt, self._drive.acceleration_noise)
        noise = row.rate_variance * dt * min(row.period, abs(dt))
        return row.angle + row.sample.rate * dt, row.variance + noise + unseen

    def span(self, start: float, end: float, patience: float) -> Reading | None:
        """Return the raw turn and its variance, holding the last rate for `patience` seconds."""
        if not self.times or start < self.times[0] - _LEAD or end > self.times[-1] + patience:
            return None
        if start != self._start[0]:  # Every tick until the next step asks for the same start.
            known = self.times[0] < start <= self.times[-1]
            self._start = start if known else math.nan, self._totals_at(start)
        first, last = self._start[1], self._totals_at(end)
        return first and last and Reading(last[0] - first[0], max(last[1] - first[1], 1e-16))

    def rate_at(self, time: float) -> float:
        """Return the mean rate just before a time, which holds little of any vibration."""
        time = min(time, self.times[-1])
        first, last = self._totals_at(time - _RATE_WINDOW), self._totals_at(time)
        return (last[0] - first[0]) / _RATE_WINDOW if first and last else 0.0

    def forget_before(self, time: float) -> None:
        """Drop what no interval from `time` on needs."""
        count = max(bisect_left(self.times, time) - 1, 0)
        del self.times[:count], self._rows[:count]
