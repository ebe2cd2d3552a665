"""The input whose stamps set the timebase. It also notices when time itself jumps."""

from collections.abc import Callable

from kf_localization.health import causes
from kf_localization.health.record import FILTER, Health
from kf_localization.messages.clocks.timebase import (
    CLOCK_STEP,
    LEAP,
    LONGEST_LATENCY,
    PLAYBACK,
    SMALLEST_STEP,
    FrozenStamps,
    SteadyDelay,
    Timebase,
)
from kf_localization.messages.records import SECOND

_LATEST_STAMP = (2**31 - 100) * SECOND
"""A ROS stamp's seconds are 32 bits."""
_WALL_CLOCK_AFTER = 300_000_000 * SECOND
"""Smaller times count from a simulator's or a computer's start, and not from 1970."""
_MAX_BACKLOG = 10 * SECOND
_BACKLOG_FADES = 50
"""A backlog is forgotten this many times more slowly than time passes."""
_CONFIRMING_GAP = 10 * SECOND
"""A stamp this soon after one that leapt shows that the leap was real."""
_LONGEST_PAUSE = 3600 * SECOND
_JUMP_BACK = SECOND
"""Stamps older than the last by more mean a new start, and not messages out of order."""
_CONFIRMATIONS = 3
_NOTABLE_OFFSET = 0.5
"""From the receiving clock; more would make TF's listeners time out, s."""

CountedOn = Callable[[float], bool | None]
"""Tells whether a message follows from the last after so many seconds; None if it cannot."""


