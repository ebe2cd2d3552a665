"""All that the node and a replay share: records in, stamped estimates and health out."""

from collections.abc import Callable, Mapping
from typing import Any

from kf_localization.drives import drive_of
from kf_localization.estimator import calibration
from kf_localization.estimator.calibration import Quantity
from kf_localization.estimator.localizer import STEP, Localizer
from kf_localization.estimator.output import Estimate
from kf_localization.estimator.parts import Elevation, Measurement
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.health import causes
from kf_localization.health.outcome import NO_MOTION_DATA, SWITCHED_OFF
from kf_localization.health.record import FILTER, Health, recent_innovations
from kf_localization.messages.clocks.keeper import Timekeeper
from kf_localization.messages.clocks.timebase import StampOrder
from kf_localization.messages.frames import StaticFrames
from kf_localization.messages.records import SECOND, StampedPose
from kf_localization.models.geodesy import Datum
from kf_localization.models.planar import STANDING
from kf_localization.motion.dead_reckoning import DeadReckoning
from kf_localization.motion.doubted.dissent import CHECKED_FOR
from kf_localization.motion.model import drive_quantities
from kf_localization.motion.state import state_of
from kf_localization.motion.tilt.filter import imu_errors
from kf_localization.parameters.schema import DRIVE, Settings
from kf_localization.pipeline import checkup, starting_over
from kf_localization.pipeline.checkup import Bridging
from kf_localization.pipeline.knowledge import (
    Knowledge,
    load_knowledge,
)
from kf_localization.pipeline.supervisor import Supervisor
from kf_localization.sensors import sensors_of


