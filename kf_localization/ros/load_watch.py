"""Notices when this process is itself why messages seem late or missing."""

import time

from kf_localization.health import causes
from kf_localization.health.outcome import Notice
from kf_localization.health.record import FILTER, Health

_STALL = 1.0
"""The node runs several times a second even when idle, so a longer pause was not its choice, s."""
_CATCH_UP = 2.0
"""For the messages that queued up meanwhile to be read, s."""
_SATURATED = 0.9
"""Of a core, which is all that one Python thread can use."""
_LOAD_WINDOW = 1.0


class LoadWatch:
    """Call `note` whenever the node gets to run."""

    def __init__(self, health: Health) -> None:
        self._health = health
        self._ran_at: float | None = None
        self._window_start, self._cpu_at_start = time.monotonic(), time.thread_time()

    def note(self) -> None:
        """Excuse the drivers if the node was stalled, or has no time to spare."""
        now = time.monotonic()
        pause, self._ran_at = now - (self._ran_at or now), now
        if pause > _STALL:
            self._take_blame(causes.NODE_STALLED.about(pause=pause), pause)
        elif (elapsed := now - self._window_start) > _LOAD_WINDOW:
            cpu = time.thread_time()
            if cpu - self._cpu_at_start > _SATURATED * elapsed:
                self._take_blame(causes.NODE_OVERLOADED, 0.0)
            self._window_start, self._cpu_at_start = now, cpu

    def _take_blame(self, notice: Notice, pause: float) -> None:
        health = self._health
        health.warn(FILTER, notice)
        health.excused_until = max(health.excused_until, health.now + pause + _CATCH_UP)
        for record in health.inputs.values():
            record.delays.clear()
