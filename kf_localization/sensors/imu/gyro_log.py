"""A gyro's running integral, so that each reading counts once whatever intervals are read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from kf_localization.drives.kinematics import sampling_variance
from kf_localization.drives.settings import DriveSettings
from kf_localization.models.totals import RunningTotals
from kf_localization.motion.tilt.log import TiltSample
from kf_localization.sensors.imu.freeze import FreezeDetector, Streak
from kf_localization.sensors.imu.settings import ImuSettings

QUIET_RATE = 0.03
"""A gyro in rad/s at rest stays within this, rad/s. One in deg/s hardly ever does."""
_FIRST_RATE_VARIANCE = (QUIET_RATE / 3) ** 2
"""The variance of a first sample that states none, (rad/s)^2. Three sigmas are a quiet rate."""
_FIRST_PERIOD = 1.0
"""The sample period that is assumed until there are two samples, s."""
_AVERAGED_SAMPLES = 200
"""The scatter and the period are means over about this many samples."""
_LONGEST_PERIODS = 5
"""A gap counts as no more than this many periods in their mean, since it may be an outage."""
_SCATTER_CLIP = 3**2
"""One sample counts as no more than this many times the scatter, which is three sigmas."""
_FIRST_SCATTER = 1e-3
"""Lets the clipped scatter grow from zero, (rad/s)^2. It fades with the count squared."""
_ORIENTATION_NOISE_TIME = 1 / 3
"""In rates from orientations this far apart, all of the scatter is taken to add up, s."""
_SLOWEST_PERIOD = 0.2
"""Between samples that are further apart, motion looks like noise, s."""
_RATE_WINDOW = 0.1
"""A mean over this long holds little of any vibration, s."""
_HELD_BEFORE_START = 0.05
"""How far before its first sample a gyro's rate is taken to hold, s."""
_OUTAGE_TIME = 1.0
"""Only a longer gap between two samples can be an outage, s."""
_OUTAGE_PERIODS = 3
"""An outage also lasts over this many periods, so that a slow gyro is not always in one."""
_LEAST_TURN_VARIANCE = 1e-16
"""Keeps a turn's variance positive in spite of rounding, rad^2."""
_FREEZE_DETECTOR = FreezeDetector(chance_repeats=2, most_repeats=5)
"""It watches one quantised number, which may repeat once or twice by chance."""


@dataclass(slots=True)
class GyroSample:
    """A rate about the robot's z axis, rad/s."""

    time: float
    rate: float
    variance: float | None = None
    """The rate's variance if the message states one, (rad/s)^2."""
    tilt_sample: TiltSample | None = None
    """The rest of its message, which travels with it to save time."""
    interval: float = 0.0
    """For a rate from two orientations, the time between them, of which it is the mean, s."""


class Reading(NamedTuple):
    """A raw turn (rad) or turn rate (rad/s), with the bias still in it."""

    value: float
    variance: float


@dataclass(slots=True)
class GyroNote:
    """A sample, and what the samples up to it show of the gyro."""

    sample: GyroSample
    rate_variance: float
    """The variance that the sample is integrated with, (rad/s)^2."""
    change: float = 0.0
    """The sample's rate less the one before, rad/s."""
    scatter: float = 0.0
    """The variance of one sample, as measured from second differences, (rad/s)^2."""
    lasting_scatter: float = 0.0
    """The part of `scatter` that adds up in the angle, (rad/s)^2."""
    averaged: int = 0
    """How many intervals `scatter` and `period` are means over."""
    period: float = _FIRST_PERIOD
    """The mean time between samples, s."""
    streak: Streak = Streak()  # noqa: RUF009
    """Tells whether the gyro is frozen."""

    @property
    def is_noisy(self) -> bool:
        """Whether samples scatter more than a gyro at rest should, and too fast for motion."""
        return self.lasting_scatter > QUIET_RATE**2 and self.period < _SLOWEST_PERIOD


