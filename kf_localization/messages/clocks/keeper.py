"""All of a pipeline's clocks, and the beat that it publishes to while the wheels are silent."""

import statistics
from collections import deque
from collections.abc import Hashable

from kf_localization.health.record import Health
from kf_localization.messages.clocks.follower import FollowerClock
from kf_localization.messages.clocks.reference import CountedOn, ReferenceClock
from kf_localization.messages.clocks.timebase import PLAYBACK, Timebase
from kf_localization.messages.records import SECOND
from kf_localization.parameters.schema import DRIVE, Sense, Settings

_SILENT_AFTER = 3 * SECOND // 20
"""Wheels are silent after this long, or after two of their usual periods."""
_FIRST_PERIOD, _SLOWEST_PERIOD = 3 * SECOND // 5, 2 * SECOND
_START_WITHOUT = 3 * SECOND // 2
"""For so long after a sensor has been heard, the wheels are waited for, or else an IMU."""
_SAME_CLOCK = 2 * SECOND
_LONGEST_UPTIME = 300_000_000 * SECOND
"""A smaller stamp counts from a board's start, and not from 1970. This is about ten years."""
_STALL = SECOND // 2
"""A beat that is this late was held up, and so may be messages that are still to be read."""


class Timekeeper:
    """The wheels set the time. Until they have spoken, a sensor stands in for them."""

    def __init__(self, settings: Settings, health: Health) -> None:
        self._settings, self._health = settings, health
        self.timebase = timebase = Timebase()
        self._wheels = self.reference = self._reference(DRIVE, settings.drive.time_offset)
        self._followers = {
            name: FollowerClock(name, sensor.time_offset, settings.history, timebase, health)
            for name, sensor in settings.sensor.items()
        }
        self._gyros = {name for name, each in settings.sensor.items() if Sense.TURN in each.senses}
        self._stand_in = ''
        self._wheel_messages_before = self._wheel_messages()
        self._last_raw: dict[str, int] = {}
        """The wheels' last stamp that was taken, and each sensor's newest, as they came."""
        self._a_sensor_went_on = False
        """Whether a sensor's stamps have advanced since the wheels' went back."""
        self.wheels_rebooted = False
        """Whether the last wheel message was the first from a board that has started again."""
        self.is_another_clock = False
        self._first_heard: int | None = None
        self._newest = 0
        """Of the sensors' shifted stamps."""
        rate = min(settings.silent_output_rate, settings.max_output_rate or 1e4)
        self._beat = round(SECOND / rate) if rate else 0
        self._intervals: deque[int] = deque(maxlen=5)
        self._wheels_heard: int | None = None
        self.has_heard_wheels, self._shift_then = False, 0
        self.next_beat: int | None = None
        """On the shifted receiving clock; None if there will be none."""

    def _reference(self, name: str, offset: float) -> ReferenceClock:
        use_sim_time = self._settings.use_sim_time
        return ReferenceClock(name, offset, use_sim_time, self.timebase, self._health)

    def _wheel_messages(self) -> int:
        """Return how many messages the wheels have sent since launch, usable or not."""
        return self._health.inputs[DRIVE].received if self._settings.has_wheels else 0

    @property
    def simulator_was_reset(self) -> bool:
        """Whether simulation time has gone back since the wheels were last heard."""
        return self._settings.use_sim_time and self.timebase.receiver_shift > self._shift_then

    @property
    def must_start_over(self) -> bool:
        """Whether time has begun anew, or the wheels' clock is not the one that stood in."""
        return self.is_another_clock or self.reference.jumped_back

    def wheel_stamp(self, raw: int, arrival: int, counted_on: CountedOn) -> int | None:
        """Return the shifted stamp of a tick, or None to drop it."""
        if self.reference is not self._wheels and raw > 0:
            own = raw + round(self._settings.drive.time_offset * SECOND)
            self.is_another_clock = abs(own - arrival - self.timebase.lead) > _SAME_CLOCK
            if self.is_another_clock:
                return None
        rebooted = self._is_a_reboot(raw)
        # A board that reboots is the same robot, whatever its counts say.
        stamp = self._wheels.accept(raw, arrival, (lambda _: True) if rebooted else counted_on)
        if stamp is not None:
            self._last_raw[DRIVE], self._a_sensor_went_on = raw, False
            self.wheels_rebooted = rebooted
            self.reference, self.has_heard_wheels = self._wheels, True
            if self._wheels_heard is not None:
                self._intervals.append(arrival - self._wheels_heard)
            self._wheels_heard, self._shift_then = arrival, self.timebase.receiver_shift
            self.next_beat = arrival + _SILENT_AFTER if self._beat else None
        return stamp

    def _is_a_reboot(self, raw: int) -> bool:
        """Tell a board that has started again from a looping bag, given its second old stamp.

        In a bag every clock goes back, and to a date. A board counts from its own start, or
        else goes back alone.
        """
        went_back = self._wheels.in_doubt and 0 < raw < self._last_raw.get(DRIVE, 0) - SECOND
        is_a_board = raw < _LONGEST_UPTIME or self._a_sensor_went_on
        return went_back and is_a_board and not self._settings.use_sim_time

    def note_stamp_in_doubt(self, name: str, raw: int) -> None:
        """Take the stamp of a sensor's message that is dropped, since time may have jumped."""
        self._a_sensor_went_on |= raw > self._last_raw.get(name, raw)

    def stand_in(self, name: str, raw: int, arrival: int) -> int | None:
        """Let a sensor's message set the time, if that is up to it; return its shifted stamp."""
        if not self._beat:
            return None
        if not self._stand_in:
            first = self._first_heard = arrival if self._first_heard is None else self._first_heard
            has_wheels, is_gyro = self._settings.has_wheels, name in self._gyros
            waits = has_wheels or (self._gyros and not is_gyro)
            # Only an IMU shows a robot to be at rest, and wheels that cannot be read do not.
            wheels_are_unreadable = self._wheel_messages() > self._wheel_messages_before
            is_unfit = has_wheels and (wheels_are_unreadable or not is_gyro)
            if (waits and arrival - first < _START_WITHOUT) or is_unfit:
                return None
            self._stand_in, self.next_beat = name, arrival
            self.reference = self._reference(name, self._settings.sensor[name].time_offset)
            self.reference.keeps_count = False
        if name != self._stand_in:
            return None
        return self.reference.accept(raw, arrival, lambda _: None)

    def sensor_stamp(
        self, name: str, raw: int, arrival: int, record: object, key: Hashable
    ) -> int | None:
        """Return the shifted stamp of a sensor's message, or None to drop it."""
        stamp = self._followers[name].accept(raw, arrival, record, key)
        self._last_raw[name] = max(raw, self._last_raw.get(name, raw))
        if stamp is not None and stamp > self._newest:
            self._newest = stamp
        return stamp

    def beat(self, arrival: int) -> int | None:
        """Return the shifted stamp that a tick would have now, if a beat is due."""
        due, heard = self.next_beat, self._wheels_heard
        if due is None or arrival < due:
            return None
        if heard is not None:
            period = statistics.median_low(self._intervals or [_FIRST_PERIOD])
            silent_at = heard + 2 * min(period, _SLOWEST_PERIOD)
            if arrival < silent_at:
                self.next_beat = silent_at
                return None
        if heard is not None and arrival - due > _STALL:
            self.next_beat = arrival + _SILENT_AFTER
            return None
        self.next_beat = max(due + self._beat, arrival + self._beat // 2)
        if (stamp := self.reference.idle(arrival)) is None:
            return None
        return stamp if abs(self.timebase.lead) < PLAYBACK else min(stamp, self._newest)

    def receiver_began(self, now: int) -> None:
        """Take the first time of a receiving clock that has stood at zero, as `/clock` does."""
        self.timebase.lead -= now
        for reference in {self._wheels, self.reference}:
            reference.receiver_began(now)
        if self.next_beat is not None:
            self.next_beat += now
        if self._wheels_heard is not None:
            self._wheels_heard += now
        for record in self._health.inputs.values():
            record.delays.clear()

    def heard_since(self, time: float) -> bool:
        """Tell whether any sensor has a message from after a time of the estimator."""
        return self._newest > 0 and self.timebase.seconds(self._newest) > time

    def publish(self, stamp: int, arrival: int) -> None:
        """Set the timebase's `published` for a beat."""
        self.timebase.publish(stamp, arrival, self._beat)

    def check(self) -> None:
        """Warn of clocks that are not the node's, or not the wheels'."""
        wheels_delay = self._wheels.steady_delay() if self._settings.has_wheels else 0.0
        # A sensor that differs from the wheels and agrees with this computer shows them to be off.
        are_contradicted = [each.check(wheels_delay) for each in self._followers.values()]
        if self._settings.has_wheels:
            self._wheels.check(wheels_delay, any(are_contradicted))
