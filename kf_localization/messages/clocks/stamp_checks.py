"""The checks that the reference and the followers share: stamps that stand still, or that lag."""

import statistics
from collections import deque
from collections.abc import Collection

from kf_localization.health import causes
from kf_localization.health.record import Health
from kf_localization.messages.clocks.timebase import PATIENCE

_FEWEST_DELAYS = 5
"""A median of fewer delays is no ground for a warning."""
_FEWEST_CHECKS = 3
"""A delay counts once it has lasted through this many checks, which come once a second."""
_CHECKS_REMEMBERED = 20
"""A moment at which an input was on time speaks for its clock through this many checks."""


class SteadyDelay:
    """Finds the part of an input's delay that lasts, which is the offset of its clock.

    A link that stalls is on time now and then, and a clock that is off never is. So the steady
    delay is the median that lies nearest to zero, among those of the last 20 checks.
    """

    def __init__(self) -> None:
        self._medians: deque[float] = deque(maxlen=_CHECKS_REMEMBERED)

    def update(self, delays: Collection[float]) -> float:
        """Take the recent delays once a second; return the steady one, or 0 if unknown, s."""
        if len(delays) < _FEWEST_DELAYS:
            return 0.0
        self._medians.append(statistics.median(delays))
        if len(self._medians) < _FEWEST_CHECKS:
            return 0.0
        return min(self._medians, key=abs)


class FrozenStamps:
    """Notices a driver that does not stamp its messages, or stamps them all alike."""

    def __init__(self, name: str, health: Health) -> None:
        self._name = name
        self._health = health
        self.last_raw: int | None = None
        """The latest raw stamp; None before the first message."""
        self._changed_at = 0
        """The arrival of the first message that had that stamp."""

    def are_frozen(self, raw: int, arrival: int) -> bool:
        """Take a raw stamp, and tell whether it has been the same for too long."""
        if raw != self.last_raw:
            self.last_raw = raw
            self._changed_at = arrival
            return False
        return arrival - self._changed_at > PATIENCE

    def warn(self) -> None:
        """Say that arrival times are used."""
        self._health.warn(self._name, causes.NO_STAMPS)
