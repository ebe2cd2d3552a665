"""The clock of the input whose stamps set the timebase. It also notices when time itself jumps.

The package's docstring explains the words. Times are nanoseconds, unless another unit is given.
"""

from collections.abc import Callable

from kf_localization.health import causes
from kf_localization.health.record import FILTER, Health
from kf_localization.messages.clocks.stamp_checks import FrozenStamps, SteadyDelay
from kf_localization.messages.clocks.timebase import (
    CLOCK_STEP,
    LEAP,
    LONGEST_LATENCY,
    LONGEST_UPTIME,
    PLAYBACK,
    SMALLEST_STEP,
    Timebase,
)
from kf_localization.messages.records import SECOND

_LATEST_STAMP = (2**31 - 100) * SECOND
"""A ROS stamp's seconds are a signed 32-bit number; this stays a little short of its end, ns."""
_MAX_BACKLOG = 10 * SECOND
"""A backlog excuses stamps that leap, so a longer stall counts as only this, ns."""
_BACKLOG_FADES = 50
"""A backlog is forgotten this many times more slowly than time passes."""
_CONFIRMING_GAP = 10 * SECOND
"""A stamp this soon after one that leapt shows that the leap was real, ns."""
_PERIODS_IN_A_LEAP = 3
"""A stamp that advances by no more than this many of the last period has not leapt."""
_LONGEST_PAUSE = 3600 * SECOND
"""A longer leap of both clocks is never taken for a pause in a recording, ns."""
_COUNTS_IN_STEP_FOR = 1.0
"""Across a clock that is set, the counts move no further than they would in this time, s."""
_SHORTEST_PERIOD = SECOND // 100
"""At least this much passes for the estimator across a clock that is set forward, ns."""
_LONGEST_PERIOD = SECOND
"""At most this much passes for the estimator across a clock that is set forward, ns."""
_SHORTEST_ELAPSED = SECOND // 1000
"""Messages that arrive together count as this far apart, so that their stamps still rise, ns."""
_FORMER_SHIFTS_KEPT = 3
"""How many shifts are remembered beside the present one."""
_JUMP_BACK = SECOND
"""Stamps older than the last by more mean a new start, and not messages out of order, ns."""
_CONFIRMATIONS = 3
"""So many messages must show a jump of time that cannot be undone, before it is followed."""
_NOTABLE_OFFSET = 0.5
"""A larger offset from the receiving clock would make TF's listeners time out, s."""

CountedOn = Callable[[float], bool | None]
"""Tells whether a message's counts follow from the last one's after so many seconds.

If they do, the robot is the same and only its clock has changed. None means that it cannot tell.
"""


