"""Keeps track of the intervals in which the wheels sent nothing."""

import math
from typing import NamedTuple

from kf_localization.drives.base import WheelTick
from kf_localization.estimator.timeline import SAME_TIME
from kf_localization.motion.unheard.gap import Gap
from kf_localization.motion.unheard.last_wheel_state import LastWheelState
from kf_localization.motion.wheel_log import WheelLog


class Span(NamedTuple):
    """The first part of an interval, throughout which the wheels are either heard or silent."""

    end: float
    is_silent: bool
    ended_gap: Gap | None = None
    """The gap that ends with the span, if one does."""


class Silences:
    """Passes the ticks on to the wheels' log, and notes the gaps between them.

    A silence that is still within the filter's history leaves no trace, since the late ticks
    replace the coasting. One that began before that cannot be taken back, and becomes a `Gap`. It
    is *open* while late ticks are filling it, until one is newer than what is final.
    """

    def __init__(self, wheels: WheelLog, has_spoken: bool) -> None:
        """Begin with an open gap, unless the wheels have sent a tick for the log's start."""
        self._wheels = wheels
        self._has_spoken = has_spoken
        self._gaps: list[Gap] = []
        self._open_since = math.inf if has_spoken else wheels.times[-1]
        """The start of the open gap. It is infinite if there is none."""
        self._is_counted = has_spoken
        """Whether every tick in the open gap has been counted."""
        self._before_open_gap = wheels.last_wheel_state()

    def add(self, tick: WheelTick, final_until: float) -> float:
        """Log a tick; return the time from which the filter must run again, or infinity.

        The filter cannot go back beyond `final_until`.
        """
        wheels = self._wheels
        last_time = wheels.times[-1]
        if tick.time <= last_time:
            return math.inf
        if self._open_since == math.inf:
            if last_time >= final_until - SAME_TIME:  # The usual case: nothing final is touched.
                wheels.add(tick)
                return last_time
            self._before_open_gap = wheels.last_wheel_state()
        wheels.add(tick)
        self._open_since = min(self._open_since, last_time)
        if tick.sampled or tick.guessed:
            self._is_counted = False
        if tick.time <= final_until:
            return math.inf
        self._close_gap(tick.time)
        return tick.time - SAME_TIME

    def _close_gap(self, end: float) -> None:
        start = self._open_since
        if self._has_spoken:
            counts = self._wheels.between(start, end)
            path = self._wheels.path(start, end)
        else:  # A first tick has nothing to count from.
            counts = self._wheels.standing
            path = counts.twist
        self._gaps.append(Gap(start, end, counts, path, self._is_counted, self._before_open_gap))
        self._open_since = math.inf
        self._is_counted = True
        self._has_spoken = True

    def first_span(self, start: float, end: float) -> Span:
        """Return how far from `start` towards `end` the wheels stay heard, or stay silent."""
        for gap in self._gaps:
            if start < gap.end - SAME_TIME:  # This is the first gap that is not over.
                if start < gap.start - SAME_TIME:
                    return Span(min(end, gap.start), is_silent=False)
                if end > gap.end - SAME_TIME:
                    return Span(min(end, gap.end), is_silent=True, ended_gap=gap)
                return Span(end, is_silent=True)
        heard_until = min(self._open_since, self._wheels.times[-1])
        if start >= heard_until - SAME_TIME:
            return Span(end, is_silent=True)
        if end < heard_until + SAME_TIME:
            return Span(end, is_silent=False)
        return Span(heard_until, is_silent=False)

    def wheel_state_before(self, time: float) -> LastWheelState:
        """Return what the wheels showed before the silence that begins at a time."""
        for gap in self._gaps:
            if time < gap.end - SAME_TIME:
                return gap.last_wheel_state
        is_open = self._open_since < math.inf
        return self._before_open_gap if is_open else self._wheels.last_wheel_state()

    def forget_before(self, time: float) -> None:
        """Drop what no interval from `time` on needs."""
        while self._gaps and self._gaps[0].end < time:
            del self._gaps[0]
        self._wheels.forget_before(min(time, self._open_since))
