"""All of a pipeline's clocks, and the beat that it publishes to while the wheels are silent.

The package's docstring explains the words. Times are nanoseconds, unless another unit is given.
"""

import statistics
from collections import deque
from collections.abc import Hashable

from kf_localization.health.record import Health
from kf_localization.messages.clocks.follower import FollowerClock
from kf_localization.messages.clocks.reference import CountedOn, ReferenceClock
from kf_localization.messages.clocks.timebase import LONGEST_UPTIME, PLAYBACK, Timebase
from kf_localization.messages.records import SECOND
from kf_localization.parameters.schema import DRIVE, Sense, Settings

_SILENT_AFTER = 3 * SECOND // 20
"""Wheels are silent after this long, or after two of their usual periods if that is longer, ns."""
_INTERVALS_KEPT = 5
"""The wheels' usual period is the median of this many intervals, so one gap does not move it."""
_FIRST_PERIOD = 3 * SECOND // 5
"""The wheels' period until a second message shows it; twice this outlasts wheels at 1 Hz, ns."""
_SLOWEST_PERIOD = 2 * SECOND
"""A longer usual period counts as this, so that gaps do not put off the beats for long, ns."""
_START_WITHOUT = 3 * SECOND // 2
"""For so long after a sensor has been heard, the wheels are waited for, or else an IMU, ns."""
_SAME_CLOCK = 2 * SECOND
"""Wheels whose first stamp is further from the stand-in's time are on another clock, ns."""
_STALL = SECOND // 2
"""A beat that is this late was held up, and so may be messages that are still to be read, ns."""
_FASTEST_BEAT = 1e4
"""The limit of the beats' rate where `max_output_rate` sets none, Hz."""