class Pipeline:
    """Reads each input's records, times them, feeds the filter, and gives what is to be published.

    `arrival` and `now` are nanoseconds of the receiving clock.
    """

    def __init__(
        self,
        settings: Settings,
        log: Callable[[str], None] | None = None,
        knowledge: Knowledge | None = None,
    ) -> None:
        self.settings = settings
        self.drive, self.sensors = drive_of(settings), sensors_of(settings)
        knowledge = knowledge or load_knowledge(settings, self.sensors.values())
        self.health = Health(settings.inputs, log)
        self.health.is_muted = self.is_switched_off
        self.frames = StaticFrames()
        self.supervisor = Supervisor(self.drive, self.sensors, knowledge, self.health, self.frames)
        self.georeference = self.supervisor.georeference
        self.topics = {name: source.topic for name, source in settings.inputs.items()}
        """As they are named in warnings."""
        self.on_measurement: Callable[[str, Measurement], None] | None = None
        self.fitting_topics: Callable[[str], list[str]] = lambda _: []
        """Gives the other topics that are there, of a type that an input takes."""
        self.restarts = 0
        """How often the inputs' clocks have started over."""
        self._now, self._has_told_datum = 0, False
        self._order = StampOrder()
        for note in (*settings.doubts, *knowledge.notes):
            self.health.warn(FILTER, causes.NOTE.about(key=note, text=note))
        self._await_first_message()

    def _await_first_message(self) -> None:
        """Make new readers and clocks."""
        settings, health, context = self.settings, self.health, self.supervisor.context
        self.latest: tuple[int, Estimate] | None = None
        self.is_suspended = False
        """Whether the output has stopped, since nothing speaks for a robot that was moving."""
        self._next_output, self._predicted_stamp, self._told = 0.0, 0, ''
        self._wheels, self._counts_were_lost = self.drive.reader(health, self.frames), False
        self._readers = {name: each.reader(context) for name, each in self.sensors.items()}
        takers: Mapping[str, Any] = (
            {DRIVE: self.drive, **self._readers} if self._wheels else self._readers
        )
        self.message_types = {n: (t.message_type, *t.other_types) for n, t in takers.items()}
        """What each input takes, the most usual first."""
        self.follows_joints = any(each.follows_joints for each in self._readers.values())
        self._clocks = Timekeeper(settings, health)
        self.timebase = self._clocks.timebase

    @property
    def localizer(self) -> Localizer | None:
        """The running filter; None until the first message."""
        return self.supervisor.localizer

    @property
    def knowledge(self) -> Knowledge:
        """What the running filter started from."""
        return self.supervisor.knowledge

    @property
    def _dead_reckoning(self) -> DeadReckoning:
        return self.supervisor.parts.reckoning

    @property
    def snapshot(self) -> Snapshot | None:
        """The filter's newest; None until the first wheel tick."""
        localizer = self.supervisor.localizer
        return localizer.snapshot if localizer else None

    def calibration(self) -> calibration.Report:
        """Return what has been learned of the robot so far."""
        if (snapshot := self.snapshot) is None:
            return {}
        belief = snapshot.belief
        found = drive_quantities(self.drive, snapshot.layout, belief.values)
        for noise in self.supervisor.parts.noises:
            found[noise.name] = Quantity(noise.shown(noise.get(snapshot)), {})
        return {**calibration.report(belief, found), **imu_errors(snapshot)}

    def elevation(self) -> Elevation | None:
        """Return the newest height and tilt, also in `two_d_mode`, if anything measures them."""
        snapshot = self.snapshot
        if snapshot is None or (self.settings.two_d_mode and not imu_errors(snapshot)):
            return None
        return self._dead_reckoning.elevation(snapshot, snapshot.time, STANDING)

    def is_switched_off(self, name: str) -> bool:
        """Tell whether a name is that of a sensor which is not to be used for now."""
        sensor = self.settings.sensor.get(name)
        return sensor is not None and (self.supervisor.hold.is_on or not sensor.enabled)

    def receive(self, name: str, record: Any, arrival: int) -> tuple[int, Estimate] | None:
        """Take an input's record; return a stamp and an estimate if one is due."""
        self._follow_receiver(arrival)
        if name == DRIVE:
            self.health.inputs[name].note_arrival(self.health.now)
            return self._receive_wheels(record, arrival)
        reader, clocks = self._readers[name], self._clocks
        parts = reader.split(record)
        if parts is None:
            return None
        if not self.settings.sensor[name].enabled:
            self.health.inputs[name].note_arrival(self.health.now)
            self.health.reject(name, SWITCHED_OFF)
            return None
        shifted = arrival + self.timebase.receiver_shift
        if parts and not clocks.has_heard_wheels:
            stamp = clocks.stand_in(name, parts[0].stamp, shifted)
            if clocks.must_start_over:
                self._restart_clocks()
                return self.receive(name, record, arrival)
            if stamp is not None and self.localizer is None:
                self.supervisor.begin(self.timebase.seconds(stamp), None, self.timebase.published)
        self.health.inputs[name].note_arrival(self.health.now)
        localizer = self.supervisor.localizer
        for part in parts:
            if localizer is None or clocks.reference.in_doubt:
                clocks.note_stamp_in_doubt(name, part.stamp)
                self.health.reject(name, NO_MOTION_DATA)
                continue
            stamp = clocks.sensor_stamp(name, part.stamp, shifted, part, reader.key(part))
            if self.supervisor.hold.is_on:  # Its stamps still keep the time going.
                self.health.reject(name, SWITCHED_OFF)
            elif stamp is not None:
                came_on_time = abs(shifted - stamp) < self.settings.history * SECOND / 2
                for measurement in reader.read(part, self.timebase.seconds(stamp)):
                    localizer.add(name, measurement, came_on_time)
                    if self.on_measurement:
                        self.on_measurement(name, measurement)
        return None

    @property
    def next_beat(self) -> int | None:
        """When to call `beat`, on the receiving clock, unless the wheels are heard first."""
        due = self._clocks.next_beat
        return None if due is None else due - self.timebase.receiver_shift

    def beat(self, now: int) -> tuple[int, Estimate] | None:
        """Carry on while the wheels are silent; return a stamp and an estimate if one is due."""
        self._follow_receiver(now)
        clocks, localizer, timebase = self._clocks, self.localizer, self.timebase
        if localizer and clocks.simulator_was_reset:
            self._restart_clocks()
            return None
        stamp = clocks.beat(now + timebase.receiver_shift)
        if localizer is None or stamp is None or timebase.seconds(stamp) <= localizer.time:
            return None
        time, reckoning = timebase.seconds(stamp), self._dead_reckoning
        last_tick = reckoning.wheels.times[-1]
        is_heard = clocks.heard_since(max(last_tick + STEP, time - CHECKED_FOR))
        can_be_undone = time - last_tick < min(self.settings.history, 1.0) - STEP
        # With nothing to go by, time stands, and the wheels will account for it when they return.
        self.is_suspended = True
        if self.supervisor.hold.is_on:
            localizer.advance(time)
            self.is_suspended = False
        elif (
            is_heard or (can_be_undone and self.sensors) or reckoning.is_halted(localizer.snapshot)
        ):
            localizer.advance(time)
            self.is_suspended = not reckoning.is_followed(localizer.snapshot, time)
        if self.is_suspended:
            return None
        clocks.publish(stamp, now + timebase.receiver_shift)
        return self._output(localizer)

    def _follow_receiver(self, now: int) -> None:
        if self._now:  # Zero is also simulation time that has not begun.
            self.health.now += self.timebase.follow_receiver(now - self._now)
        elif self.timebase.is_running:
            self._clocks.receiver_began(now)
        self._now = now

    def _receive_wheels(self, record: Any, arrival: int) -> tuple[int, Estimate] | None:
        clocks, wheels = self._clocks, self._wheels
        shifted = arrival + self.timebase.receiver_shift
        if wheels is None or not wheels.gather(record, shifted):
            return None
        stamp = clocks.wheel_stamp(record.stamp, shifted, wheels.counted_on)
        if stamp is None:
            wheels.discard()
            if not clocks.must_start_over:
                return None
            self._restart_clocks()
            return self._receive_wheels(record, arrival)
        if clocks.wheels_rebooted:
            self._count_anew(record, shifted, self.timebase.seconds(stamp))
            return None
        tick = wheels.tick(self.timebase.seconds(stamp))
        if self._counts_were_lost:  # It stands for the whole reboot, of which it knows nothing.
            tick.sampled = tick.guessed = True
            self._counts_were_lost = False
        self.health.inputs[DRIVE].accepted += not tick.guessed
        self.is_suspended = False
        if (localizer := self.localizer) is None:
            localizer = self.supervisor.begin(tick.time, tick, self.timebase.published)
        else:
            before, is_past = self._dead_reckoning.wheels.times[-1], tick.time <= localizer.time
            changed_from = self._dead_reckoning.log_tick(tick, localizer.final_until)
            if changed_from < localizer.time:
                localizer.revise(changed_from)
            if tick.time > before:
                localizer.tick(before, tick.time)
            if is_past:  # It is used, but that moment has been published.
                return None
        if rate := self.settings.max_output_rate:
            if localizer.time < self._next_output - 1e-6:
                return None
            self._next_output = max(self._next_output + 1 / rate, localizer.time + 0.5 / rate)
        return self._output(localizer)

    def _count_anew(self, record: Any, arrival: int, time: float) -> None:
        """Read a rebooted board with a new reader, for which this message is the first."""
        self._wheels = wheels = self.drive.reader(self.health, self.frames)
        self._counts_were_lost = True
        if wheels and wheels.gather(record, arrival):
            wheels.tick(time)

    def _output(self, localizer: Localizer) -> tuple[int, Estimate] | None:
        if not self._order.admits(self.timebase, self.health.now):
            return None
        stamp, estimate = self.timebase.published, self.supervisor.hold.shown(localizer.estimate())
        if self.settings.predict_to_current_time:
            longest = round(self.settings.history * SECOND)
            present = stamp + min(max(self._now - stamp, 0), longest)
            if 0 <= self._predicted_stamp - present < longest:  # Ticks have come in a burst.
                return None
            estimate = estimate.predicted((present - stamp) / SECOND)
            stamp = self._predicted_stamp = present
        self.latest = stamp, estimate
        return self.latest

    @property
    def bridging(self) -> Bridging:
        """How the output goes on, should the wheels be silent."""
        snapshot = self.snapshot
        if snapshot and self.is_suspended:
            return Bridging.SUSPENDED
        if snapshot is None or not state_of(snapshot).is_unheard:
            return Bridging.NONE
        if not self._dead_reckoning.is_halted(snapshot):
            return Bridging.COASTING
        is_usual = not self._dead_reckoning.wheels.reports_at_rest
        return Bridging.RESTING if is_usual else Bridging.HOLDING

    def check(self, now: int) -> None:
        """Look for faults that no single message shows. Call it about once a second."""
        self._follow_receiver(now)
        health = self.health
        checkup.check_silence(
            self.settings, health, self.topics, self.bridging, self.fitting_topics
        )
        self._clocks.check()
        for name, sensor in self.sensors.items():
            if seen := recent_innovations(health.inputs[name], health.now):
                for notice in sensor.advise(seen, health.inputs[name]):
                    health.warn(name, notice)
        if snapshot := self.snapshot:
            takes = dict.fromkeys(
                each.search_takes
                for n, each in self.sensors.items()
                if not self.is_switched_off(n)
            )
            checkup.check_filter(snapshot, health, list(filter(None, takes)))
            self.georeference.follow(snapshot)
        health.end_round()
        if self.georeference.is_settled and not self._has_told_datum:
            self._has_told_datum = True
            health.tell(self.georeference.lines_to_paste())
        if self.latest and (state := checkup.filter_state(snapshot)) != self._told:
            self._told = state
            health.tell(checkup.describe(self.latest[1], state, self.settings.world_frame))

    def initial_pose(self, record: StampedPose) -> None:
        """Set the pose in the world, unless the map frame is another node's, such as AMCL's."""
        settings, frame = self.settings, record.frame.lstrip('/')
        if settings.has_map_frame and frame == settings.odom_frame:
            notice = causes.POSE_NOT_SET.about(frame=record.frame, world=settings.world_frame)
            self.health.warn(FILTER, notice)
        elif settings.has_map_frame or frame != settings.map_frame:
            self.supervisor.set_pose(record)

    def set_pose(self, record: StampedPose) -> None:
        """Put the robot at a pose, now or at the first tick. One in `odom` moves only that."""
        self.supervisor.set_pose(record)

    def toggle(self, on: bool) -> None:
        """Hold the pose and use no sensor, or else go on from the pose that was held."""
        self.supervisor.toggle(on)

    def reset(self) -> None:
        """Start over from what was known at launch."""
        if self.localizer or self.restarts:
            self.supervisor.start_over(starting_over.RESET)
            self.latest = None

    def set_datum(self, datum: Datum) -> bool:
        """Check and take a datum; tell whether the estimate had to start over."""
        if started_over := self.supervisor.set_datum(datum):
            self.latest = None
        return started_over

    def _restart_clocks(self) -> None:
        """Start over, since the messages' times no longer follow on."""
        survivors = starting_over.TIME_BEGAN_ANEW
        if self._clocks.is_another_clock:
            survivors = starting_over.OTHER_CLOCK
        self.supervisor.start_over(survivors)
        self.health.release_symptoms()
        if not survivors.stamp_order:
            self._order = StampOrder()
        self.restarts += 1
        self._await_first_message()

    def finish(self) -> None:
        """Apply and count what is still waiting."""
        self.supervisor.finish()
        self.health.release_symptoms()
