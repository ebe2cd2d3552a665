"""Puts a sensor's stamps on the timebase, and drops repeats."""

from collections import deque
from collections.abc import Hashable

from kf_localization.health import causes
from kf_localization.health.record import Health
from kf_localization.messages.clocks.timebase import (
    LEAP,
    LONGEST_LATENCY,
    PATIENCE,
    FrozenStamps,
    SteadyDelay,
    Timebase,
)
from kf_localization.messages.records import SECOND

_REMEMBERED_KEYS = 1024
_FAR_AHEAD = SECOND
"""A stamp this far in the future is believed only as part of a steady run."""
_STEADY_GAP = 3 * SECOND // 2
_NOTABLE_LEAD = 0.15
"""No latency explains stamps that are ahead of the timebase by more, s."""
_NOTABLE_LAG = 0.4
"""Of `history`; a longer delay is near to losing messages."""


class FollowerClock:
    """One for each sensor."""

    def __init__(
        self, name: str, offset: float, history: float, timebase: Timebase, health: Health
    ) -> None:
        self._name, self._offset, self._history = name, offset, history
        self._timebase, self._health = timebase, health
        self._correction = round(offset * SECOND)
        self._stale = round(max(LONGEST_LATENCY, 2 * history) * SECOND)
        self._frozen, self._delay = FrozenStamps(name, health), SteadyDelay()
        self._seen: set[Hashable] = set()
        self._order: deque[Hashable] = deque()
        self._believed = self._believed_at = -(2**62)
        """The last stamp that was used as it came, and when it came."""
        self._shift = 0
        self._record: object = None
        self._stale_since: int | None = None

    def accept(self, raw: int, arrival: int, record: object, key: Hashable) -> int | None:
        """Return the shifted stamp to use, or None. Messages with equal `key`s count once."""
        now = arrival + self._timebase.lead
        previous, self._record = self._record, record
        # A frozen stamp on an unchanged message is a repeat, and not a driver that cannot stamp.
        if (self._frozen.are_frozen(raw, now) and repr(record) != repr(previous)) or raw <= 0:
            self._frozen.warn()
            return now
        if self._timebase.has_stepped:
            self._follow_steps_back(raw + self._correction, now)
        stamp = raw + self._correction + self._shift
        # The reference's next message will show whether the clock has just stepped.
        if self._believed - stamp > self._history * SECOND and now - self._believed_at < LEAP:
            self._health.reject(self._name, 'out of order')
            return None
        if self._is_repeat((key, self._shift) if self._shift else key):
            self._health.reject(self._name, 'repeated stamp')
            return None
        self._health.note_delay(self._name, (now - stamp) / SECOND)
        return self._believable(stamp, now)

    def _follow_steps_back(self, stamp: int, now: int) -> None:
        """Step with the robot's clock or the receiving one, if this sensor's is one of them."""
        usual_delay = self._believed_at - self._believed
        shifts = self._shift, *self._timebase.shifts, self._timebase.receiver_shift
        self._shift = min(shifts, key=lambda shift: abs(now - stamp - shift - usual_delay))

    def _is_repeat(self, key: Hashable) -> bool:
        if key in self._seen:
            return True
        self._seen.add(key)
        self._order.append(key)
        if len(self._order) > _REMEMBERED_KEYS:
            self._seen.discard(self._order.popleft())
        return False

    def _believable(self, stamp: int, now: int) -> int:
        """Return the stamp, or `now` if the stamp cannot be right."""
        delay = now - stamp
        ahead = -delay - self._timebase.backlog
        gained = self._believed_at - self._believed - delay
        leapt = self._believed > 0 and gained > LEAP and ahead > LEAP
        # While the reference is silent `now` is a guess, so a steady run of stamps is believed.
        steady = 0 < stamp - self._believed < _STEADY_GAP
        if leapt or (ahead > _FAR_AHEAD and not steady):
            self._health.warn(self._name, causes.STAMP_IN_THE_FUTURE.about(ahead=-delay / SECOND))
            return now
        if delay > self._stale:
            self._stale_since = now if self._stale_since is None else self._stale_since
            return now if now - self._stale_since > PATIENCE else stamp
        self._believed, self._believed_at, self._stale_since = stamp, now, None
        return stamp

    def check(self, wheels_delay: float) -> bool:
        """Warn of a steady offset from the timebase, or else tell that it is the wheels' own."""
        delay = self._delay.of(self._health.inputs[self._name].delays)
        if -_NOTABLE_LEAD <= delay <= _NOTABLE_LAG * max(self._history, 1.0):
            return False
        if abs(delay + wheels_delay) < abs(delay) / 2:
            return True
        is_used = -_FAR_AHEAD <= delay * SECOND <= self._stale
        notice = causes.CLOCK_DIFFERS.about(
            size=abs(delay),
            side='behind' if delay > 0 else 'ahead of',
            effect='' if is_used else ', so arrival times are used',
            offset=self._offset + delay,
        )
        if delay > 0 and is_used:  # Stamps alone cannot tell a slow link from a slow clock.
            notice = causes.MESSAGES_ARE_LATE.about(size=delay)
        self._health.warn(self._name, notice)
        return False
