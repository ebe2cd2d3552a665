"""Running integrals of an IMU's readings, so that any recent interval can be read."""

from bisect import bisect_left
from dataclasses import dataclass
from typing import NamedTuple

from kf_localization.models.spatial import Vector

_MAX_SAMPLES = 20_000
_HELD_FOR = 0.25
"""The first and the last sample stand for this long, and no longer hole is bridged, s."""
_ALIASED = 0.25
"""The share of a vibration's variance that is error. An IMU filters before it samples."""
_SHOCK = 9.0
"""A squared step between samples that is this many times the usual one is no vibration."""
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


class Totals(NamedTuple):
    """Integrals over time, with the variances on each axis that the samples' scatter gives."""

    angle: complex
    push: complex
    lift: float
    angle_variance: float
    push_variance: float

    def since(self, earlier: 'Totals') -> 'Totals':
        """Return the integrals over the interval between the two."""
        return Totals(
            self[0] - earlier[0],
            self[1] - earlier[1],
            self[2] - earlier[2],
            self[3] - earlier[3],
            self[4] - earlier[4],
        )


_Row = tuple[complex, complex, float, float, float, float, InertialSample]
"""The totals, the usual squared step of the force, and the sample. Plain, as they are many."""


class InertialLog:
    """Takes samples in any order."""

    def __init__(self) -> None:
        self._times: list[float] = []
        self._rows: list[_Row] = []

    @property
    def latest(self) -> InertialSample:
        """The newest sample."""
        return self._rows[-1][6]

    @property
    def shows_rocking(self) -> bool:
        """Whether the rates about x and y are measured, and not filled in."""
        return self._rows[-1][3] > 0 or self.latest.rate != 0

    @property
    def shows_motion(self) -> bool:
        """Whether the force is an accelerometer's, and not gravity's alone or a constant."""
        return self._rows[-1][4] > 0 and not self.latest.gravity_only

    @property
    def rate_variance(self) -> float:
        """Of one sample's rates, by their scatter of late."""
        first, last, count = self._rows[0], self._rows[-1], len(self._rows) - 1
        return (last[3] - first[3]) * count / (last[6].time - first[6].time) ** 2 if count else 0.0

    def add(self, sample: InertialSample) -> float:
        """Insert a sample; return the time from which the integrals have changed."""
        times, rows, time = self._times, self._rows, sample.time
        if not times or time <= times[-1]:
            return self._insert(sample)
        angle, push, lift, angle_variance, push_variance, usual, last = rows[-1]
        half = (time - last.time) / 2
        step, limit = abs(sample.force - last.force) ** 2 * _ALIASED, _SHOCK * usual + 0.02
        vibration = step if step < limit else limit
        times.append(time)
        rows.append(
            (
                angle + (sample.rate + last.rate) * half,
                push + (sample.force + last.force) * half,
                lift + (sample.lift + last.lift) * half,
                angle_variance + abs((sample.rate - last.rate) * half) ** 2,
                push_variance + (vibration + _MISSED_OF_A_SHOCK * (step - vibration)) * half**2,
                usual + (vibration - usual) / 20,
                sample,
            )
        )
        if len(times) > _MAX_SAMPLES:
            del times[: _MAX_SAMPLES // 2], rows[: _MAX_SAMPLES // 2]
        return last.time

    def _insert(self, sample: InertialSample) -> float:
        times, rows = self._times, self._rows
        index = bisect_left(times, sample.time)
        if index < len(times) and times[index] == sample.time:
            return times[-1]
        later = [row[6] for row in rows[index:]]
        del times[index:], rows[index:]
        if index:
            changed_from = self.add(sample)
        else:
            changed_from = sample.time - _HELD_FOR
            times.append(sample.time)
            rows.append((0j, 0j, 0.0, 0.0, 0.0, 0.0, sample))
        for each in later:
            self.add(each)
        return changed_from

    def totals(self, time: float) -> Totals | None:
        """Return the integrals up to a time, unless there is no sample near it."""
        times = self._times
        index = bisect_left(times, time)
        if 0 < index < len(times):
            interval = times[index] - times[index - 1]
            if interval > 2 * _HELD_FOR:
                return None
            a, b = self._rows[index - 1], self._rows[index]
            share = (time - times[index - 1]) / interval
            return Totals(
                a[0] + share * (b[0] - a[0]),
                a[1] + share * (b[1] - a[1]),
                a[2] + share * (b[2] - a[2]),
                a[3] + share * (b[3] - a[3]),
                a[4] + share * (b[4] - a[4]),
            )
        if not times:
            return None
        angle, push, lift, angle_variance, push_variance, usual, held = self._rows[index and -1]
        if abs(dt := time - held.time) > _HELD_FOR:
            return None
        return Totals(
            angle + held.rate * dt,
            push + held.force * dt,
            lift + held.lift * dt,
            angle_variance,
            push_variance + usual * dt * abs(dt),
        )

    def forget_before(self, time: float) -> None:
        """Drop what no interval from `time` on needs."""
        count = max(bisect_left(self._times, time) - 1, 0)
        del self._times[:count], self._rows[:count]
