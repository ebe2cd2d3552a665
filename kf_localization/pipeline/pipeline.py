"""All that the node and a replay share: records in, stamped estimates and health out."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from kf_localization.drives import drive_of
from kf_localization.drives.base import WheelTick
from kf_localization.estimator import calibration
from kf_localization.estimator.calibration import Quantity
from kf_localization.estimator.localizer import STEP, Localizer
from kf_localization.estimator.output import Estimate
from kf_localization.estimator.parts import Elevation, Measurement
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.estimator.timeline import Event
from kf_localization.health import causes
from kf_localization.health.outcome import NO_MOTION_DATA, SWITCHED_OFF
from kf_localization.health.record import FILTER, Health, recent_innovations
from kf_localization.messages.clocks.keeper import Timekeeper
from kf_localization.messages.clocks.timebase import StampOrder
from kf_localization.messages.frames import StaticFrames
from kf_localization.messages.poses import as_a_start, is_finite, moved_into
from kf_localization.messages.records import SECOND, StampedPose
from kf_localization.models.planar import STANDING, Point, full_matrix
from kf_localization.models.spatial import Transform
from kf_localization.motion.dissent import CHECKED_FOR
from kf_localization.motion.model import drive_quantities
from kf_localization.motion.state import state_of
from kf_localization.motion.tilt.filter import imu_errors
from kf_localization.parameters.schema import DRIVE, Settings
from kf_localization.persistence.knowledge import Knowledge, load_knowledge, reach_since
from kf_localization.pipeline import checkup
from kf_localization.pipeline.assembly import assemble
from kf_localization.pipeline.checkup import Bridging
from kf_localization.sensors import sensors_of
from kf_localization.sensors.base import Context
from kf_localization.site.georeference import Georeference


class Pipeline:
    """`arrival` and `now` are nanoseconds of the receiving clock."""

    def __init__(
        self,
        settings: Settings,
        log: Callable[[str], None] | None = None,
        knowledge: Knowledge | None = None,
    ) -> None:
        self.settings, self.drive, self.sensors = (
            settings,
            drive_of(settings),
            sensors_of(settings),
        )
        self.knowledge = knowledge or load_knowledge(settings, self.sensors.values())
        self.health = Health(settings.inputs, log)
        self.health.is_muted = self.is_switched_off
        self._held: Estimate | None = None
        """What is published while the filter is toggled off."""
        self.is_toggled_on = True
        self.frames = StaticFrames()
        self.topics = {name: source.topic for name, source in settings.inputs.items()}
        """As they are named in warnings."""
        self.on_final: Callable[[Event], None] | None = None
        self.on_measurement: Callable[[str, Measurement], None] | None = None
        self.fitting_topics: Callable[[str], list[str]] = lambda _: []
        """Gives the other topics that are there, of a type that an input takes."""
        self.keeps_links = False
        """Set it before the first message, to smooth the run afterwards."""
        self.restarts = 0
        self._now, self._told = 0, ''
        self._order = StampOrder()
        for note in (*settings.doubts, *self.knowledge.notes):
            self.health.warn(FILTER, causes.NOTE.about(key=note, text=note))
        self._start_over()

    def _start_over(self) -> None:
        settings, health = self.settings, self.health
        self.localizer: Localizer | None = None
        self.latest: tuple[int, Estimate] | None = None
        self._pending_poses: dict[str, StampedPose] = {}
        self._next_output = 0.0
        self._reach = 0.0
        """How far the robot may be from the saved pose, m."""
        self.is_suspended = False
        """Whether the output has stopped, since nothing speaks for a robot that was moving."""
        self._held, self._predicted_stamp, self._has_told_datum = None, 0, False
        saved = self.knowledge.saved
        known = (saved.datum, saved.datum_covariance) if saved else (None, None)
        self.georeference = Georeference(settings, self._known_position, *known)
        self._context = Context(
            settings, health, self.frames, self.georeference, self.knowledge.landmarks
        )
        self._wheels = self.drive.reader(health, self.frames)
        self._readers = {name: each.reader(self._context) for name, each in self.sensors.items()}
        takers: Mapping[str, Any] = (
            {DRIVE: self.drive, **self._readers} if self._wheels else self._readers
        )
        self.message_types = {n: (t.message_type, *t.other_types) for n, t in takers.items()}
        """What each input takes, the most usual first."""
        self.follows_joints = any(each.follows_joints for each in self._readers.values())
        self._clocks = Timekeeper(settings, health)
        self.timebase = self._clocks.timebase

    def _known_position(self) -> Point | None:
        snapshot = self.snapshot
        return snapshot.pose[:2] if snapshot and snapshot.status.has_position else None

    @property
    def snapshot(self) -> Snapshot | None:
        """The filter's newest; None until the first wheel tick."""
        return self.localizer.snapshot if self.localizer else None

    def calibration(self) -> calibration.Report:
        """Return what has been learned of the robot so far."""
        if (snapshot := self.snapshot) is None:
            return {}
        belief = snapshot.belief
        found = drive_quantities(self.drive, snapshot.layout, belief.values)
        found.update({n.name: Quantity(n.shown(n.get(snapshot)), {}) for n in self._noises})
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
        return sensor is not None and not (sensor.enabled and self.is_toggled_on)

    def toggle(self, on: bool) -> None:
        """Hold the pose and use no sensor, or else go on from the pose that was held."""
        self.is_toggled_on, localizer = on, self.localizer
        if on and localizer and self._held:
            held, self._held = localizer.estimate().held_at(self._held), None
            localizer.set_local_pose(held.local_pose, np.array(full_matrix(held.local_covariance)))
            if held.located:
                localizer.set_pose(held.pose, np.array(full_matrix(held.covariance)))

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
        if self.is_switched_off(name):
            self.health.inputs[name].note_arrival(self.health.now)
            self.health.reject(name, SWITCHED_OFF)
            return None
        shifted = arrival + self.timebase.receiver_shift
        if parts and not clocks.has_heard_wheels:
            stamp = clocks.stand_in(name, parts[0].stamp, shifted)
            if clocks.must_start_over:
                self.restart()
                return self.receive(name, record, arrival)
            if stamp is not None and self.localizer is None:
                self._begin(self.timebase.seconds(stamp), None)
        self.health.inputs[name].note_arrival(self.health.now)
        for part in parts:
            if self.localizer is None or clocks.reference.in_doubt:
                self.health.reject(name, NO_MOTION_DATA)
                continue
            stamp = clocks.sensor_stamp(name, part.stamp, shifted, part, reader.key(part))
            if stamp is not None:
                came_on_time = abs(shifted - stamp) < self.settings.history * SECOND / 2
                for measurement in reader.read(part, self.timebase.seconds(stamp)):
                    self.localizer.add(name, measurement, came_on_time)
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
            self.restart()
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
        if is_heard or (can_be_undone and self.sensors) or reckoning.is_halted(localizer.snapshot):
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
            self.restart()
            return self._receive_wheels(record, arrival)
        tick = wheels.tick(self.timebase.seconds(stamp))
        self.health.inputs[DRIVE].accepted += not tick.guessed
        self.is_suspended = False
        if (localizer := self.localizer) is None:
            localizer = self._begin(tick.time, tick)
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

    def restart(self) -> None:
        """Start over as at launch, and wait for the first message."""
        if not self._clocks.is_another_clock:  # Time has begun anew for the listeners too.
            self._order = StampOrder()
        self._told = ''
        self.finish()
        self.restarts += 1
        self._start_over()

    def _begin(self, time: float, tick: WheelTick | None) -> Localizer:
        saved = self.knowledge.saved
        self._reach = reach_since(saved and saved.last_seen, self.timebase.published)
        self.localizer = localizer = self._new_localizer(time, tick)
        for pose in self._pending_poses.values():
            self.set_pose(pose)
        return localizer

    def _output(self, localizer: Localizer) -> tuple[int, Estimate] | None:
        if not self._order.admits(self.timebase, self.health.now):
            return None
        stamp, estimate = self.timebase.published, localizer.estimate()
        if not self.is_toggled_on:
            self._held = self._held or estimate
            estimate = estimate.held_at(self._held)
        if self.settings.predict_to_current_time:
            longest = round(self.settings.history * SECOND)
            present = stamp + min(max(self._now - stamp, 0), longest)
            if 0 <= self._predicted_stamp - present < longest:  # Ticks have come in a burst.
                return None
            estimate = estimate.predicted((present - stamp) / SECOND)
            stamp = self._predicted_stamp = present
        self.latest = stamp, estimate
        return self.latest

    def _new_localizer(self, time: float, tick: WheelTick | None) -> Localizer:
        inherited = self.knowledge.inheritance(self._reach)
        parts = assemble(self.drive, self.sensors, self._context, inherited, time, tick)
        parts.start.keeps_links = self.keeps_links
        self._dead_reckoning, self._noises = parts.reckoning, parts.noises
        return Localizer(parts.start, parts.reckoning, parts.updaters, self.health, self.on_final)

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
        """Set the pose, unless it is in a map frame that belongs to another node, such as AMCL."""
        if self.settings.has_map_frame or record.frame.lstrip('/') != self.settings.map_frame:
            self._set_world_pose(record)

    def set_pose(self, record: StampedPose) -> None:
        """Put the robot at a pose, now or at the first tick. One in `odom` moves only that."""
        settings, self._held = self.settings, None
        is_local = settings.has_map_frame and record.frame.lstrip('/') == settings.odom_frame
        if not (is_local and is_finite(record)):
            self._set_world_pose(record)
        elif self.localizer is None:
            self._pending_poses[settings.odom_frame] = record
        else:
            yaw = self.localizer.estimate().local_pose[2]
            self.localizer.set_local_pose(*as_a_start(record, settings, yaw))

    def _set_world_pose(self, record: StampedPose) -> None:
        settings = self.settings
        frame = self.frames.lookup(settings.world_frame, record.frame)
        if record.frame.lstrip('/') == settings.map_frame:
            frame = Transform()
        if frame is None or not is_finite(record):
            notice = causes.POSE_NOT_SET.about(frame=record.frame, world=settings.world_frame)
            self.health.warn(FILTER, notice)
        elif self.localizer is None:
            self._pending_poses[settings.world_frame] = record
        else:
            yaw, self._held = self.localizer.snapshot.pose[2], None
            self.localizer.set_pose(*as_a_start(moved_into(frame, record), settings, yaw))

    def reset(self) -> None:
        """Start the estimate over. Under a map frame `odom` carries on, as it must not jump."""
        if self.localizer:
            estimate = self.localizer.estimate()
            reckoning, snapshot = self._dead_reckoning, self.localizer.snapshot
            is_stale = state_of(snapshot).is_unheard and reckoning.is_halted(snapshot)
            last = None if is_stale else reckoning.wheels.last_tick
            self.localizer.finish()
            self._held = None
            self._reach += self.localizer.snapshot.distance
            self.localizer, self.latest = self._new_localizer(estimate.time, last), None
            if self.settings.has_map_frame:
                self.localizer.move_odom(estimate.local_pose, estimate)

    def forget_pose(self) -> None:
        """Start over without any pose that was given or saved, as the map frame has moved."""
        start, saved = self.settings.initial_pose, self.knowledge.saved
        start.x = start.y = start.yaw = None
        self._pending_poses.clear()
        self.knowledge = self.knowledge._replace(saved=saved and saved._replace(pose=None))
        self.reset()

    def finish(self) -> None:
        """Apply and count what is still waiting."""
        if self.localizer:
            self.localizer.finish()
            self.georeference.follow(self.localizer.snapshot)
        self.health.release_symptoms()