class ReferenceClock:
    """Hands out increasing stamps."""

    def __init__(
        self, name: str, offset: float, use_sim_time: bool, timebase: Timebase, health: Health
    ) -> None:
        self._name, self._offset, self._use_sim_time = name, offset, use_sim_time
        self._timebase, self._health = timebase, health
        self._correction = round(offset * SECOND)
        self._frozen, self._delay = FrozenStamps(name, health), SteadyDelay()
        self._last: int | None = None
        self._arrival = self._period = 0
        self._suspect: int | None = None
        """A stamp that leapt ahead, until the next confirms it or not."""
        self._old_stamps = self._leaps = 0
        self.keeps_count = True
        """False for a sensor's, whose messages and delays are counted elsewhere."""

    @property
    def in_doubt(self) -> bool:
        """Whether time may just have jumped."""
        return self._old_stamps > 0 or self._timebase.receiver_leapt

    @property
    def jumped_back(self) -> bool:
        """Whether time has begun anew, as with a looping bag."""
        return self._old_stamps >= _CONFIRMATIONS

    def accept(self, raw: int, arrival: int, counted_on: CountedOn) -> int | None:
        """Return the shifted stamp to use for a message, or None to drop it."""
        timebase = self._timebase
        on_time = self._last is None or raw + self._correction > self._last
        if self._last is not None and raw > 0 and (timebase.has_stepped or not on_time):
            self._follow_steps_back(raw, self._last, arrival, counted_on)
        own = raw + self._correction + timebase.shifts[0]
        stamp = self._believable(raw, own, arrival, counted_on)
        if stamp is None or not 0 <= stamp < _LATEST_STAMP:
            self._reject('unusable stamp')
            return None
        if self._last is None:
            if not timebase.is_running:
                timebase.epoch, timebase.is_running = stamp, True
        elif stamp <= self._last:
            self._refuse_old(self._last - stamp)
            return None
        else:
            self._period = stamp - self._last
        self._last, self._arrival, self._old_stamps = stamp, arrival, 0
        timebase.publish(stamp, arrival, self._period)
        if stamp == own and self.keeps_count:
            delay = arrival - timebase.receiver_shift - timebase.published
            self._health.note_delay(self._name, delay / SECOND)
        return stamp

    def idle(self, arrival: int) -> int | None:
        """Return the shifted stamp that a message would have if it came now."""
        timebase = self._timebase
        if self._last is None or self._old_stamps:
            return None
        if timebase.receiver_leapt:  # The robot's clock is most likely the same one.
            leap, timebase.receiver_leapt = timebase.receiver_leap, False
            self._last, self._arrival = self._last + leap, self._arrival + leap
            timebase.epoch += leap
        stamp = arrival + timebase.lead
        return stamp if 0 <= stamp < _LATEST_STAMP else None

    def _reject(self, reason: str) -> None:
        if self.keeps_count:
            self._health.reject(self._name, reason)

    def _follow_steps_back(self, raw: int, last: int, arrival: int, counted_on: CountedOn) -> None:
        """Keep time running where a clock was set back but the robot is the same."""
        timebase, stamp = self._timebase, raw + self._correction
        elapsed = max(arrival - self._arrival, SECOND // 1000)
        expected = last + elapsed
        if len(timebase.shifts) > 1:  # A step may be undone, as when it was one bad stamp.
            nearest = min(timebase.shifts, key=lambda shift: abs(stamp + shift - expected))
            if abs(stamp + nearest - expected) < SMALLEST_STEP:
                timebase.shifts = tuple(dict.fromkeys((nearest, *timebase.shifts)))
        stamp += timebase.shifts[0]
        stepped_back = last - stamp > SMALLEST_STEP and raw != self._frozen.last
        simulator_reset = self._use_sim_time and timebase.receiver_shift > 0
        if not stepped_back or simulator_reset:
            return
        step, same_robot = expected - stamp, counted_on(elapsed / SECOND)
        if same_robot is None:  # A loop or a reset goes back to where we began, or to before.
            same_robot = stamp > timebase.epoch + _JUMP_BACK and step > _JUMP_BACK
        if same_robot:
            timebase.shifts = (timebase.shifts[0] + step, *timebase.shifts[:3])
            timebase.has_stepped = True
            self._health.warn(self._name, causes.CLOCK_STEPPED_BACK.about(step=step / SECOND))

    def _believable(self, raw: int, stamp: int, arrival: int, counted_on: CountedOn) -> int | None:
        """Return the message's own stamp, or one from its arrival time, or None."""
        timebase, last = self._timebase, self._last
        is_first = self._frozen.last is None
        receiver_leapt, timebase.receiver_leapt = timebase.receiver_leapt, False
        if self._frozen.are_frozen(raw, arrival) or raw <= 0 or stamp >= _LATEST_STAMP:
            if is_first:  # A simulator's clock does start at zero.
                return None
            self._frozen.warn()
            return arrival + timebase.lead
        suspect, self._suspect = self._suspect, None
        confirmed = suspect is not None and 0 < stamp - suspect < _CONFIRMING_GAP
        if last is None:
            if stamp - arrival > LEAP and not confirmed:
                self._suspect = stamp
                return None
        else:
            excess = stamp - last - max(arrival - self._arrival, 0)
            both_were_set = receiver_leapt and stamp - last > CLOCK_STEP
            leapt = excess > LEAP + timebase.backlog and stamp - last > 3 * self._period
            self._leaps = self._leaps + 1 if confirmed else 0
            if (
                excess > CLOCK_STEP
            ):  # To follow this cannot be undone, so it takes more to be sure.
                confirmed = self._leaps >= _CONFIRMATIONS
            if leapt and not (confirmed or both_were_set):
                self._suspect = stamp
                self._health.warn(self._name, causes.STAMP_LEAPT.about(ahead=excess / SECOND))
                return arrival + timebase.lead
            # A clock that is set leaves the counts in step; a pause in a recording does not.
            if both_were_set and stamp - last < _LONGEST_PAUSE and counted_on(1.0) is False:
                self._health.warn(
                    self._name, causes.RECORDING_PAUSED.about(pause=(stamp - last) / SECOND)
                )
            elif both_were_set or excess > CLOCK_STEP:  # The robot did not drive for that long.
                timebase.epoch += stamp - last - min(max(self._period, SECOND // 100), SECOND)
        if last is None or stamp > last:
            self._follow_lead(stamp - arrival, arrival)
        return stamp

    def _follow_lead(self, lead: int, arrival: int) -> None:
        timebase = self._timebase
        if self._last is not None:
            fading = max(arrival - self._arrival, 0) // _BACKLOG_FADES
            backlog = timebase.backlog + timebase.lead - lead - fading
            timebase.backlog = min(max(backlog, 0), _MAX_BACKLOG)
        timebase.lead = lead

    def _refuse_old(self, age: int) -> None:
        self._reject('out of order' if age else 'repeated stamp')
        if age > _JUMP_BACK:
            self._old_stamps += 1
        if self.jumped_back:
            self._health.warn(FILTER, causes.TIME_JUMPED_BACK.about(step=age / SECOND))

    def receiver_began(self, now: int) -> None:
        """Count the last message as having come when the receiving clock began."""
        self._arrival += now

    def steady_delay(self) -> float:
        """Return by how much its stamps stay behind the receiving clock, once a second."""
        return self._delay.of(self._health.inputs[self._name].delays)

    def check(self, delay: float, is_contradicted: bool) -> None:
        """Warn if this input's clock is not the node's, or its messages are late."""
        name = self._name
        if self._last is None or (abs(delay) < _NOTABLE_OFFSET and not is_contradicted):
            return
        if 0 < delay < LONGEST_LATENCY:
            self._health.warn(name, causes.MESSAGES_ARE_LATE.about(size=delay))
            return
        if self._last < _WALL_CLOCK_AFTER < self._arrival:
            if not self._use_sim_time:
                self._health.warn(name, causes.CLOCK_COUNTS_UPTIME)
            return
        side = 'behind' if delay > 0 else 'ahead of'
        is_playback = abs(delay) * SECOND > PLAYBACK
        playback = '. With a bag or a simulator, check use_sim_time' if is_playback else ''
        notice = causes.CLOCK_IS_NOT_OURS.about(
            size=abs(delay), side=side, offset=self._offset + delay, playback=playback
        )
        self._health.warn(name, notice)
