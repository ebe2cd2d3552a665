"""Carries the wheels on between the readings of a driver that repeats them.

`messages/polling.py` tells which messages are such repeats.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from kf_localization.drives.base import WheelTick
from kf_localization.messages.polling import Polling

_SHORTEST_CARRIED = 0.075
"""The shortest period of readings for which travel is predicted, and not only the speed, s.

Readings that come more often fall into each of the filter's steps of 0.1 s, jitter and all.
"""


class Bridge:
    """Predicts a tick for each repeat, and takes that travel off the next fresh reading.

    The total travel is thus the counted one, while the output keeps the rate of the messages.
    """

    def __init__(self) -> None:
        self.polling = Polling()
        self._reading: WheelTick | None = None
        """The tick of the last fresh reading, if there is motion to carry on."""
        self._last_tick_at = 0.0
        """The time of the last tick, read or predicted, s."""
        self._predicted_travel: Sequence[float] = ()
        """Each column's travel that has been predicted since the last reading, m."""
        self._trends: list[_SpeedTrend] = []
        """Each column's speed; none while the wheels stand or are not counted."""

    def predicted(self, step: float, time: float) -> WheelTick | None:
        """Take how far a message is from the last, m; return a tick if it is a mere repeat."""
        is_repeat = self.polling.is_repeat(step, time)
        if not is_repeat or self._reading is None:
            return None
        dt = time - self._last_tick_at
        self._last_tick_at = time
        age = time - self._reading.time
        carried_for = dt if self.polling.period > _SHORTEST_CARRIED else 0.0
        # The speed in the middle of the interval gives the travel of a steady acceleration.
        travel = [trend.speed_at(age - dt / 2) * carried_for for trend in self._trends]
        speed = [trend.speed_at(age) for trend in self._trends]
        so_far = self._predicted_travel or [0.0] * len(travel)
        self._predicted_travel = [a + b for a, b in zip(so_far, travel, strict=True)]
        return replace(self._reading, time=time, travel=travel, speed=speed, sampled=True)

    def settle(self, tick: WheelTick, dt: float) -> None:
        """Change a reading's tick, `dt` seconds after the last, to fit the predicted ones."""
        if not (self.polling.is_slow or self._reading):
            return
        counted = tick.travel
        was_counted = not tick.sampled
        if self._predicted_travel:
            tick.travel = [a - b for a, b in zip(counted, self._predicted_travel, strict=True)]
            tick.sampled = True  # This travel holds a correction, so it does not show the speed.
        self._reading = None
        self._last_tick_at = tick.time
        self._predicted_travel = ()

        if not (was_counted and dt):
            self._trends = []
        elif not any(counted):
            self._trends = []
            tick.speed = counted  # The wheels stand, whatever speed the driver has left in place.
        else:
            self._follow_speed(tick, counted, dt)

    def _follow_speed(self, tick: WheelTick, counted: Sequence[float], dt: float) -> None:
        """Renew the trends by the counted travel, and give the tick their speed."""
        interval = self._interval(counted, dt)
        if not self._trends:
            self._trends = [_SpeedTrend() for _ in counted]
        for trend, travel in zip(self._trends, counted, strict=True):
            trend.note(travel, interval)
        tick.speed = [trend.speed_at(0.0) for trend in self._trends]
        if interval != dt:
            tick.sampled = True
        if self.polling.is_slow:
            self._reading = replace(tick)  # This is a copy, since the reader changes the tick.

    def _interval(self, counted: Sequence[float], dt: float) -> float:
        """Return the time that a travel took, s.

        It lies between the stamps' difference and the driver's period, as near as it can to the
        time that the expected speed would need.
        """
        by_period = self.polling.interval(dt)
        expected_speed = math.hypot(*(trend.speed_at(dt / 2) for trend in self._trends))
        if not expected_speed:
            return by_period
        by_speed = math.hypot(*counted) / expected_speed
        shortest, longest = sorted((dt, by_period))
        return min(max(by_speed, shortest), longest)


class _SpeedTrend:
    """Extrapolates one column's speed from its latest readings, at a constant acceleration.

    The mean speed over the last interval T holds at that interval's middle, so

        speed(age) = mean speed + acceleration (T / 2 + age)
    """

    def __init__(self) -> None:
        self._mean_speed = 0.0
        self._interval = 0.0
        self._last_seen_acceleration = 0.0
        self._acceleration = 0.0
        """The acceleration that is carried on, m/s^2."""

    def note(self, travel: float, interval: float) -> None:
        """Take the travel between two readings, m, and the time between them, s."""
        mean_speed = travel / interval
        seen = (mean_speed - self._mean_speed) / interval if self._interval else 0.0
        # Only what two intervals agree on is carried on, so that noise and jolts are not (minmod).
        signs_agree = seen * self._last_seen_acceleration > 0
        if signs_agree:
            self._acceleration = min(seen, self._last_seen_acceleration, key=abs)
        else:
            self._acceleration = 0.0
        self._last_seen_acceleration = seen
        self._mean_speed = mean_speed
        self._interval = interval

    def speed_at(self, age: float) -> float:
        """Return the speed `age` seconds after the last reading, m/s. Braking ends at rest."""
        speed = self._mean_speed + self._acceleration * (self._interval / 2 + age)
        return speed if speed * self._mean_speed > 0 else 0.0
