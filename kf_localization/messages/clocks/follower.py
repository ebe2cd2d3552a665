"""Puts a sensor's stamps on the timebase, and drops its repeated messages.

The package's docstring explains the words. Times are nanoseconds, unless another unit is given.
"""

from collections import deque
from collections.abc import Hashable

from kf_localization.health import causes
from kf_localization.health.record import Health
from kf_localization.messages.clocks.stamp_checks import FrozenStamps, SteadyDelay
from kf_localization.messages.clocks.timebase import LEAP, LONGEST_LATENCY, PATIENCE, Timebase
from kf_localization.messages.records import SECOND

_REMEMBERED_KEYS = 1024
"""A repeat is recognised among this many messages, which bounds the memory."""
_FAR_AHEAD = SECOND
"""A stamp this far in the future is believed only as part of a steady run, ns."""
_STEADY_GAP = 3 * SECOND // 2
"""Stamps that rise by less are a steady run, which includes those of a sensor at 1 Hz, ns."""
_NOTABLE_LEAD = 0.15
"""No latency explains stamps that are ahead of the timebase by more, s."""
_NOTABLE_LAG = 0.4
"""A delay of a larger share of `history` is near to losing messages."""
_LEAST_HISTORY = 1.0
"""A shorter `history` counts as this for that share, so ordinary latency gets no warning, s."""
_NEVER = -(2**62)
"""A time before any stamp, ns."""


class FollowerClock:
    """One sensor's clock, which is checked against the timebase and never moves it.

    `offset` is the sensor's `time_offset`, and `history` how late a message may come, both in s.
    """

    def __init__(
        self, name: str, offset: float, history: float, timebase: Timebase, health: Health
    ) -> None:
        self._name = name
        self._timebase = timebase
        self._health = health
        self._offset_seconds = offset
        self._offset = round(offset * SECOND)
        self._history = history * SECOND
        self._notable_lag = _NOTABLE_LAG * max(history, _LEAST_HISTORY)
        """A longer steady delay gets a warning, s."""
        self._longest_delay = round(max(LONGEST_LATENCY, 2 * history) * SECOND)
        """Stamps that stay further behind are taken for another clock's."""
        self._frozen = FrozenStamps(name, health)
        self._steady_delay = SteadyDelay()
        self._seen_keys: set[Hashable] = set()
        self._keys_by_age: deque[Hashable] = deque()
        self._believed_stamp = _NEVER
        """The last shifted stamp that was used as it came."""
        self._believed_at = _NEVER
        """That message's arrival, on the timebase."""
        self._shift = 0
        """The shift that makes up for steps back of this sensor's clock."""
        self._last_record: object = None
        self._far_behind_since: int | None = None
        """Since when delays have been beyond `_longest_delay`, on the timebase."""

    def accept(self, raw: int, arrival: int, record: object, key: Hashable) -> int | None:
        """Return the shifted stamp to use, or None to drop the message.

        Messages with equal `key`s count once.
        """
        now = arrival + self._timebase.lead
        previous = self._last_record
        self._last_record = record
        # A frozen stamp on an unchanged message is a repeat, and not a driver that cannot stamp.
        # The records are compared as text, since a NaN never equals itself.
        is_frozen = self._frozen.are_frozen(raw, now) and repr(record) != repr(previous)
        if is_frozen or raw <= 0:
            self._frozen.warn()
            return now

        if self._timebase.has_stepped:
            self._follow_steps_back(raw + self._offset, now)
        stamp = raw + self._offset + self._shift
        went_far_back = self._believed_stamp - stamp > self._history
        # The reference's next message will show whether the clock has just stepped.
        if went_far_back and now - self._believed_at < LEAP:
            self._health.reject(self._name, 'out of order')
            return None
        # After a step back, new messages have the raw stamps of old ones.
        if self._is_repeat((key, self._shift) if self._shift else key):
            self._health.reject(self._name, 'repeated stamp')
            return None
        self._health.note_delay(self._name, (now - stamp) / SECOND)
        return self._stamp_to_use(stamp, now)

    def _follow_steps_back(self, unshifted: int, now: int) -> None:
        """Step with the reference's clock or the receiving one, if this sensor's is one of them.

        Of all known shifts, that one is taken which keeps the sensor's delay most nearly the same.
        """
        last_delay = self._believed_at - self._believed_stamp
        shifts = self._shift, *self._timebase.shifts, self._timebase.receiver_shift
        self._shift = min(shifts, key=lambda shift: abs(now - unshifted - shift - last_delay))

    def _is_repeat(self, key: Hashable) -> bool:
        """Remember a message's key, and tell whether it was known already."""
        if key in self._seen_keys:
            return True
        self._seen_keys.add(key)
        self._keys_by_age.append(key)
        if len(self._keys_by_age) > _REMEMBERED_KEYS:
            self._seen_keys.discard(self._keys_by_age.popleft())
        return False

    def _stamp_to_use(self, stamp: int, now: int) -> int:
        """Return the shifted stamp, or `now` if it is too far ahead or behind to be right."""
        delay = now - stamp
        # While the reference's messages are read late, `now` is behind by that backlog.
        ahead = -delay - self._timebase.backlog
        if ahead > LEAP and self._is_falsely_ahead(stamp, now, ahead):
            self._health.warn(self._name, causes.STAMP_IN_THE_FUTURE.about(ahead=-delay / SECOND))
            return now
        if delay > self._longest_delay:
            if self._far_behind_since is None:
                self._far_behind_since = now
            is_another_clock = now - self._far_behind_since > PATIENCE
            return now if is_another_clock else stamp
        self._believed_stamp = stamp
        self._believed_at = now
        self._far_behind_since = None
        return stamp

    def _is_falsely_ahead(self, stamp: int, now: int, ahead: int) -> bool:
        """Tell whether a stamp that is `ahead` of the timebase is wrong."""
        advance = stamp - self._believed_stamp
        gain = advance - (now - self._believed_at)
        has_leapt = self._believed_stamp > 0 and gain > LEAP
        # While the reference is silent `now` is a guess, so a steady run of stamps is believed.
        is_steady_run = 0 < advance < _STEADY_GAP
        return has_leapt or (ahead > _FAR_AHEAD and not is_steady_run)

    def check(self, wheels_delay: float) -> bool:
        """Warn of a steady offset from the timebase; call this once a second.

        `wheels_delay` is how far the wheels' stamps stay behind the receiving clock, s. Return
        True, and give no warning, if the offset is the wheels' own.
        """
        delay = self._steady_delay.update(self._health.inputs[self._name].delays)
        if -_NOTABLE_LEAD <= delay <= self._notable_lag:
            return False
        agrees_with_receiver = abs(delay + wheels_delay) < abs(delay) / 2
        if agrees_with_receiver:
            return True
        stamps_are_used = -_FAR_AHEAD <= delay * SECOND <= self._longest_delay
        # Stamps alone cannot tell a slow link from a slow clock.
        if delay > 0 and stamps_are_used:
            notice = causes.MESSAGES_ARE_LATE.about(size=delay)
        else:
            notice = causes.CLOCK_DIFFERS.about(
                size=abs(delay),
                side='behind' if delay > 0 else 'ahead of',
                effect='' if stamps_are_used else ', so arrival times are used',
                offset=self._offset_seconds + delay,
            )
        self._health.warn(self._name, notice)
        return False
