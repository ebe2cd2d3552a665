"""Running integrals of an IMU's readings, so that any recent interval can be read."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import add, sub
from typing import Any, NamedTuple

from kf_localization.models.spatial import Vector
from kf_localization.models.totals import RunningTotals

_HELD_FOR = 0.25
"""The first and the last sample stand for this long, and no longer hole is bridged, s."""
_ALIASED = 0.25
"""The share of a vibration's variance that is error. An IMU filters before it samples."""
_SHOCK, _LEAST_SHOCK = 9.0, 0.02
"""A squared step of the force beyond this many usual ones plus this, (m/s^2)^2, is a shock."""
_VIBRATION_SAMPLES = 20
"""Over which the usual step is averaged."""
_MISSED_OF_A_SHOCK = 0.08
"""As a share of the variance that it would add as noise."""


@dataclass(slots=True)
class InertialSample:
    """In the base frame, by the mounting as it is given."""

    time: float
    rate: complex
    """About x and y, rad/s."""
    force: complex
    """The specific force along x and y, and in `lift` along z, m/s^2."""
    lift: float
    place: Vector
    """Of the IMU on the robot, m."""
    gravity_only: bool = False
    """Whether the force was worked out from an orientation, and so shows no motion."""


class Integrals(NamedTuple):
    """Integrals over time, with the variances on each axis that the samples' scatter gives."""

    angle: complex
    push: complex
    lift: float
    angle_variance: float
    push_variance: float


class InertialLog(RunningTotals[tuple[InertialSample, float]]):
    """Takes samples in any order. Each is noted with the usual squared step of the force."""

    @property
    def latest(self) -> InertialSample:
        """The newest sample."""
        return self.notes[-1][0]

    def place_at(self, time: float) -> Vector:
        """Return where on the robot the IMU was taken to be at a time, m."""
        return self.notes[self.row_at(time)][0].place

    def shows_rocking(self, time: float) -> bool:
        """Tell whether the rates about x and y were measured by a time, and not filled in."""
        row = self.row_at(time)
        return bool(self.totals[row][3] or self.notes[row][0].rate)

    def shows_motion(self, time: float) -> bool:
        """Tell whether the force was an accelerometer's, and not gravity's alone or a constant."""
        row = self.row_at(time)
        return self.totals[row][4] > 0 and not self.notes[row][0].gravity_only

    @property
    def rate_variance(self) -> float:
        """Of one sample's rates, by their scatter of late."""
        count, gained = len(self.times) - 1, self.totals[-1][3] - self.totals[0][3]
        return gained * count / (self.times[-1] - self.times[0]) ** 2 if count else 0.0

    def add(self, sample: InertialSample) -> float:
        """Insert a sample; return the time from which the integrals have changed."""
        if (later := self.take_back(sample.time)) is None:
            return self.times[-1]
        changed_from = self.times[-1] if self.times else sample.time - _HELD_FOR
        self._append(sample)
        for each, _ in later:
            self._append(each)
        return changed_from

    def _append(self, sample: InertialSample) -> None:
        last, usual = self.notes[-1] if self.notes else (sample, 0.0)
        half = (sample.time - last.time) / 2
        step = abs(sample.force - last.force) ** 2 * _ALIASED
        vibration = min(step, _SHOCK * usual + _LEAST_SHOCK)
        increments = (
            (sample.rate + last.rate) * half,
            (sample.force + last.force) * half,
            (sample.lift + last.lift) * half,
            abs((sample.rate - last.rate) * half) ** 2,
            (vibration + _MISSED_OF_A_SHOCK * (step - vibration)) * half**2,
        )
        usual += (vibration - usual) / _VIBRATION_SAMPLES
        self.append(sample.time, increments, (sample, usual))

    def between(self, start: float, end: float) -> Integrals | None:
        """Return the integrals over an interval, unless one of its ends has no sample near."""
        first, last = self._up_to(start), self._up_to(end)
        return Integrals._make(map(sub, last, first)) if first and last else None

    def _up_to(self, time: float) -> Sequence[Any]:
        times, index = self.times, self.index(time)
        if 0 < index < len(times):
            return self.at(time) if times[index] - times[index - 1] <= 2 * _HELD_FOR else ()
        nearest = -1 if index else 0
        if not times or abs(dt := time - times[nearest]) > _HELD_FOR:
            return ()
        held, usual = self.notes[nearest]
        beyond = held.rate * dt, held.force * dt, held.lift * dt, 0.0, usual * dt * abs(dt)
        return tuple(map(add, self.totals[nearest], beyond))
