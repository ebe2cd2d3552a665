"""Notices a driver that publishes more often than it reads its encoders or works out its pose.

Its messages have fresh stamps and old values. Taken at their word, they show a robot that stands
and leaps by turns. A coarse encoder repeats too, but it then moves on by a single count, where a
slowly read one moves on by all that it has gathered.
"""

import math

from kf_localization.messages.increments import STOPPED

_SEVERAL_COUNTS = 2.5
"""A step this many times the least one is more than one count on each side."""
_LONGEST_PERIOD = 0.7
"""A reading that stays the same for longer shows a robot that stood, s."""
_HOLDS_NEEDED = 4
"""So many holds in the midst of driving are no chance."""
_MOST_FRESH_BETWEEN = 10
"""Holds that are more messages apart are stops, or slips of a driver that keeps up."""
_FRESH_TO_FORGET = 50
"""After so many new readings in a row, the driver keeps up."""
_OVERDUE = 1.5
"""A reading that stays the same for this many periods shows that the robot has stopped."""
_MEMORY = 50
"""Readings over which the period is averaged."""


class Polling:
    """Follows the readings of one driver.

    A tracker, such as lidar odometry, has no counts and never repeats a pose by chance.
    """

    def __init__(self, is_tracker: bool = False) -> None:
        self._least_step = 0.0 if is_tracker else math.inf
        self._holds_needed = 1 if is_tracker else _HOLDS_NEEDED
        self._time = self._changed_at = -math.inf
        self._was_driving = False
        self._holds = self._fresh_in_a_row = self._readings = 0
        self.is_slow = False
        """Whether the source is known to repeat its readings."""
        self.period = 0.0
        """The usual time between two new readings, s."""
        self._message_period = 0.0
        """The time between two messages, s."""

    def is_repeat(self, step: float, time: float) -> bool:
        """Take how far a reading is from the last, m; tell whether it is only that one again."""
        dt, self._time = time - self._time, time
        age = time - self._changed_at
        if step == 0:
            self._fresh_in_a_row, self._message_period = 0, dt
            return self.is_slow and age < _OVERDUE * self.period

        self._changed_at = time
        self._fresh_in_a_row += 1
        if step < self._least_step:
            self._least_step = step
        was_driving = self._was_driving
        self._was_driving = step > _SEVERAL_COUNTS * self._least_step and step > STOPPED * age
        if self._fresh_in_a_row > (_FRESH_TO_FORGET if self.is_slow else _MOST_FRESH_BETWEEN):
            self.forget()
        elif was_driving and self._was_driving and age < _LONGEST_PERIOD:
            self._note_interval(age)
        elif not self.is_slow:
            self.forget()
        return False

    def interval(self, dt: float) -> float:
        """Return the time between two different readings whose stamps are `dt` seconds apart."""
        # A reading waits for the next message, so its stamp is late by up to one of those.
        is_on_time = self.is_slow and dt < self.period + self._message_period
        return self.period if is_on_time else dt

    def forget(self) -> None:
        """Take the source to keep up, until it shows otherwise."""
        self._holds, self._readings, self.is_slow = 0, 0, False

    def _note_interval(self, interval: float) -> None:
        if self.is_slow:  # Lost messages and short stops must not stretch the period.
            interval = min(interval, 2 * self.period)
        self._readings = min(self._readings + 1, _MEMORY)
        self.period += (interval - self.period) / self._readings
        self._holds += self._fresh_in_a_row == 1
        self.is_slow = self._holds >= self._holds_needed
