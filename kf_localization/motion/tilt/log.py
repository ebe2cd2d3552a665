"""Running integrals of an IMU's readings, so that any recent interval can be read.

The x and y of a vector in the base frame are one complex number, x + iy.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import add, sub
from typing import Any, NamedTuple

from kf_localization.models.spatial import Vector
from kf_localization.models.totals import RunningTotals

_HELD_FOR = 0.25
"""How far beyond the first and the last sample their readings are taken to hold, s."""
_LONGEST_HOLE = 2 * _HELD_FOR
"""The longest time between two samples within which an interval may begin or end, s."""
_ALIASED_SHARE = 0.25
"""The share of a vibration's variance that is error. An IMU filters before it samples."""
_SHOCK_FACTOR = 9.0
"""Scatter beyond this many times the usual (three sigmas) is a shock, and not vibration."""
_LEAST_SHOCK = 0.02
"""What is added to that limit, so that an IMU that has been quiet can still vibrate, (m/s^2)^2."""
_SHOCK_SHARE = 0.08
"""The share of a shock's scatter that counts as error. Most of a shock is real motion."""
_VIBRATION_SAMPLES = 20
"""The number of samples over which the usual scatter is averaged."""


@dataclass(slots=True)
class TiltSample:
    """One message of an IMU, rotated into the base frame by its given mounting."""

    time: float
    rate: complex
    """The angular rate about x and y, rad/s."""
    specific_force: complex
    """The specific force along x and y, m/s^2."""
    specific_force_z: float
    """The specific force along z, m/s^2."""
    place: Vector
    """The IMU's position in the base frame, m."""
    gravity_only: bool = False
    """Whether the force shows no motion, as when it was worked out from an orientation."""


class Integrals(NamedTuple):
    """An IMU's readings integrated over an interval, with no bias or gravity taken off."""

    delta_angle: complex
    """The integral of the angular rate about x and y, rad."""
    delta_velocity: complex
    """The integral of the specific force along x and y, m/s."""
    delta_velocity_z: float
    """The integral of the specific force along z, m/s."""
    angle_variance: float
    """The variance of `delta_angle` on each axis, by the samples' scatter, rad^2."""
    velocity_variance: float
    """The variance of `delta_velocity` on each axis, by the samples' scatter, (m/s)^2."""


_ANGLE_VARIANCE = Integrals._fields.index('angle_variance')
_VELOCITY_VARIANCE = Integrals._fields.index('velocity_variance')


class TiltLog(RunningTotals[tuple[TiltSample, float]]):
    """Integrates an IMU's samples, which may come in any order.

    Each row's totals are the fields of `Integrals`, in a plain tuple for speed. Its note is the
    sample, and the usual scatter of the specific force by then, (m/s^2)^2.
    """

    @property
    def latest(self) -> TiltSample:
        """The newest sample."""
        sample, _ = self.notes[-1]
        return sample

    def position_at(self, time: float) -> Vector:
        """Return where in the base frame the IMU was taken to be at a time, m."""
        sample, _ = self.notes[self.row_at(time)]
        return sample.place

    def has_roll_pitch_rates(self, time: float) -> bool:
        """Tell whether the rates about x and y were measured by a time, and not left at zero."""
        row = self.row_at(time)
        if self.totals[row][_ANGLE_VARIANCE]:  # They have varied.
            return True
        sample, _ = self.notes[row]
        return bool(sample.rate)

    def shows_motion(self, time: float) -> bool:
        """Tell whether the force was an accelerometer's, and not gravity's alone or a constant."""
        row = self.row_at(time)
        sample, _ = self.notes[row]
        return self.totals[row][_VELOCITY_VARIANCE] > 0 and not sample.gravity_only

    @property
    def rate_variance(self) -> float:
        """The variance of one sample's rate on each axis, by the log's scatter, (rad/s)^2.

        N intervals over a time T add N variance (T / N)^2 to the angle's variance.
        """
        intervals = len(self.times) - 1
        if not intervals:
            return 0.0
        gained = self.totals[-1][_ANGLE_VARIANCE] - self.totals[0][_ANGLE_VARIANCE]
        variance: float = gained * intervals / (self.times[-1] - self.times[0]) ** 2
        return variance

    def add(self, sample: TiltSample) -> float:
        """Insert a sample; return the time from which the integrals have changed."""
        later = self.take_back(sample.time)
        if later is None:  # Its stamp is in the log already.
            return self.times[-1]
        changed_from = self.times[-1] if self.times else sample.time - _HELD_FOR
        self._append(sample)
        for each, _ in later:
            self._append(each)
        return changed_from

    def _append(self, sample: TiltSample) -> None:
        """Integrate from the last sample to a newer one, by the trapezoidal rule.

        The noise is measured by the difference d between the two. White noise of sigma s on each
        of two axes gives E|d|^2 = 4 s^2, so the integral's variance (s dt)^2 is |d|^2 (dt / 2)^2.
        """
        last, usual_scatter = self.notes[-1] if self.notes else (sample, 0.0)
        half_dt = (sample.time - last.time) / 2
        scatter = abs(sample.specific_force - last.specific_force) ** 2 * _ALIASED_SHARE
        vibration = min(scatter, _SHOCK_FACTOR * usual_scatter + _LEAST_SHOCK)
        increments = (
            (sample.rate + last.rate) * half_dt,  # delta_angle
            (sample.specific_force + last.specific_force) * half_dt,  # delta_velocity
            (sample.specific_force_z + last.specific_force_z) * half_dt,  # delta_velocity_z
            abs((sample.rate - last.rate) * half_dt) ** 2,  # angle_variance
            (vibration + _SHOCK_SHARE * (scatter - vibration)) * half_dt**2,  # velocity_variance
        )
        usual_scatter += (vibration - usual_scatter) / _VIBRATION_SAMPLES
        self.append(sample.time, increments, (sample, usual_scatter))

    def between(self, start: float, end: float) -> Integrals | None:
        """Return the integrals over an interval, unless one of its ends has no sample near."""
        first = self._totals_at(start)
        last = self._totals_at(end)
        return Integrals(*map(sub, last, first)) if first and last else None

    def _totals_at(self, time: float) -> Sequence[Any] | None:
        """Return the totals up to a time, unless no sample is near it."""
        times = self.times
        index = self.index(time)
        if 0 < index < len(times):
            return self.at(time) if times[index] - times[index - 1] <= _LONGEST_HOLE else None
        if not times:
            return None
        # The time is outside the log, so the sample at that end is held.
        nearest = -1 if index else 0
        dt = time - times[nearest]
        if abs(dt) > _HELD_FOR:
            return None
        held, usual_scatter = self.notes[nearest]
        increments = (
            held.rate * dt,  # delta_angle
            held.specific_force * dt,  # delta_velocity
            held.specific_force_z * dt,  # delta_velocity_z
            0.0,  # angle_variance
            usual_scatter * dt * abs(dt),  # velocity_variance
        )
        return tuple(map(add, self.totals[nearest], increments))
