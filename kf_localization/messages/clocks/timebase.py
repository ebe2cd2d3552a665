"""The estimator's own time, and the checks for stamps that stand still or lag."""

import statistics
from collections import deque
from collections.abc import Collection

from kf_localization.health import causes
from kf_localization.health.record import Health
from kf_localization.messages.records import SECOND

CLOCK_STEP = 60 * SECOND
"""A longer leap forward is a clock being set, and not a gap in the messages."""
SMALLEST_STEP = SECOND // 20
"""A stamp that is older than the last by less is jitter, and not a clock that was set back."""
LEAP = SECOND // 5
"""A stamp that gains more than this on its arrival time is suspect."""
PATIENCE = SECOND // 2
"""How long stamps may be useless before arrival times take their place."""
PLAYBACK = 10 * SECOND
"""Stamps that are further from the receiving clock are more likely a bag's or a simulator's."""
LONGEST_LATENCY = 4.0
"""No link or driver is steadily slower; stamps that are further behind are another clock's, s."""
_BURST = 1.0
"""Messages that have queued up are read within this time, s."""
_FEWEST_CHECKS, _CHECKS_REMEMBERED = 3, 20
"""A delay counts once it has lasted through the first, and is forgotten after the second."""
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
        return min(self._medians, key=abs) if len(self._medians) >= _FEWEST_CHECKS else 0.0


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
        self._health.warn(self._name, causes.NO_STAMPS)


class Timebase:
    """Time here never steps. Stamps and arrival times are shifted to make up for their steps."""

    def __init__(self) -> None:
        self.epoch = 0
        """The shifted stamp of the estimator's time zero."""
        self.is_running = False
        self.lead = 0
        """How far shifted stamps are ahead of shifted arrival times."""
        self.backlog = 0
        """How much later than usual messages are being read, as after a stall."""
        self.shifts: tuple[int, ...] = (0,)
        """What has made up for steps back of the robot's clock, the present one first."""
        self.receiver_shift = 0
        """What makes up for steps back of the receiving clock."""
        self.has_stepped = False
        """Whether any clock has ever stepped back."""
        self.receiver_leapt = False
        """Whether the receiving clock has just been set forward, as when first synchronised."""
        self.receiver_leap = 0
        """By how much."""
        self.published = 0
        """The latest stamp that went out."""
        self._published_shift = 0
        self._last_stamp = 0
        """The shifted stamp that `published` stands for."""

    def seconds(self, stamp: int) -> float:
        """Return the estimator's time for a shifted stamp."""
        return (stamp - self.epoch) / SECOND

    def follow_receiver(self, change: int) -> float:
        """Take a change of the receiving clock, and return how many seconds really passed."""
        if 0 <= change <= CLOCK_STEP:
            return change / SECOND
        if change < -SMALLEST_STEP:
            self.receiver_shift, self.has_stepped = self.receiver_shift - change, True
        if change > CLOCK_STEP:
            self.receiver_leapt, self.receiver_leap = True, change
        return 0.0

    def publish(self, stamp: int, arrival: int, period: int) -> None:
        """Set `published` for a shifted stamp, on the clock nearest to the receiving one."""
        # After a silence of the wheels, beats have already covered most of their period.
        period, self._last_stamp = min(period, stamp - self._last_stamp), stamp
        if not self.has_stepped:
            self.published = stamp
            return
        received = arrival - self.receiver_shift
        choices = stamp, stamp - self.shifts[0], stamp - self.receiver_shift
        nearest = min(choices, key=lambda each: abs(each - received))
        # Listeners' clocks went back only as far as ours. The rest is made up at half speed.
        stepped = self.receiver_shift - self._published_shift
        earliest = self.published - stepped + max(period // 2, 1)
        self._published_shift = self.receiver_shift
        self.published = earliest if 0 < earliest - nearest < CLOCK_STEP else nearest


class StampOrder:
    """Keeps published stamps from going back, as they would when late wheels take over."""

    def __init__(self) -> None:
        self._last = self._receiver_shift = 0
        self._last_at = 0.0

    def admits(self, timebase: Timebase, now: float) -> bool:
        """Tell whether an estimate with the timebase's latest stamp may go out."""
        behind = self._last - timebase.published
        # The listeners' clock has gone back too, or these stamps will not catch up in time.
        is_another_clock = timebase.receiver_shift != self._receiver_shift or (
            behind > PLAYBACK and now - self._last_at > _BURST
        )
        if behind >= 0 and not is_another_clock:
            return False
        self._last, self._receiver_shift, self._last_at = (
            timebase.published,
            timebase.receiver_shift,
            now,
        )
        return True
