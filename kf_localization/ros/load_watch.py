"""Notices when this process is itself why messages seem late or missing."""

import math
import time

from kf_localization.health import causes
from kf_localization.health.notice import Notice
from kf_localization.health.record import FILTER, Health

_STALL = 1.0
"""The node runs several times a second even when idle, so a longer pause was not its choice, s."""
_CATCH_UP = 2.0
"""The drivers stay excused for this long, while the messages that queued up are read, s."""
_NOTABLE_BACKLOG = 0.15
"""A message that waits longer in the node could be taken for one from a clock that is off, s."""
_LOAD_WINDOW = 1.0
"""The load is judged over this long, s."""
_MOSTLY = 0.5
"""A node that is behind for this share of a window is overloaded; less is a passing delay."""
_SATURATED = 0.9
"""This share of a core is about all that one Python thread can use."""
_STARVED = 0.6
"""A node that is behind, yet has less of a core than this, is kept from running by others."""


class LoadWatch:
    """Watches this process's pauses, backlog and share of a core.

    Call `note` whenever the node gets to run. All times are wall time, since the computer is no
    faster when a simulator's clock is.
    """

    def __init__(self, health: Health) -> None:
        self._health = health
        self._ran_at: float | None = None
        self._excused_until = -math.inf
        self._clock_speed = 1.0
        """Seconds of the receiving clock in a second of wall time, but at least 1."""
        self._begin_window(time.monotonic())

    def note(self) -> None:
        """Excuse the drivers while the node is behind, and warn if that lasts."""
        now, health = time.monotonic(), self._health
        pause = 0.0 if self._ran_at is None else now - self._ran_at
        self._ran_at = now
        is_behind = health.backlog() * self._clock_speed > _NOTABLE_BACKLOG
        if is_behind:
            self._time_behind += pause
        if pause > _STALL:
            self._take_blame(causes.NODE_STALLED.about(pause=pause), now)
            self._begin_window(now)
        elif now - self._window_start > _LOAD_WINDOW:
            self._judge_window(now)
            self._begin_window(now)
        health.is_excused = is_behind or now < self._excused_until

    def _begin_window(self, now: float) -> None:
        self._window_start, self._cpu_at_start = now, time.thread_time()
        self._clock_at_start, self._time_behind = self._health.now, 0.0
        self._received_at_start = {name: e.received for name, e in self._health.inputs.items()}

    def _judge_window(self, now: float) -> None:
        elapsed = now - self._window_start
        share = (time.thread_time() - self._cpu_at_start) / elapsed
        self._clock_speed = max((self._health.now - self._clock_at_start) / elapsed, 1.0)
        if share > _SATURATED or self._time_behind > _MOSTLY * elapsed:
            notice = causes.NODE_STARVED if share < _STARVED else causes.NODE_OVERLOADED
            self._take_blame(notice.about(share=share, busiest=self._busiest_input()), now)

    def _busiest_input(self) -> str:
        inputs, before = self._health.inputs, self._received_at_start
        return max(inputs, key=lambda name: inputs[name].received - before[name])

    def _take_blame(self, notice: Notice, now: float) -> None:
        self._health.warn(FILTER, notice)
        self._excused_until = now + _CATCH_UP
        for record in self._health.inputs.values():
            record.delays.clear()