class ReferenceClock:
    """Turns the reference's raw stamps into shifted ones that only increase.

    `offset` is the input's `time_offset`, s. `keeps_count` is False for a sensor that stands in,
    whose rejections and delays are counted by its follower.
    """

    def __init__(
        self,
        name: str,
        offset: float,
        timebase: Timebase,
        health: Health,
        *,
        use_sim_time: bool,
        keeps_count: bool,
    ) -> None:
        self._name = name
        self._timebase = timebase
        self._health = health
        self._use_sim_time = use_sim_time
        self._keeps_count = keeps_count
        self._offset_seconds = offset
        self._offset = round(offset * SECOND)
        self._frozen = FrozenStamps(name, health)
        self._steady_delay = SteadyDelay()
        self._last_stamp: int | None = None
        """The last shifted stamp that was handed out."""
        self._last_arrival = 0
        self._period = 0
        """The time between the last two stamps that were handed out."""
        self._suspect: int | None = None
        """A stamp that leapt ahead, until the next confirms it or not."""
        self._leap_confirmations = 0
        """How many stamps in a row have each confirmed the suspect one before them."""
        self._old_stamps = 0
        """How many stamps have been far in the past since the last that was handed out."""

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
        last = self._last_stamp
        unshifted = raw + self._offset
        if last is not None and raw > 0:
            may_have_stepped = timebase.has_stepped or unshifted <= last
            if may_have_stepped:
                self._follow_steps_back(raw, last, arrival, counted_on)

        own_stamp = unshifted + timebase.shifts[0]
        stamp = self._stamp_to_use(raw, own_stamp, arrival, counted_on)
        if stamp is None or not 0 <= stamp < _LATEST_STAMP:
            self._reject('unusable stamp')
            return None
        if last is not None:
            if stamp <= last:
                self._refuse_old(age=last - stamp)
                return None
            self._period = stamp - last
        elif not timebase.is_running:
            timebase.epoch = stamp
            timebase.is_running = True

        self._last_stamp = stamp
        self._last_arrival = arrival
        self._old_stamps = 0
        timebase.publish(stamp, arrival, self._period)
        if stamp == own_stamp and self._keeps_count:
            delay = arrival - timebase.receiver_shift - timebase.published
            self._health.note_delay(self._name, delay / SECOND)
        return stamp

    def stamp_while_silent(self, arrival: int) -> int | None:
        """Return the shifted stamp that a message would have if it came now; None if unknown."""
        timebase = self._timebase
        if self._last_stamp is None or self._old_stamps:
            return None
        if timebase.receiver_leapt:  # The robot's clock is most likely the same one.
            timebase.receiver_leapt = False
            self._last_stamp += timebase.receiver_leap
            self._last_arrival += timebase.receiver_leap
            timebase.epoch += timebase.receiver_leap
        stamp = arrival + timebase.lead
        return stamp if 0 <= stamp < _LATEST_STAMP else None

    def _follow_steps_back(self, raw: int, last: int, arrival: int, counted_on: CountedOn) -> None:
        """Choose the shift that keeps time running, if the clock of the same robot was set."""
        timebase = self._timebase
        unshifted = raw + self._offset
        elapsed = max(arrival - self._last_arrival, _SHORTEST_ELAPSED)
        expected = last + elapsed
        self._return_to_a_known_shift(needed=expected - unshifted)

        stamp = unshifted + timebase.shifts[0]
        is_repeated = raw == self._frozen.last_raw
        has_stepped_back = last - stamp > SMALLEST_STEP and not is_repeated
        simulator_was_reset = self._use_sim_time and timebase.receiver_shift > 0
        if not has_stepped_back or simulator_was_reset:
            return
        step = expected - stamp
        is_same_robot = counted_on(elapsed / SECOND)
        if is_same_robot is None:  # A loop or a reset goes back to where we began, or to before.
            is_same_robot = stamp > timebase.epoch + _JUMP_BACK and step > _JUMP_BACK
        if is_same_robot:
            timebase.shifts = (timebase.shifts[0] + step, *timebase.shifts[:_FORMER_SHIFTS_KEPT])
            timebase.has_stepped = True
            self._health.warn(self._name, causes.CLOCK_STEPPED_BACK.about(step=step / SECOND))

    def _return_to_a_known_shift(self, needed: int) -> None:
        """Put first the shift that a stamp needs, if it is known: a step may be undone."""
        shifts = self._timebase.shifts
        nearest = min(shifts, key=lambda shift: abs(shift - needed))
        if abs(nearest - needed) < SMALLEST_STEP:
            self._timebase.shifts = tuple(dict.fromkeys((nearest, *shifts)))

    def _stamp_to_use(
        self, raw: int, stamp: int, arrival: int, counted_on: CountedOn
    ) -> int | None:
        """Return a message's own shifted `stamp`, or one from its arrival, or None to drop it."""
        timebase = self._timebase
        last = self._last_stamp
        receiver_leapt = timebase.receiver_leapt
        timebase.receiver_leapt = False

        is_first_message = self._frozen.last_raw is None
        is_useless = self._frozen.are_frozen(raw, arrival) or raw <= 0 or stamp >= _LATEST_STAMP
        if is_useless:
            if is_first_message:  # A simulator's clock does start at zero.
                return None
            self._frozen.warn()
            return arrival + timebase.lead

        confirms_leap = self._suspect is not None and 0 < stamp - self._suspect < _CONFIRMING_GAP
        self._suspect = None
        if last is None:
            is_in_the_future = stamp - arrival > LEAP
            if is_in_the_future and not confirms_leap:
                self._suspect = stamp
                return None
            timebase.lead = stamp - arrival
            return stamp

        self._leap_confirmations = self._leap_confirmations + 1 if confirms_leap else 0
        advance = stamp - last
        elapsed = max(arrival - self._last_arrival, 0)
        gain = advance - elapsed
        both_were_set = receiver_leapt and advance > CLOCK_STEP
        if both_were_set:
            self._follow_leap_of_both_clocks(advance, counted_on)
        elif gain > LEAP and self._is_unconfirmed_leap(advance, gain):
            self._suspect = stamp
            self._health.warn(self._name, causes.STAMP_LEAPT.about(ahead=gain / SECOND))
            return arrival + timebase.lead
        elif gain > CLOCK_STEP:
            self._skip_time(advance)
        if advance > 0:
            self._follow_lead(stamp - arrival, elapsed)
        return stamp

    def _is_unconfirmed_leap(self, advance: int, gain: int) -> bool:
        """Tell whether a stamp has leapt, and too few before it have leapt as well."""
        is_beyond_backlog = gain > LEAP + self._timebase.backlog
        has_leapt = is_beyond_backlog and advance > _PERIODS_IN_A_LEAP * self._period
        # To follow a clock that was set cannot be undone, so it takes more to be sure.
        needed = _CONFIRMATIONS if gain > CLOCK_STEP else 1
        return has_leapt and self._leap_confirmations < needed

    def _follow_leap_of_both_clocks(self, advance: int, counted_on: CountedOn) -> None:
        """Take stamps and arrivals that leapt together for a clock that was set, or a pause."""
        # A clock that is set leaves the counts in step; a pause in a recording does not.
        was_paused = advance < _LONGEST_PAUSE and counted_on(_COUNTS_IN_STEP_FOR) is False
        if was_paused:
            self._health.warn(self._name, causes.RECORDING_PAUSED.about(pause=advance / SECOND))
        else:
            self._skip_time(advance)

    def _skip_time(self, advance: int) -> None:
        """Move the epoch so that only one period passes: the robot did not drive for that long."""
        period = min(max(self._period, _SHORTEST_PERIOD), _LONGEST_PERIOD)
        self._timebase.epoch += advance - period

    def _follow_lead(self, lead: int, elapsed: int) -> None:
        """Take a message's lead. What the lead has lost is added to the backlog, which fades."""
        timebase = self._timebase
        backlog = timebase.backlog + timebase.lead - lead - elapsed // _BACKLOG_FADES
        timebase.backlog = min(max(backlog, 0), _MAX_BACKLOG)
        timebase.lead = lead

    def _refuse_old(self, age: int) -> None:
        """Drop a stamp that is `age` before the last, and count it towards a new start."""
        self._reject('out of order' if age else 'repeated stamp')
        if age > _JUMP_BACK:
            self._old_stamps += 1
        if self.jumped_back:
            self._health.warn(FILTER, causes.TIME_JUMPED_BACK.about(step=age / SECOND))

    def _reject(self, reason: str) -> None:
        if self._keeps_count:
            self._health.reject(self._name, reason)

    def receiver_began(self, now: int) -> None:
        """Count the last message as having come when the receiving clock began."""
        self._last_arrival += now

    def steady_delay(self) -> float:
        """Return how far its stamps stay behind the receiving clock, s. Call it once a second."""
        return self._steady_delay.update(self._health.inputs[self._name].delays)

    def check(self, delay: float, is_contradicted: bool) -> None:
        """Warn if this input's clock is not the node's, or its messages are late.

        `delay` is its steady delay, s. Even a small one gets a warning if it `is_contradicted` by
        a sensor that agrees with the receiving clock.
        """
        is_notable = abs(delay) >= _NOTABLE_OFFSET or is_contradicted
        if self._last_stamp is None or not is_notable:
            return
        may_be_latency = 0 < delay < LONGEST_LATENCY
        counts_uptime = self._last_stamp < LONGEST_UPTIME < self._last_arrival
        if may_be_latency:
            self._health.warn(self._name, causes.MESSAGES_ARE_LATE.about(size=delay))
        elif counts_uptime:
            if not self._use_sim_time:
                self._health.warn(self._name, causes.CLOCK_COUNTS_UPTIME)
        else:
            is_playback = abs(delay) * SECOND > PLAYBACK
            notice = causes.CLOCK_IS_NOT_OURS.about(
                size=abs(delay),
                side='behind' if delay > 0 else 'ahead of',
                offset=self._offset_seconds + delay,
                playback='. With a bag or a simulator, check use_sim_time' if is_playback else '',
            )
            self._health.warn(self._name, notice)
