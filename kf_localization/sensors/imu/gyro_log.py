"""A gyro's running integral, so that each reading counts once whatever intervals are read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from kf_localization.drives.kinematics import sampling_variance
from kf_localization.drives.settings import DriveSettings
from kf_localization.models.totals import RunningTotals
from kf_localization.motion.tilt.log import InertialSample
from kf_localization.sensors.imu.settings import ImuSettings

QUIET_RATE = 0.03
"""A gyro in rad/s at rest stays within this; one in deg/s hardly ever does."""
_SCATTER_SAMPLES = 200
"""Over which the scatter and the period are averaged."""
_FIRST_SCATTER = 1e-3
"""The largest variance that the first samples can show, (rad/s)^2."""
_RATE_WINDOW = 0.1
"""A mean over this long holds little of any vibration, s."""
_SLOWEST = 0.2
"""Between samples that are further apart, motion looks like noise, s."""
_LIVELY, _FROZEN_AFTER = 10, 5
"""A rate that has changed this often in a row, and then repeats this often, is frozen."""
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
class GyroNote:
    """A sample, and what the samples up to it show of the gyro."""

    sample: GyroSample
    rate_variance: float
    change: float
    scatter: float
    """The variance of one sample, as measured from second differences."""
    samples: int
    period: float
    changes: int = 0
    """How often in a row the rate had changed, before any repeats."""
    repeats: int = 0
    """How often it has stayed the same since."""

    @property
    def lasting_scatter(self) -> float:
        """The part of `scatter` that adds up in the angle."""
        return self.scatter * _lasting_share(self.sample)

    @property
    def is_noisy(self) -> bool:
        """Whether samples scatter more than a gyro at rest should, and too fast for motion."""
        return self.lasting_scatter > QUIET_RATE**2 and self.period < _SLOWEST

    @property
    def is_frozen(self) -> bool:
        """Whether a gyro that used to show noise has repeated one value for a while."""
        return self.repeats > _FROZEN_AFTER and self.changes > _LIVELY


class GyroLog(RunningTotals[GyroNote]):
    """Totals the angle and its variance. Takes samples in any order."""

    def __init__(self, imu: ImuSettings, drive: DriveSettings) -> None:
        super().__init__()
        self._imu, self._drive = imu, drive
        self._start: tuple[float, Sequence[float]] = math.nan, ()

    def latest_rate(self, time: float) -> Reading:
        """Return the latest rate, with its variance as the rate at `time`."""
        row = self.notes[-1]
        age = abs(time - row.sample.time) + row.period / 2
        clear_change = max(row.change**2 - 4 * row.scatter, 0.0)
        drift = clear_change / row.period**2 + self._drive.acceleration_noise**2
        return Reading(row.sample.rate, max(row.rate_variance, row.scatter) + drift * age * age)

    def note_at(self, time: float) -> GyroNote:
        """Return what was known of the gyro at a time. The log must not be empty."""
        return self.notes[self.row_at(time)]

    def add(self, sample: GyroSample) -> float:
        """Insert a sample; return the time from which the integral has changed."""
        if (later := self.take_back(sample.time)) is None:
            return self.times[-1]
        changed_from = self.times[-1] if self.times else sample.time - _LEAD
        self._append(sample)
        for each in later:
            self._start = math.nan, ()
            self._append(each.sample)
        return changed_from

    def _append(self, sample: GyroSample) -> None:
        time, rate, stated = sample.time, sample.rate, sample.variance
        if not self.times:
            first = GyroNote(sample, stated or (QUIET_RATE / 3) ** 2, 0.0, 0.0, 0, 1.0)
            self.append(time, (0.0, 0.0), first)
            return
        last = self.notes[-1]
        dt, change = time - last.sample.time, rate - last.sample.rate
        changes, repeats = last.changes, last.repeats + 1
        if change:
            changes, repeats = changes + 1 if last.repeats < 3 else 1, 0
        count = min(last.samples + 1, _SCATTER_SAMPLES)
        period = last.period + (min(dt, 5 * last.period) - last.period) / count
        scatter = last.scatter
        if count > 1:  # Clipped, so that a sharp start or stop does not pass for noise.
            most = 3**2 * scatter + _FIRST_SCATTER / (count * count)
            scatter += (min((change - last.change) ** 2 / 6, most) - scatter) / (count - 1)
        least = stated or self._imu.gyro_noise**2 / period
        rate_variance = max(scatter * _lasting_share(sample), least)
        # A mean rate holds over its own interval; between samples the rate is a line.
        sampled = max(dt - sample.interval, 0.0)
        angle = rate * (dt - sampled) + (rate - change / 2) * sampled
        variance = rate_variance * dt * period + (change * sampled) ** 2 / 12
        variance += sampling_variance(sampled, self._drive.acceleration_noise)
        note = GyroNote(sample, rate_variance, change, scatter, count, period, changes, repeats)
        self.append(time, (angle, variance), note)

    def _totals_at(self, time: float) -> Sequence[float]:
        times, index = self.times, self.index(time)
        if 0 < index < len(times):
            interval, ahead = times[index] - times[index - 1], times[index] - time
            if ahead and interval > 1.0 and interval > 3 * self.notes[index - 1].period:
                return ()  # A line drawn across an outage is no reading.
            (angle, variance), before, share = (
                self.totals[index],
                self.totals[index - 1],
                ahead / interval,
            )
            return angle - share * (angle - before[0]), variance - share * (variance - before[1])
        nearest = -1 if index else 0
        note, (angle, variance) = self.notes[nearest], self.totals[nearest]
        dt = time - note.sample.time
        unseen = 4 * sampling_variance(dt, self._drive.acceleration_noise)
        noise = note.rate_variance * dt * min(note.period, abs(dt))
        return angle + note.sample.rate * dt, variance + noise + unseen

    def between(self, start: float, end: float, patience: float) -> Reading | None:
        """Return the raw turn and its variance, holding the last rate for `patience` seconds."""
        if not self.times or start < self.times[0] - _LEAD or end > self.times[-1] + patience:
            return None
        if start != self._start[0]:  # Every tick until the next step asks for the same start.
            known = self.times[0] < start <= self.times[-1]
            self._start = start if known else math.nan, self._totals_at(start)
        first, last = self._start[1], self._totals_at(end)
        return (
            Reading(last[0] - first[0], max(last[1] - first[1], 1e-16)) if first and last else None
        )

    def rate_at(self, time: float) -> float:
        """Return the mean rate just before a time, which holds little of any vibration."""
        time = min(time, self.times[-1])
        first, last = self._totals_at(time - _RATE_WINDOW), self._totals_at(time)
        return (last[0] - first[0]) / _RATE_WINDOW if first and last else 0.0
