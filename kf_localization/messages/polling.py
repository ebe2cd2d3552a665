"""Notices a driver that publishes more often than it reads its encoders or works out its pose.

Its messages have fresh stamps and old values. Taken at their word, they show a robot that stands
and leaps by turns. A coarse encoder repeats too, but it then moves on by a single count, where a
slowly read one moves on by all that it has gathered.

A reading is *fresh* if it differs from the last. A *hold* is a run of unchanged readings between
two fresh ones.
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
"""After so many fresh readings in a row, a driver that was slow keeps up."""
_OVERDUE = 1.5
"""A reading that stays the same for this many periods shows that the robot has stopped."""
_INTERVALS_AVERAGED = 50
"""The period is averaged over about this many intervals, which smooths the stamps' jitter."""


class Polling:
    """Tells which of one driver's readings are mere repeats, and learns how often it reads.

    A tracker, such as lidar odometry, has no counts and never repeats a pose by chance.
    """

    def __init__(self, is_tracker: bool = False) -> None:
        self._least_step = 0.0 if is_tracker else math.inf
        """The shortest step so far, which stands for one count, m."""
        self._holds_needed = 1 if is_tracker else _HOLDS_NEEDED
        self._last_message_at = -math.inf
        self._last_fresh_at = -math.inf
        self._was_driving = False
        """Whether the last fresh reading was several counts on, at more than a standstill."""
        self._holds = 0
        """How many holds have been seen in the midst of driving."""
        self._fresh_in_a_row = 0
        self._intervals = 0
        """How many intervals the period is the mean of."""
        self._message_period = 0.0
        """The time between two messages, s."""
        self.is_slow = False
        """Whether the source is known to repeat its readings."""
        self.period = 0.0
        """The usual time between two fresh readings, s."""

    def is_repeat(self, step: float, time: float) -> bool:
        """Take how far a reading is from the last, m; tell whether it is only that one again."""
        dt = time - self._last_message_at
        self._last_message_at = time
        since_fresh = time - self._last_fresh_at
        if step == 0:
            self._fresh_in_a_row = 0
            self._message_period = dt
            return self.is_slow and since_fresh < _OVERDUE * self.period

        self._last_fresh_at = time
        self._fresh_in_a_row += 1
        if step < self._least_step:
            self._least_step = step
        is_driving = step > _SEVERAL_COUNTS * self._least_step and step > STOPPED * since_fresh
        drove_throughout = self._was_driving and is_driving and since_fresh < _LONGEST_PERIOD
        self._was_driving = is_driving
        most_fresh = _FRESH_TO_FORGET if self.is_slow else _MOST_FRESH_BETWEEN
        if self._fresh_in_a_row > most_fresh:
            self.forget()
        elif drove_throughout:
            self._note_interval(since_fresh)
        elif not self.is_slow:
            self.forget()
        return False

    def interval(self, dt: float) -> float:
        """Return the time between two fresh readings whose stamps are `dt` seconds apart."""
        # A reading waits for the next message, so its stamp is late by up to one of those.
        is_on_time = self.is_slow and dt < self.period + self._message_period
        return self.period if is_on_time else dt

    def forget(self) -> None:
        """Take the source to keep up, until it shows otherwise."""
        self._holds = 0
        self._intervals = 0
        self.is_slow = False

    def _note_interval(self, interval: float) -> None:
        """Add the time between two fresh readings to the period's running mean, s."""
        if self.is_slow:  # Lost messages and short stops must not stretch the period.
            interval = min(interval, 2 * self.period)
        self._intervals = min(self._intervals + 1, _INTERVALS_AVERAGED)
        self.period += (interval - self.period) / self._intervals
        ends_a_hold = self._fresh_in_a_row == 1
        if ends_a_hold:
            self._holds += 1
        self.is_slow = self._holds >= self._holds_needed
