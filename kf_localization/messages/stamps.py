"""Decides each message's time. The wheels' stamps are the clock; all values are nanoseconds."""

import statistics
from collections import deque
from collections.abc import Callable, Hashable

from kf_localization.estimator.health import FILTER, Health
from kf_localization.messages.records import SECOND
from kf_localization.parameters.schema import Settings

_LATEST_STAMP = (2**31 - 100) * SECOND
_WALL_CLOCK_AFTER = 300_000_000 * SECOND
"""Smaller times count from a simulator's or a computer's start, and not from 1970."""
CLOCK_STEP = 60 * SECOND
SMALLEST_STEP = SECOND // 20
"""A stamp that is older than the last by less is jitter, and not a clock that was set back."""
_LEAP = SECOND // 5
_MAX_BACKLOG = 5 * SECOND
_STUCK_FOR = SECOND // 2
_CONFIRMATIONS = 3


class WheelClock:
    """Hands out increasing wheel stamps, and notices when time itself jumps."""

    def __init__(self, settings: Settings, health: Health) -> None:
        self._settings, self._health = settings, health
        self._correction = round(settings.drive.time_offset * SECOND)
        self.last: int | None = None
        self.epoch = 0
        """The stamp of the estimator's time zero."""
        self.lead = 0
        """How far the stamps are ahead of the receiving clock."""
        self.backlog = 0
        """How much later than usual the wheels are being read, as after a stall."""
        self.jumped_back = False
        self.published = 0
        """The latest stamp as it goes out, which is on the clock nearest to the receiving one."""
        self.shifts: tuple[int, ...] = (0,)
        """What made up for the steps back of the wheels' clock, the present one first."""
        self._published_shift = 0
        self.receiver_shift = 0
        """What has been added to arrival times to make up for the receiving clock's."""
        self._arrival = self._period = 0
        self._raw: int | None = None
        self._raw_since = 0
        self._suspect: int | None = None
        self._backwards = 0
        self.receiver_stepped = False
        """Set when the receiving clock leaps forward, as when it is first synchronised."""

    @property
    def in_doubt(self) -> bool:
        """Whether time may just have jumped."""
        return self._backwards > 0 or self.receiver_stepped

    def accept(
        self, raw: int, arrival: int, counted_on: Callable[[float], bool | None]
    ) -> int | None:
        """Return the stamp to use for a wheel message, or None to drop it.

        `counted_on` tells whether its readings follow from the last after so many seconds.
        """
        if self.last is not None and raw > 0:
            self._follow_steps_back(raw + self._correction, arrival, counted_on)
        stamp = self._usable(raw, arrival)
        if stamp is None or not 0 <= stamp < _LATEST_STAMP:
            self._health.reject('drive', 'unusable stamp')
            return None
        if self.last is None:
            self.epoch = stamp
        elif stamp <= self.last:
            self._refuse_old(stamp)
            return None
        else:
            self._period = stamp - self.last
        self.last, self._arrival, self._backwards = stamp, arrival, 0
        received = arrival - self.receiver_shift
        self.published = self._to_publish(stamp, received)
        if stamp == raw + self._correction + self.shifts[0]:
            self._health.note_delay('drive', (received - self.published) / SECOND)
        return stamp

    def _to_publish(self, stamp: int, received: int) -> int:
        """Return a stamp on the clock that is nearest to the receiving one."""
        if len(self.shifts) == 1 and not self.receiver_shift:
            return stamp
        choices = stamp, stamp - self.shifts[0], stamp - self.receiver_shift
        nearest = min(choices, key=lambda each: abs(each - received))
        # Listeners' clocks went back only as far as ours. The rest is made up at half speed.
        stepped, self._published_shift = (
            self.receiver_shift - self._published_shift,
            self.receiver_shift,
        )
        earliest = self.published - stepped + max(self._period // 2, 1)
        return earliest if 0 < earliest - nearest < CLOCK_STEP else nearest

    def _follow_steps_back(
        self, stamp: int, arrival: int, counted_on: Callable[[float], bool | None]
    ) -> None:
        """Keep time running where a clock was set back but the robot is the same."""
        assert self.last is not None
        elapsed = max(arrival - self._arrival, SECOND // 1000)
        expected = self.last + elapsed
        if len(self.shifts) > 1:  # A step may be undone, as when it was one bad stamp.
            nearest = min(self.shifts, key=lambda shift: abs(stamp + shift - expected))
            if abs(stamp + nearest - expected) < SMALLEST_STEP:
                self.shifts = tuple(dict.fromkeys((nearest, *self.shifts)))
        step = expected - stamp - self.shifts[0]
        simulator_reset = self._settings.use_sim_time and self.receiver_shift > 0
        if (
            step - elapsed <= SMALLEST_STEP
            or stamp - self._correction == self._raw
            or simulator_reset
        ):
            return
        same_robot = counted_on(elapsed / SECOND)
        if same_robot is None:  # A loop or a reset goes back to where we began, or to before.
            same_robot = stamp + self.shifts[0] > self.epoch + SECOND and step > SECOND
        if same_robot:
            self.shifts = (self.shifts[0] + step, *self.shifts[:3])
            text = f'its clock stepped back by {step / SECOND:.2f} s, which was made up for'
            self._health.warn('drive', 'step', f'{text}. Have the clock slewed, and not stepped')

    def _usable(self, raw: int, arrival: int) -> int | None:
        first_message = self._raw is None
        stepped, self.receiver_stepped = self.receiver_stepped, False
        if raw != self._raw:
            self._raw, self._raw_since = raw, arrival
        stamp = raw + self._correction + self.shifts[0]
        stuck = arrival - self._raw_since > _STUCK_FOR
        if raw <= 0 or stuck or stamp >= _LATEST_STAMP:
            if first_message:  # A simulator's clock does start at zero.
                return None
            return _by_arrival('drive', self._health, arrival + self.lead)
        suspect, self._suspect = self._suspect, None
        confirmed = suspect is not None and 0 < stamp - suspect < 10 * SECOND
        if self.last is None:
            if stamp - arrival > _LEAP and not confirmed:
                self._suspect = stamp
                return None
        elif stepped and stamp - self.last > CLOCK_STEP:
            self._skip_to(stamp)
        elif (excess := stamp - self.last - max(arrival - self._arrival, 0)) > _LEAP:
            if not confirmed and stamp - self.last > 3 * self._period:
                self._suspect = stamp
                text = f'a stamp leapt {excess / SECOND:.3g} s ahead, so its arrival time was used'
                self._health.warn_of_timing('drive', 'future', f"{text}. Check the driver's clock")
                return arrival + self.lead
            if excess > CLOCK_STEP:
                self._skip_to(stamp)
        if self.last is None or stamp > self.last:
            if self.last is not None:
                fading = max(arrival - self._arrival, 0) // 10
                self.backlog = min(
                    max(self.backlog + self.lead - stamp + arrival - fading, 0), _MAX_BACKLOG
                )
            self.lead = stamp - arrival
        return stamp

    def _skip_to(self, stamp: int) -> None:
        """Leave a leap out of the estimator's time: the clock was set, the robot did not drive."""
        assert self.last is not None
        self.epoch += stamp - self.last - min(max(self._period, SECOND // 100), SECOND)

    def _refuse_old(self, stamp: int) -> None:
        assert self.last is not None
        self._health.reject('drive', 'repeated stamp' if stamp == self.last else 'out of order')
        if self.last - stamp > SECOND:
            self._backwards += 1
            if self._backwards >= _CONFIRMATIONS:
                self.jumped_back = True
                text = f'time jumped back by {(self.last - stamp) / SECOND:.1f} s'
                cause = 'A looping bag or a simulator reset does this; otherwise check the clock'
                self._health.warn(FILTER, 'time', f'{text}, so the filter started over. {cause}')

    def check(self) -> None:
        """Warn if the wheels' clock is not the node's."""
        delays = self._health.inputs['drive'].delays
        if self.last is None or len(delays) < 5 or abs(delay := statistics.median(delays)) < 0.5:
            return
        if self.last < _WALL_CLOCK_AFTER < self._arrival:
            if not self._settings.use_sim_time:
                self._health.warn(
                    'drive',
                    'sim time',
                    'stamps count from a start, and not from 1970 as this computer does. On a'
                    " robot, the board stamps with its uptime: synchronise it with this computer's"
                    ' clock, or have the driver stamp with that. With a simulator or a bag, set'
                    ' use_sim_time to true',
                )
            return
        side = 'behind' if delay > 0 else 'ahead of'
        remedy = 'Synchronise the clocks, or set drive.time_offset (and any sensor on that clock)'
        total = self._settings.drive.time_offset + delay
        playback = '. With a bag or a simulator, check use_sim_time' if abs(delay) > 10 else ''
        text = f'stamps are {abs(delay):.2f} s {side} the receiving clock'
        self._health.warn_of_timing('drive', 'clock', f'{text}. {remedy} to {total:.2f}{playback}')


class SensorClock:
    """Puts one sensor's stamps on the wheels' clock, and drops repeats."""

    def __init__(self, name: str, offset: float, history: float, health: Health) -> None:
        self._name, self._offset, self._history, self._health = name, offset, history, health
        self._correction = round(offset * SECOND)
        self._stale = round(max(4.0, 2 * history) * SECOND)
        self._delays = health.inputs[name].delays
        self._seen: set[Hashable] = set()
        self._order: deque[Hashable] = deque()
        self._trusted = self._trusted_at = -(2**62)
        self._raw, self._raw_since = -1, 0
        self._shift = 0
        self._record: object = None
        self._stale_since: int | None = None

    def accept(
        self, raw: int, arrival: int, wheels: WheelClock, record: object, key: Hashable
    ) -> int | None:
        """Return the stamp to use, or None. Messages with equal `key`s count once."""
        now, backlog = arrival + wheels.lead, wheels.backlog
        previous, self._record = self._record, record
        if raw != self._raw:
            self._raw, self._raw_since = raw, now
        if raw <= 0 or (now - self._raw_since > _STUCK_FOR and repr(record) != repr(previous)):
            return _by_arrival(self._name, self._health, now)
        if len(wheels.shifts) > 1 or wheels.receiver_shift:
            self._follow_steps_back(raw + self._correction, now, wheels)
        stamp = raw + self._correction + self._shift
        if self._trusted - stamp > self._history * SECOND and now - self._trusted_at < _LEAP:
            # Its clock may just have stepped, which the wheels' next message will show.
            self._health.reject(self._name, 'out of order')
            return None
        if (key := (key, self._shift)) in self._seen:
            self._health.reject(self._name, 'repeated stamp')
            return None
        self._seen.add(key)
        self._order.append(key)
        if len(self._order) > 1024:
            self._seen.discard(self._order.popleft())
        delay = now - stamp
        self._health.note_delay(self._name, delay / SECOND)
        # While the wheels are silent `now` is a guess, so a steady run of stamps is believed.
        ahead, early = -delay - backlog, self._trusted_at - self._trusted - delay
        leapt = self._trusted > 0 and min(early, ahead) > _LEAP
        if leapt or (ahead > SECOND and not 0 < stamp - self._trusted < 1.5 * SECOND):
            text = (
                f'a stamp was {-delay / SECOND:.3g} s in the future, so its arrival time was used'
            )
            self._health.warn_of_timing(self._name, 'future', f"{text}. Check the sensor's clock")
            return now
        if delay > self._stale:
            self._stale_since = now if self._stale_since is None else self._stale_since
            return now if now - self._stale_since > _STUCK_FOR else stamp
        self._trusted, self._trusted_at, self._stale_since = stamp, now, None
        return stamp

    def _follow_steps_back(self, stamp: int, now: int, wheels: WheelClock) -> None:
        """Step with the wheels' clock or the receiving one, if this sensor's is one of them."""
        usual = self._trusted_at - self._trusted
        shifts = self._shift, *wheels.shifts, wheels.receiver_shift
        self._shift = min(shifts, key=lambda shift: abs(now - stamp - shift - usual))

    def check(self) -> None:
        """Warn of a steady offset from the wheels."""
        if len(self._delays) < 5:
            return
        delay = statistics.median(self._delays)
        if delay < -0.15 or delay > 0.4 * max(self._history, 1.0):
            side = 'behind' if delay > 0 else 'ahead of'
            text = f"stamps are steadily {abs(delay):.2f} s {side} the wheels'"
            if delay < -1 or delay * SECOND > self._stale:
                text += ', so arrival times are used'
            remedy = f'set {self._name}.time_offset to {self._offset + delay:.2f}'
            self._health.warn_of_timing(
                self._name, 'clock', f'{text}. If its clock is off, {remedy}'
            )


def _by_arrival(name: str, health: Health, now: int) -> int:
    text = 'stamps are zero or do not advance, so arrival times are used'
    health.warn(name, 'no stamp', f'{text}. Have the driver stamp its messages')
    return now