class Timekeeper:
    """Hands each message to its input's clock, chooses the reference, and times the beats.

    The wheels are the reference. Until they have been heard, a sensor stands in for them.
    """

    def __init__(self, settings: Settings, health: Health) -> None:
        self._settings = settings
        self._health = health
        self.timebase = Timebase()
        self._wheels = self._reference_clock(DRIVE, settings.drive.time_offset)
        self.reference = self._wheels
        """The clock that moves the timebase on: the wheels', or the stand-in's."""
        self._followers = {
            name: FollowerClock(name, sensor.time_offset, settings.history, self.timebase, health)
            for name, sensor in settings.sensor.items()
        }
        self._newest_sensor_stamp = 0
        """The latest shifted stamp of any sensor."""

        # The start.
        self._gyros = {name for name, each in settings.sensor.items() if Sense.TURN in each.senses}
        self._stand_in = ''
        """The name of the sensor that was chosen to stand in, if one was."""
        self._first_sensor_arrival: int | None = None
        self._wheel_messages_at_start = self._wheel_messages()
        self.has_heard_wheels = False
        self.is_another_clock = False
        """Whether the wheels have turned out not to share the stand-in's clock."""

        # Reboots and resets.
        self._last_raw: dict[str, int] = {}
        """The raw stamp of the wheels' last tick, and each sensor's newest raw stamp."""
        self._a_sensor_went_on = False
        """Whether a sensor's stamps have advanced since the wheels' went back."""
        self.wheels_rebooted = False
        """Whether the last wheel message was the first from a board that has started again."""
        self._receiver_shift_at_last_tick = 0

        # The beats.
        rate = min(settings.silent_output_rate, settings.max_output_rate or _FASTEST_BEAT)
        self._beat_period = round(SECOND / rate) if rate else 0
        """The time between beats; zero if there are none."""
        self._last_tick_arrival: int | None = None
        self._tick_intervals: deque[int] = deque(maxlen=_INTERVALS_KEPT)
        """The times between the arrivals of the latest ticks."""
        self.next_beat: int | None = None
        """When the next beat is due, as an arrival; None if there will be none."""

    def _reference_clock(self, name: str, offset: float) -> ReferenceClock:
        return ReferenceClock(
            name,
            offset,
            self.timebase,
            self._health,
            use_sim_time=self._settings.use_sim_time,
            keeps_count=name == DRIVE,
        )

    def _wheel_messages(self) -> int:
        """Return how many messages the wheels have sent since launch, usable or not."""
        return self._health.inputs[DRIVE].received if self._settings.has_wheels else 0

    @property
    def simulator_was_reset(self) -> bool:
        """Whether simulation time has gone back since the wheels were last heard."""
        receiver_went_back = self.timebase.receiver_shift > self._receiver_shift_at_last_tick
        return self._settings.use_sim_time and receiver_went_back

    @property
    def must_start_over(self) -> bool:
        """Whether time has begun anew, or the wheels' clock is not the one that stood in."""
        return self.is_another_clock or self.reference.jumped_back

    def wheel_stamp(self, raw: int, arrival: int, counted_on: CountedOn) -> int | None:
        """Return the shifted stamp of a tick, or None to drop it."""
        takes_over = self.reference is not self._wheels
        if takes_over and raw > 0:
            own_stamp = raw + round(self._settings.drive.time_offset * SECOND)
            now = arrival + self.timebase.lead
            self.is_another_clock = abs(own_stamp - now) > _SAME_CLOCK
            if self.is_another_clock:
                return None
        rebooted = self._wheels.in_doubt and self._is_a_reboot(raw)
        # A board that reboots is the same robot, whatever its counts say.
        stamp = self._wheels.accept(raw, arrival, (lambda _: True) if rebooted else counted_on)
        if stamp is None:
            return None

        self.reference = self._wheels
        self.has_heard_wheels = True
        self.wheels_rebooted = rebooted
        self._last_raw[DRIVE] = raw
        self._a_sensor_went_on = False
        self._receiver_shift_at_last_tick = self.timebase.receiver_shift
        if self._last_tick_arrival is not None:
            self._tick_intervals.append(arrival - self._last_tick_arrival)
        self._last_tick_arrival = arrival
        self.next_beat = arrival + _SILENT_AFTER if self._beat_period else None
        return stamp

    def _is_a_reboot(self, raw: int) -> bool:
        """Tell a board that has started again from a looping bag, given its second old stamp.

        In a bag every clock goes back, and to a date. A board counts from its own start, or
        else goes back alone.
        """
        went_back = 0 < raw < self._last_raw.get(DRIVE, 0) - SECOND
        is_a_board = raw < LONGEST_UPTIME or self._a_sensor_went_on
        return went_back and is_a_board and not self._settings.use_sim_time

    def note_stamp_in_doubt(self, name: str, raw: int) -> None:
        """Take the stamp of a sensor's message that is dropped, since time may have jumped."""
        if raw > self._last_raw.get(name, raw):
            self._a_sensor_went_on = True

    def stand_in(self, name: str, raw: int, arrival: int) -> int | None:
        """Let a sensor's message set the time, if that is up to it; return its shifted stamp."""
        if not self._beat_period:
            return None
        if self._first_sensor_arrival is None:
            self._first_sensor_arrival = arrival
        waited = arrival - self._first_sensor_arrival
        if not self._stand_in and self._may_stand_in(name, waited):
            self._stand_in = name
            self.reference = self._reference_clock(name, self._settings.sensor[name].time_offset)
            self.next_beat = arrival
        if name != self._stand_in:
            return None
        return self.reference.accept(raw, arrival, counted_on=lambda _: None)

    def _may_stand_in(self, name: str, waited: int) -> bool:
        """Tell whether a sensor may become the reference, `waited` after any was first heard."""
        is_gyro = name in self._gyros
        has_waited = waited >= _START_WITHOUT
        if self._settings.has_wheels:
            # Only an IMU shows a robot to be at rest, and wheels that cannot be read do not.
            wheels_are_unreadable = self._wheel_messages() > self._wheel_messages_at_start
            return is_gyro and has_waited and not wheels_are_unreadable
        a_gyro_may_come = bool(self._gyros) and not is_gyro
        return has_waited or not a_gyro_may_come

    def sensor_stamp(
        self, name: str, raw: int, arrival: int, record: object, key: Hashable
    ) -> int | None:
        """Return the shifted stamp of a sensor's message, or None to drop it."""
        stamp = self._followers[name].accept(raw, arrival, record, key)
        if raw >= self._last_raw.get(name, raw):
            self._last_raw[name] = raw
        if stamp is not None and stamp > self._newest_sensor_stamp:
            self._newest_sensor_stamp = stamp
        return stamp

    def beat(self, arrival: int) -> int | None:
        """Return the shifted stamp that a tick would have now, if a beat is due."""
        due = self.next_beat
        if due is None or arrival < due:
            return None
        if self._last_tick_arrival is not None:
            usual_period = statistics.median_low(self._tick_intervals or [_FIRST_PERIOD])
            silent_at = self._last_tick_arrival + 2 * min(usual_period, _SLOWEST_PERIOD)
            if arrival < silent_at:
                self.next_beat = silent_at
                return None
            was_held_up = arrival - due > _STALL
            if was_held_up:
                self.next_beat = arrival + _SILENT_AFTER
                return None

        # Beats keep to their rate, but those that were missed are not made up in a burst.
        self.next_beat = max(due + self._beat_period, arrival + self._beat_period // 2)
        stamp = self.reference.stamp_while_silent(arrival)
        if stamp is None:
            return None
        # A bag or a simulator may pause while the receiving clock goes on.
        is_playback = abs(self.timebase.lead) >= PLAYBACK
        return min(stamp, self._newest_sensor_stamp) if is_playback else stamp

    def receiver_began(self, now: int) -> None:
        """Take the first time of a receiving clock that has stood at zero, as `/clock` does."""
        self.timebase.lead -= now
        for reference in {self._wheels, self.reference}:
            reference.receiver_began(now)
        if self.next_beat is not None:
            self.next_beat += now
        if self._last_tick_arrival is not None:
            self._last_tick_arrival += now
        for record in self._health.inputs.values():
            record.delays.clear()

    def heard_since(self, time: float) -> bool:
        """Tell whether any sensor has a message from after a time of the estimator, s."""
        newest = self._newest_sensor_stamp
        return newest > 0 and self.timebase.seconds(newest) > time

    def publish(self, stamp: int, arrival: int) -> None:
        """Set the timebase's `published` for a beat."""
        self.timebase.publish(stamp, arrival, self._beat_period)

    def check(self) -> None:
        """Warn of clocks that are not the node's, or not the wheels'; call this once a second."""
        wheels_delay = self._wheels.steady_delay() if self._settings.has_wheels else 0.0
        # A sensor that differs from the wheels and agrees with this computer shows them to be off.
        contradictions = [each.check(wheels_delay) for each in self._followers.values()]
        if self._settings.has_wheels:
            self._wheels.check(wheels_delay, is_contradicted=any(contradictions))
