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
from kf_localization.health.input_health import recent_innovations
from kf_localization.health.outcome import NO_MOTION_DATA, SWITCHED_OFF
from kf_localization.health.record import FILTER, Health
from kf_localization.messages.clocks.keeper import Timekeeper
from kf_localization.messages.clocks.timebase import StampOrder
from kf_localization.messages.frames import StaticFrames
from kf_localization.messages.records import SECOND, StampedPose
from kf_localization.models.geodesy import Datum
from kf_localization.models.planar import STANDING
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
from kf_localization.pipeline.stamping import Stamping
from kf_localization.pipeline.supervisor import Supervisor
from kf_localization.sensors import sensors_of

_LONGEST_UNAIDED = 1.0
"""With nothing heard, time goes on for at most this long, and only within `history`, s."""


class Pipeline:
    """Reads each input's records, times them, feeds the filter, and gives what is to be published.

    The node and a replay drive it in the same way: `receive` for each message, `beat` at
    `next_beat` while the wheels are silent, and `check` once a second.

    `arrival` and `now` are nanoseconds of the receiving clock. A *stamp* is in nanoseconds too,
    and a *time* is in seconds on the estimator's own clock; see `messages.clocks`.
    """

    def __init__(
        self,
        settings: Settings,
        log: Callable[[str], None] | None = None,
        knowledge: Knowledge | None = None,
    ) -> None:
        self.settings = settings
        self.drive = drive_of(settings)
        self.sensors = sensors_of(settings)
        knowledge = knowledge or load_knowledge(settings, self.sensors.values())
        self.health = Health(settings.inputs, log)
        self.health.is_muted = self.is_switched_off
        self.frames = StaticFrames()
        self.supervisor = Supervisor(self.drive, self.sensors, knowledge, self.health, self.frames)
        self.georeference = self.supervisor.georeference
        self.topics = {name: source.topic for name, source in settings.inputs.items()}
        """Each input's topic, as it is named in warnings."""
        self.on_measurement: Callable[[str, Measurement], None] | None = None
        """Takes each measurement that is given to the filter, to draw it."""
        self.fitting_topics: Callable[[str], list[str]] = lambda _: []
        """Gives the other topics that are there, of a type that an input takes."""
        self.restarts = 0
        """How often the inputs' clocks have started over."""
        self._now = 0
        self._has_told_datum = False
        self._order = StampOrder()
        for note in (*settings.doubts, *knowledge.notes):
            self.health.warn(FILTER, causes.NOTE.about(key=note, text=note))
        for notice in knowledge.left_out:
            self.health.warn(FILTER, notice)
        self._await_first_message()

    def _await_first_message(self) -> None:
        """Make new readers and clocks."""
        settings, health, context = self.settings, self.health, self.supervisor.context
        self.latest: tuple[int, Estimate] | None = None
        """The last stamp and estimate that went out."""
        self.is_suspended = False
        """Whether the output has stopped, since nothing speaks for a robot that was moving."""
        self._stamping = Stamping(settings)
        self._told_state = ''
        """The state of the filter that the log was last told of."""
        self._wheels = self.drive.reader(health, self.frames)
        self._counts_were_lost = False
        """Whether the next tick is the first after a reboot of the wheels' board."""
        self._readers = {name: each.reader(context) for name, each in self.sensors.items()}
        takers: Mapping[str, Any] = (
            {DRIVE: self.drive, **self._readers} if self._wheels else self._readers
        )
        self.message_types = {n: (t.message_type, *t.other_types) for n, t in takers.items()}
        """What each input takes, the most usual first."""
        self.follows_joints = any(each.follows_joints for each in self._readers.values())
        """Whether a sensor may be on a moving joint, and so needs `/tf`."""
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
    def snapshot(self) -> Snapshot | None:
        """The filter's newest snapshot; None until the first wheel tick."""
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
        return self.supervisor.parts.reckoning.elevation(snapshot, snapshot.time, STANDING)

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

        # One message may hold several stamps, as `/tf` does, or nothing for this sensor.
        reader, clocks, health = self._readers[name], self._clocks, self.health
        parts = reader.split(record)
        if parts is None:
            return None
        if not self.settings.sensor[name].enabled:
            health.inputs[name].note_arrival(health.now)
            health.reject(name, SWITCHED_OFF)
            return None
        shifted_arrival = arrival + self.timebase.receiver_shift
        if parts and not clocks.has_heard_wheels:
            self._stand_in_for_wheels(name, parts[0].stamp, shifted_arrival)
            if clocks.must_start_over:
                self._restart_clocks()
                return self.receive(name, record, arrival)
        health.inputs[name].note_arrival(health.now)

        localizer = self.supervisor.localizer
        for part in parts:
            if localizer is None or clocks.reference.in_doubt:
                clocks.note_stamp_in_doubt(name, part.stamp)
                health.reject(name, NO_MOTION_DATA)
                continue
            stamp = clocks.sensor_stamp(name, part.stamp, shifted_arrival, part, reader.key(part))
            if self.supervisor.hold.is_on:  # Its stamps still keep the time going.
                health.reject(name, SWITCHED_OFF)
            elif stamp is not None:
                came_on_time = abs(shifted_arrival - stamp) < self.settings.history * SECOND / 2
                for measurement in reader.read(part, self.timebase.seconds(stamp)):
                    localizer.add(name, measurement, came_on_time)
                    if self.on_measurement:
                        self.on_measurement(name, measurement)
        return None

    def _stand_in_for_wheels(self, name: str, raw_stamp: int, shifted_arrival: int) -> None:
        """Let a sensor set the time, and start the filter, until the wheels have spoken."""
        stamp = self._clocks.stand_in(name, raw_stamp, shifted_arrival)
        if stamp is not None and self.localizer is None:
            self.supervisor.begin(self.timebase.seconds(stamp), None, self.timebase.published)

    @property
    def next_beat(self) -> int | None:
        """When to call `beat`, on the receiving clock, unless the wheels are heard first."""
        due = self._clocks.next_beat
        return None if due is None else due - self.timebase.receiver_shift

    def beat(self, now: int) -> tuple[int, Estimate] | None:
        """Carry on while the wheels are silent; return a stamp and an estimate if one is due."""
        self._follow_receiver(now)
        clocks, localizer, timebase = self._clocks, self.supervisor.localizer, self.timebase
        if localizer and clocks.simulator_was_reset:
            self._restart_clocks()
            return None
        shifted_now = now + timebase.receiver_shift
        stamp = clocks.beat(shifted_now)
        if localizer is None or stamp is None or timebase.seconds(stamp) <= localizer.time:
            return None
        self.is_suspended = not self._advance_without_wheels(localizer, timebase.seconds(stamp))
        if self.is_suspended:
            return None
        clocks.publish(stamp, shifted_now)
        return self._output(localizer)

    def _advance_without_wheels(self, localizer: Localizer, time: float) -> bool:
        """Move the filter on to `time` if there is anything to go by; tell whether to publish."""
        if self.supervisor.hold.is_on:
            localizer.advance(time)
            return True
        reckoning = self.supervisor.parts.reckoning
        last_tick = reckoning.wheels.times[-1]
        a_sensor_is_heard = self._clocks.heard_since(max(last_tick + STEP, time - CHECKED_FOR))
        late_wheels_can_undo_it = (
            bool(self.sensors)
            and time - last_tick < min(self.settings.history, _LONGEST_UNAIDED) - STEP
        )
        if a_sensor_is_heard or late_wheels_can_undo_it or reckoning.is_halted(localizer.snapshot):
            localizer.advance(time)
            return reckoning.is_followed(localizer.snapshot, time)
        return False  # Time stands, and the wheels will account for it when they return.

    def _follow_receiver(self, now: int) -> None:
        """Take a reading of the receiving clock, which may have stepped or only just begun."""
        if self._now:  # Zero is also simulation time that has not begun.
            self.health.now += self.timebase.follow_receiver(now - self._now)
        elif self.timebase.is_running:
            self._clocks.receiver_began(now)
        self._now = now

    def _receive_wheels(self, record: Any, arrival: int) -> tuple[int, Estimate] | None:
        """Turn a wheel message into a tick, predict to it, and return the estimate if due."""
        clocks, wheels, supervisor = self._clocks, self._wheels, self.supervisor
        shifted_arrival = arrival + self.timebase.receiver_shift
        if wheels is None or not wheels.gather(record, shifted_arrival):
            return None

        stamp = clocks.wheel_stamp(record.stamp, shifted_arrival, wheels.counted_on)
        if stamp is None:
            wheels.discard()
            if not clocks.must_start_over:
                return None
            self._restart_clocks()
            return self._receive_wheels(record, arrival)
        if clocks.wheels_rebooted:
            self._count_anew(record, shifted_arrival, self.timebase.seconds(stamp))
            return None

        tick = wheels.tick(self.timebase.seconds(stamp))
        if self._counts_were_lost:  # It stands for the whole reboot, of which it knows nothing.
            tick.sampled = tick.guessed = True
            self._counts_were_lost = False
        if not tick.guessed:
            self.health.inputs[DRIVE].accepted += 1
        self.is_suspended = False

        localizer = supervisor.localizer
        if localizer is None:
            localizer = supervisor.begin(tick.time, tick, self.timebase.published)
        else:
            reckoning = supervisor.parts.reckoning
            last_tick = reckoning.wheels.times[-1]
            was_published = tick.time <= localizer.time  # A beat has gone past it.
            changed_from = reckoning.log_tick(tick, localizer.final_until)
            if changed_from < localizer.time:
                localizer.revise(changed_from)
            if tick.time > last_tick:
                localizer.tick(last_tick, tick.time)
            if was_published:
                return None
        if self.settings.max_output_rate and not self._stamping.admits(localizer.time):
            return None
        return self._output(localizer)

    def _count_anew(self, record: Any, arrival: int, time: float) -> None:
        """Read a rebooted board with a new reader, for which this message is the first."""
        self._wheels = wheels = self.drive.reader(self.health, self.frames)
        self._counts_were_lost = True
        if wheels and wheels.gather(record, arrival):
            wheels.tick(time)

    def _output(self, localizer: Localizer) -> tuple[int, Estimate] | None:
        """Return the stamp and the estimate for the filter's present, if they may go out."""
        if not self._order.admits(self.timebase, self.health.now):
            return None
        stamp, estimate = self.timebase.published, localizer.estimate()
        if self.supervisor.hold.is_on:
            estimate = self.supervisor.hold.shown(estimate)
        if self.settings.predict_to_current_time:
            predicted = self._stamping.predicted(stamp, estimate, self._now)
            if predicted is None:
                return None
            stamp, estimate = predicted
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
        reckoning = self.supervisor.parts.reckoning
        if not reckoning.is_halted(snapshot):
            return Bridging.COASTING
        return Bridging.HOLDING if reckoning.wheels.reports_at_rest else Bridging.RESTING

    def check(self, now: int) -> None:
        """Look for faults that no single message shows. Call it about once a second."""
        self._follow_receiver(now)
        health = self.health
        checkup.check_silence(
            self.settings, health, self.topics, self.bridging, self.fitting_topics
        )
        self._clocks.check()
        for name, sensor in self.sensors.items():
            if innovations := recent_innovations(health.inputs[name], health.now):
                for notice in sensor.advise(innovations, health.inputs[name]):
                    health.warn(name, notice)
        if snapshot := self.snapshot:
            checkup.check_filter(snapshot, health, self._search_takes())
            self.georeference.follow(snapshot)
        health.end_round()
        self._tell_news()

    def _search_takes(self) -> list[str]:
        """Return what the sensors in use need in order to find the pose, each wording once."""
        in_use = (each for name, each in self.sensors.items() if not self.is_switched_off(name))
        return list(dict.fromkeys(each.search_takes for each in in_use if each.search_takes))

    def _tell_news(self) -> None:
        """Log a datum that has been learned, and each change of the filter's state."""
        if self.georeference.is_settled and not self._has_told_datum:
            self._has_told_datum = True
            self.health.tell(self.georeference.lines_to_paste())
        state = checkup.filter_state(self.snapshot)
        if self.latest and state != self._told_state:
            self._told_state = state
            self.health.tell(checkup.describe(self.latest[1], state, self.settings.world_frame))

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
