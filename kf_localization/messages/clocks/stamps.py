"""What the clocks share: their limits, and the checks for stamps that stand still or lag."""

import statistics
from collections import deque
from collections.abc import Collection

from kf_localization.estimator.health import Health
from kf_localization.messages.records import SECOND

CLOCK_STEP = 60 * SECOND
"""A longer leap forward is a clock being set, and not a gap in the messages."""
SMALLEST_STEP = SECOND // 20
"""A stamp that is older than the last by less is jitter, and not a clock that was set back."""
LEAP = SECOND // 5
"""A stamp that gains more than this on its arrival time is suspect."""
PATIENCE = SECOND // 2
"""How long stamps may be useless before arrival times take their place."""
_CHECKS_REMEMBERED = 20
_LEAST_DELAYS = 5
"""A median of fewer delays is no ground for a warning."""


class SteadyDelay:
    """Tells a clock that is off from a link that stalls: only the first is never on time."""

    def __init__(self) -> None:
        self._medians: deque[float] = deque(maxlen=_CHECKS_REMEMBERED)

    def of(self, delays: Collection[float]) -> float:
        """Take the recent delays once a second; return the part of them that has lasted, s."""
        if len(delays) < _LEAST_DELAYS:
            return 0.0
        self._medians.append(statistics.median(delays))
        return min(self._medians, key=abs)


class FrozenStamps:
    """Notices a driver that does not stamp its messages, or stamps them all alike."""

    def __init__(self, name: str, health: Health) -> None:
        self._name, self._health = name, health
        self.last: int | None = None
        self._since = 0

    def are_frozen(self, stamp: int, arrival: int) -> bool:
        """Take a stamp, and tell whether it has been the same for too long."""
        if stamp != self.last:
            self.last, self._since = stamp, arrival
        return arrival - self._since > PATIENCE

    def warn(self) -> None:
        """Say that arrival times are used."""
        text = 'stamps are zero or do not advance, so arrival times are used'
        self._health.warn(self._name, 'no stamp', f'{text}. Have the driver stamp its messages')
