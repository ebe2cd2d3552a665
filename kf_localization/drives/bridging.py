"""Carries the wheels on between the readings of a driver that repeats them."""

import math
from collections.abc import Sequence
from dataclasses import replace

from kf_localization.drives.base import WheelTick
from kf_localization.messages.polling import Polling

_SHORTEST_CARRIED = 0.075
"""Readings that come more often fall into each of the filter's steps of 0.1 s, jitter and all.

Their travel then needs no prediction, and only their speed is carried on, s.
"""


class Bridge:
    """Predicts a tick for each repeat, and takes that travel off the next real reading.

    The total travel is thus the counted one, while the output keeps the rate of the messages.
    """

    def __init__(self) -> None:
        self.polling = Polling()
        self._reading: WheelTick | None = None
        """The last real one, if there is motion to carry on."""
        self._time = 0.0
        """Of the last tick, real or predicted."""
        self._advanced: Sequence[float] = ()
        """The travel predicted since the last reading, m."""
        self._columns: list[_Column] = []

    def predicted(self, step: float, time: float) -> WheelTick | None:
        """Take how far a message is from the last, m; return a tick if it is a mere repeat."""
        if not self.polling.is_repeat(step, time) or (reading := self._reading) is None:
            return None
        dt, self._time = time - self._time, time
        age = time - reading.time
        carried_for = dt if self.polling.period > _SHORTEST_CARRIED else 0.0
        travel = [column.speed_at(age - dt / 2) * carried_for for column in self._columns]
        before = self._advanced or [0.0] * len(travel)
        self._advanced = [total + each for total, each in zip(before, travel, strict=True)]
        speed = [column.speed_at(age) for column in self._columns]
        return replace(reading, time=time, travel=travel, speed=speed, sampled=True)

    def settle(self, tick: WheelTick, dt: float) -> None:
        """Fit a real reading, `dt` seconds after the last, to the ticks that were predicted."""
        polling, counted = self.polling, tick.travel
        if not (polling.is_slow or self._reading):
            return
        is_counted = not tick.sampled
        if self._advanced:
            tick.travel = [a - b for a, b in zip(counted, self._advanced, strict=True)]
            tick.sampled = True  # This travel holds a correction, so it does not show the speed.
        self._reading, self._time, self._advanced = None, tick.time, ()
        if not (is_counted and dt):
            self._columns = []
        elif not any(counted):
            tick.speed, self._columns = counted, []
        else:
            interval = self._interval(counted, dt)
            self._columns = self._columns or [_Column() for _ in counted]
            for column, travel in zip(self._columns, counted, strict=True):
                column.note(travel, interval)
            tick.speed = [column.speed_at(0.0) for column in self._columns]
            tick.sampled = tick.sampled or interval != dt
            self._reading = replace(tick) if polling.is_slow else None

    def _interval(self, counted: Sequence[float], dt: float) -> float:
        """Return the time that a travel took: by the stamps or the period, as the speed shows."""
        by_period = self.polling.interval(dt)
        expected = math.hypot(*(column.speed_at(dt / 2) for column in self._columns))
        if not expected:
            return by_period
        shortest, longest = sorted((dt, by_period))
        return min(max(math.hypot(*counted) / expected, shortest), longest)


class _Column:
    """The speed of one column of the kinematics, by its latest readings."""

    def __init__(self) -> None:
        self._mean_speed = self._interval = self._last_acceleration = self._acceleration = 0.0

    def note(self, travel: float, interval: float) -> None:
        """Take the travel between two readings, m, and the time between them, s."""
        mean_speed = travel / interval
        acceleration = (mean_speed - self._mean_speed) / interval if self._interval else 0.0
        # Only what two intervals agree on is carried on, so that noise and jolts are not.
        agree = acceleration * self._last_acceleration > 0
        self._acceleration = min(acceleration, self._last_acceleration, key=abs) if agree else 0.0
        self._mean_speed, self._interval = mean_speed, interval
        self._last_acceleration = acceleration

    def speed_at(self, age: float) -> float:
        """Return the speed `age` seconds after the last reading, m/s. Braking ends at rest."""
        speed = self._mean_speed + self._acceleration * (self._interval / 2 + age)
        return speed if speed * self._mean_speed > 0 else 0.0
