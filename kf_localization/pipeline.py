"""All that the node and a replay share: records in, stamped estimates and health out."""

from collections.abc import Callable
from typing import Any

import numpy as np

from kf_localization.drives import drive_of, motion
from kf_localization.drives.dead_reckoning import DeadReckoning
from kf_localization.estimator import calibration, checkup
from kf_localization.estimator.calibration import Quantity
from kf_localization.estimator.health import FILTER, Health
from kf_localization.estimator.layout import Layout, is_anchored
from kf_localization.estimator.localizer import Localizer
from kf_localization.estimator.outcome import NO_MOTION_DATA
from kf_localization.estimator.output import Estimate
from kf_localization.estimator.parts import Measurement
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.estimator.startup import START_SIGMA, START_YAW_SIGMA, first_snapshot
from kf_localization.estimator.timeline import Event
from kf_localization.messages.clocks.follower import FollowerClock
from kf_localization.messages.clocks.reference import ReferenceClock
from kf_localization.messages.clocks.timebase import Timebase
from kf_localization.messages.frames import StaticFrames
from kf_localization.messages.poses import UNUSED_YAW_VARIANCE, is_finite, moved_into
from kf_localization.messages.records import StampedPose
from kf_localization.messages.validity import MAX_VARIANCE, stated_covariance, stated_variance
from kf_localization.models.geodesy import Datum
from kf_localization.models.planar import Point
from kf_localization.models.spatial import Transform, normalised, yaw_of
from kf_localization.parameters.schema import DRIVE, Settings
from kf_localization.persistence import restart
from kf_localization.persistence.knowledge import Knowledge, load_knowledge
from kf_localization.sensors import sensors_of
from kf_localization.sensors.reader import Context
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
        self.frames = StaticFrames()
        self.topics = {name: source.topic for name, source in settings.inputs.items()}
        """As they are named in warnings."""
        self.on_final: Callable[[Event], None] | None = None
        self.on_measurement: Callable[[str, Measurement], None] | None = None
        self.restarts = 0
        self._now = 0
        for note in (*settings.doubts, *self.knowledge.notes):
            self.health.warn(FILTER, note, note)
        self._start_over()

    def _start_over(self) -> None:
        settings, health = self.settings, self.health
        self.localizer: Localizer | None = None
        self.latest: tuple[int, Estimate] | None = None
        self._pending_pose: StampedPose | None = None
        self._next_output = 0.0
        self._reach = 0.0
        """How far the robot may be from the saved pose, m."""
        self.georeference = Georeference(self._datum(), self._known_position)
        self._context = Context(
            settings, health, self.frames, self.georeference, self.knowledge.landmarks
        )
        self._wheels = self.drive.reader(health, self.frames)
        self._readers = {name: each.reader(self._context) for name, each in self.sensors.items()}
        self.message_types = {DRIVE: self.drive.message_type}
        self.message_types.update({n: reader.message_type for n, reader in self._readers.items()})
        self.timebase = timebase = Timebase()
        self._reference = ReferenceClock(
            DRIVE, settings.drive.time_offset, settings.use_sim_time, timebase, health
        )
        self._clocks = {
            name: FollowerClock(name, sensor.time_offset, settings.history, timebase, health)
            for name, sensor in settings.sensor.items()
        }

    def _datum(self) -> Datum | None:
        given, saved = self.settings.datum, self.knowledge.saved
        if given.latitude is not None and given.longitude is not None:
            return Datum(given.latitude, given.longitude, given.altitude or 0.0)
        return saved.datum if saved else None

    def _known_position(self) -> Point | None:
        snapshot = self.snapshot
        return snapshot.pose[:2] if snapshot and snapshot.position_known else None

    @property
    def snapshot(self) -> Snapshot | None:
        """The filter's newest; None until the first wheel tick."""
        return self.localizer.snapshot if self.localizer else None

    def calibration(self) -> calibration.Report:
        """Return what has been learned of the robot so far."""
        if (snapshot := self.snapshot) is None:
            return {}
        belief = snapshot.belief
        found = motion.quantities(self.drive, snapshot.layout, belief.values)
        found.update({n.name: Quantity(n.shown(n.get(snapshot)), {}) for n in self._noises})
        return calibration.report(belief, found)

    def receive(self, name: str, record: Any, arrival: int) -> tuple[int, Estimate] | None:
        """Take an input's record; return a stamp and an estimate if one is due."""
        self._follow_receiver(arrival)
        if name == DRIVE:
            self.health.inputs[name].note_arrival(self.health.now)
            return self._receive_wheels(record, arrival)
        reader = self._readers[name]
        parts = reader.split(record)
        if parts is None:
            return None
        self.health.inputs[name].note_arrival(self.health.now)
        arrival += self.timebase.receiver_shift
        for part in parts:
            if self.localizer is None or self._reference.in_doubt:
                self.health.reject(name, NO_MOTION_DATA)
                continue
            stamp = self._clocks[name].accept(part.stamp, arrival, part, reader.key(part))
            if stamp is not None:
                for measurement in reader.read(part, self.timebase.seconds(stamp)):
                    self.localizer.add(name, measurement)
                    if self.on_measurement:
                        self.on_measurement(name, measurement)
        return None

    def _follow_receiver(self, now: int) -> None:
        if self._now:  # Zero is also simulation time that has not begun.
            self.health.now += self.timebase.follow_receiver(now - self._now)
        self._now = now

    def _receive_wheels(self, record: Any, arrival: int) -> tuple[int, Estimate] | None:
        shifted = arrival + self.timebase.receiver_shift
        if not self._wheels.gather(record, shifted):
            return None
        stamp = self._reference.accept(record.stamp, shifted, self._wheels.counted_on)
        if stamp is None:
            self._wheels.discard()
            if not self._reference.jumped_back:
                return None
            self.finish()
            self.restarts += 1
            self._start_over()
            return self._receive_wheels(record, arrival)
        tick = self._wheels.tick(self.timebase.seconds(stamp))
        self.health.inputs[DRIVE].accepted += not tick.guessed
        if self.localizer:
            self._dead_reckoning.wheels.add(tick)
            self.localizer.advance(tick.time)
        else:
            saved = self.knowledge.saved
            self._reach = restart.reach(saved and saved.last_seen, self.timebase.published)
            self.localizer = self._new_localizer(tick.time)
            if self._pending_pose:
                self.set_pose(self._pending_pose)
        return self._output(self.localizer)

    def _output(self, localizer: Localizer) -> tuple[int, Estimate] | None:
        if rate := self.settings.max_output_rate:
            if localizer.time < self._next_output - 1e-6:
                return None
            self._next_output = max(self._next_output + 1 / rate, localizer.time + 0.5 / rate)
        self.latest = self.timebase.published, localizer.estimate()
        return self.latest

    def _new_localizer(self, time: float) -> Localizer:
        anchored = is_anchored(self.settings, bool(self.knowledge.landmarks.surveyed))
        states = motion.states(self.drive)
        states += (state for each in self.sensors.values() for state in each.states(anchored))
        modes = motion.modes(self.drive)
        modes += (mode for each in self.sensors.values() for mode in each.modes())
        layout = Layout(self.settings, anchored, states, modes)
        updaters = {n: each.updater(layout, self._context) for n, each in self.sensors.items()}
        turn_sources = [each.turn_source for each in updaters.values() if each.turn_source]
        self._dead_reckoning = DeadReckoning(self.drive, layout, turn_sources, time)
        noise = self._dead_reckoning.noise
        self._noises = [noise.level] * self.settings.has_map_frame + [noise.turn_level] * bool(
            turn_sources
        )
        self._noises += (noise for each in updaters.values() for noise in each.noises)
        start = first_snapshot(layout, time, self.knowledge.inheritance(self._reach))
        return Localizer(start, self._dead_reckoning, updaters, self.health, self.on_final)

    def check(self, now: int) -> None:
        """Look for faults that no single message shows. Call it about once a second."""
        self._follow_receiver(now)
        health = self.health
        checkup.check_silence(self.settings, health, self.topics)
        self._reference.check()
        for name, sensor in self.sensors.items():
            self._clocks[name].check()
            if seen := checkup.recent_innovations(health.inputs[name], health.now):
                for notice in sensor.advise(seen, health.inputs[name]):
                    health.warn(name, *notice)
        if snapshot := self.snapshot:
            takes = dict.fromkeys(each.search_takes for each in self.sensors.values())
            checkup.check_filter(snapshot, health, list(filter(None, takes)))
        health.end_round()

    def initial_pose(self, record: StampedPose) -> None:
        """Set the pose, unless it is in a map frame that belongs to another node, such as AMCL."""
        if self.settings.has_map_frame or record.frame.lstrip('/') != self.settings.map_frame:
            self.set_pose(record)

    def set_pose(self, record: StampedPose) -> None:
        """Put the robot at a pose, now or at the first wheel tick."""
        settings = self.settings
        frame = self.frames.lookup(settings.world_frame, record.frame)
        if record.frame.lstrip('/') == settings.map_frame:
            frame = Transform()
        if frame is None or not is_finite(record):
            text = f"a pose in frame '{record.frame}' was not set: it must be finite"
            self.health.warn(FILTER, 'set pose', f"{text}, and in '{settings.world_frame}'")
        elif self.localizer is None:
            self._pending_pose = record
        else:
            _, _, (position, rotation), stated, yaw_variance = moved_into(frame, record)
            start, orientation = settings.initial_pose, normalised(rotation)
            variance = (start.position_sigma or START_SIGMA) ** 2
            covariance = stated_covariance(stated)
            if covariance is None or max(covariance) > MAX_VARIANCE:
                covariance = variance, 0.0, variance
            xx, xy, yy = covariance
            aa = stated_variance(yaw_variance, UNUSED_YAW_VARIANCE)
            aa = aa or (start.yaw_sigma or START_YAW_SIGMA) ** 2
            yaw = yaw_of(orientation) if orientation else self.localizer.snapshot.pose[2]
            matrix = np.array([[xx, xy, 0.0], [xy, yy, 0.0], [0.0, 0.0, aa]])
            self.localizer.set_pose((position[0], position[1], yaw), matrix)

    def reset(self) -> None:
        """Start the estimate over. Under a map frame `odom` carries on, as it must not jump."""
        if self.localizer:
            estimate = self.localizer.estimate()
            self.localizer.finish()
            self._reach += self.localizer.snapshot.distance
            self.localizer, self.latest = self._new_localizer(estimate.time), None
            if self.settings.has_map_frame:
                self.localizer.move_odom(estimate.local_pose)

    def finish(self) -> None:
        """Apply and count what is still waiting."""
        if self.localizer:
            self.localizer.finish()