class GyroLog(RunningTotals[GyroNote]):
    """Integrates a gyro's rates into the totals (angle, variance), in rad and rad^2.

    The turn over an interval is the difference of the totals at its ends. Samples may come in
    any order.
    """

    def __init__(self, imu: ImuSettings, drive: DriveSettings) -> None:
        super().__init__()
        self._imu = imu
        self._drive = drive
        self._cached_start = math.nan
        """The `start` that `between` was last asked for, or NaN, which equals no time."""
        self._totals_at_start: Sequence[float] = ()

    def add(self, sample: GyroSample) -> float:
        """Insert a sample; return the time from which the integral has changed."""
        later = self.take_back(sample.time)
        if later is None:  # A sample with this time is in the log already.
            return self.times[-1]
        changed_from = self.times[-1] if self.times else sample.time - _HELD_BEFORE_START
        self._append(sample)
        for note in later:
            self._cached_start = math.nan
            self._append(note.sample)
        return changed_from

    def note_at(self, time: float) -> GyroNote:
        """Return what was known of the gyro at a time. The log must not be empty."""
        return self.notes[self.row_at(time)]

    def between(self, start: float, end: float, patience: float) -> Reading | None:
        """Return the raw turn and its variance, holding the last rate for `patience` seconds.

        Return None if an end of the interval lies outside the log or in an outage.
        """
        times = self.times
        if not times or start < times[0] - _HELD_BEFORE_START or end > times[-1] + patience:
            return None
        if start != self._cached_start:  # Every tick until the next step asks for the same start.
            is_interpolated = times[0] < start <= times[-1]
            self._cached_start = start if is_interpolated else math.nan
            self._totals_at_start = self._totals_at(start)
        at_end = self._totals_at(end)
        if not (self._totals_at_start and at_end):
            return None
        start_angle, start_variance = self._totals_at_start
        end_angle, end_variance = at_end
        variance = max(end_variance - start_variance, _LEAST_TURN_VARIANCE)
        return Reading(end_angle - start_angle, variance)

    def rate_at(self, time: float) -> float:
        """Return the mean rate just before a time, which holds little of any vibration."""
        time = min(time, self.times[-1])
        before = self._totals_at(time - _RATE_WINDOW)
        after = self._totals_at(time)
        if not (before and after):
            return 0.0
        angle_before, _ = before
        angle_after, _ = after
        return (angle_after - angle_before) / _RATE_WINDOW

    def latest_rate(self, time: float) -> Reading:
        """Return the latest rate, with its variance as the rate at `time`.

        That is the sample's own variance plus (angular acceleration * age)^2. The acceleration
        is the configured one, together with what the last change shows beyond two sigmas.
        """
        note = self.notes[-1]
        age = abs(time - note.sample.time) + note.period / 2
        clear_change_squared = max(note.change**2 - 2**2 * note.scatter, 0.0)
        acceleration_squared = (
            clear_change_squared / note.period**2 + self._drive.acceleration_noise**2
        )
        variance = max(note.rate_variance, note.scatter) + acceleration_squared * age * age
        return Reading(note.sample.rate, variance)

    def _append(self, sample: GyroSample) -> None:
        """Integrate from the newest sample to a later one, by the trapezoidal rule.

        A rate from two orientations holds over its own interval. Over the rest of dt, called T,
        the rate is a line between the samples. The change may really have come at any moment
        of T, which gives the variance of a uniform distribution:

            angle    = rate (dt - T) + (rate - change / 2) T
            variance = rate_variance period dt + (change T)^2 / 12 + sampling_variance(T)
        """
        if not self.times:
            first = GyroNote(sample, sample.variance or _FIRST_RATE_VARIANCE)
            self.append(sample.time, (0.0, 0.0), first)
            return
        dt = sample.time - self.times[-1]
        note = self._note_for(sample, dt)
        line_time = max(dt - sample.interval, 0.0)
        angle = sample.rate * (dt - line_time) + (sample.rate - note.change / 2) * line_time
        variance = note.rate_variance * dt * note.period + (note.change * line_time) ** 2 / 12
        variance += sampling_variance(line_time, self._drive.acceleration_noise)
        self.append(sample.time, (angle, variance), note)

    def _note_for(self, sample: GyroSample, dt: float) -> GyroNote:
        """Update the gyro's statistics by a sample that comes `dt` seconds after the newest.

        The second difference w[k] - 2 w[k-1] + w[k-2] of the rates holds no steady angular
        acceleration. For white noise, its variance is 1 + 4 + 1 = 6 times that of one sample.
        """
        last = self.notes[-1]
        change = sample.rate - last.sample.rate
        averaged = min(last.averaged + 1, _AVERAGED_SAMPLES)
        period = last.period + (min(dt, _LONGEST_PERIODS * last.period) - last.period) / averaged

        scatter = last.scatter
        if averaged > 1:  # Clipped, so that a sharp start or stop does not pass for noise.
            largest = _SCATTER_CLIP * scatter + _FIRST_SCATTER / (averaged * averaged)
            scatter += (min((change - last.change) ** 2 / 6, largest) - scatter) / (averaged - 1)
        lasting_scatter = scatter
        if sample.interval:  # An orientation's own noise cancels between successive rates.
            lasting_scatter *= min(sample.interval / _ORIENTATION_NOISE_TIME, 1.0)

        least_variance = sample.variance or self._imu.gyro_noise**2 / period
        rate_variance = max(lasting_scatter, least_variance)
        streak = _FREEZE_DETECTOR.after(last.streak, change != 0)
        return GyroNote(
            sample, rate_variance, change, scatter, lasting_scatter, averaged, period, streak
        )

    def _totals_at(self, time: float) -> Sequence[float]:
        """Return the totals up to a time, or nothing if it lies in an outage."""
        times = self.times
        index = self.index(time)
        if not 0 < index < len(times):
            return self._extrapolated(-1 if index else 0, time)
        gap = times[index] - times[index - 1]
        until_sample = times[index] - time
        if gap > _OUTAGE_TIME:
            is_outage = gap > _OUTAGE_PERIODS * self.notes[index - 1].period
            if is_outage and until_sample:
                return ()  # A line drawn across an outage is no reading.
        # This is `at`, written out for two totals and a known row. It runs often at each tick.
        angle, variance = self.totals[index]
        earlier_angle, earlier_variance = self.totals[index - 1]
        share = until_sample / gap
        return (
            angle - share * (angle - earlier_angle),
            variance - share * (variance - earlier_variance),
        )

    def _extrapolated(self, row: int, time: float) -> Sequence[float]:
        """Return the totals at a time beyond the first or the last row, whose rate is held."""
        note = self.notes[row]
        angle, variance = self.totals[row]
        dt = time - note.sample.time
        noise = note.rate_variance * dt * min(note.period, abs(dt))
        # A random walk that is known at one end has an integral of variance q dt^3 / 3. That is
        # four times the q dt^3 / 12 of one that is known at both.
        unseen = 4 * sampling_variance(dt, self._drive.acceleration_noise)
        return angle + note.sample.rate * dt, variance + noise + unseen
