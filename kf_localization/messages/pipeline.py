"""All that the node and a replay share: records in, stamped estimates and health out."""

from collections.abc import Callable
from typing import Any

import numpy as np

from kf_localization.estimator import checkup, restart
from kf_localization.estimator.belief import Belief
from kf_localization.estimator.health import FILTER, Health
from kf_localization.estimator.localizer import Localizer
from kf_localization.estimator.measurements import Measurement
from kf_localization.estimator.output import Estimate
from kf_localization.estimator.startup import Knowledge, load_knowledge
from kf_localization.estimator.timeline import Event
from kf_localization.messages import records
from kf_localization.messages.frames import StaticFrames
from kf_localization.messages.georeference import Georeference
from kf_localization.messages.readers import READERS
from kf_localization.messages.readers.base import MAX_VARIANCE, Context
from kf_localization.messages.readers.pose import is_finite, moved_into
from kf_localization.messages.records import SECOND, StampedPose
from kf_localization.messages.stamps import CLOCK_STEP, SMALLEST_STEP, SensorClock, WheelClock
from kf_localization.messages.validity import stated_covariance, stated_variance
from kf_localization.messages.wheels import JointReader, TwistReader
from kf_localization.models.geodesy import Datum
from kf_localization.models.planar import Point, full_matrix
from kf_localization.models.spatial import Transform, normalised, yaw_of
from kf_localization.parameters.schema import Settings


class Pipeline:
    """`arrival` and `now` are nanoseconds of the receiving clock."""

    def __init__(
        self,
        settings: Settings,
        log: Callable[[str], None] | None = None,
        knowledge: Knowledge | None = None,
    ) -> None:
        self.settings = settings
        self.knowledge = knowledge or load_knowledge(settings)
        self.health = Health(settings.inputs, log)
        self.frames = StaticFrames()
        self.topics = {name: source.topic for name, source in settings.inputs.items()}
        """As they are named in warnings."""
        self.on_final: Callable[[Event], None] | None = None
        self.on_measurement: Callable[[str, Measurement], None] | None = None
        self.restarts = 0
        self._now: int | None = None
        for note in (*settings.doubts, *self.knowledge.notes):
            self.health.warn(FILTER, note, note)
        self._start_over()

    def _start_over(self) -> None:
        settings, health = self.settings, self.health
        self.localizer: Localizer | None = None
        self.latest: tuple[int, Estimate] | None = None
        self.clock = WheelClock(settings, health)
        self._pending_pose: StampedPose | None = None
        self._next_output = 0.0
        self.georeference = Georeference(self._datum(), self._known_position)
        self._wheels: JointReader | TwistReader
        if settings.drive.type == 'odometry':
            self._wheels, drive_type = TwistReader(settings, health, self.frames), records.ODOMETRY
        else:
            self._wheels, drive_type = JointReader(settings, health), records.JOINT_STATE
        context = Context(settings, health, self.frames, self.georeference)
        self._readers = {
            name: READERS[s.type](name, context) for name, s in settings.sensor.items()
        }
        self._clocks = {
            name: SensorClock(name, sensor.time_offset, settings.history, health)
            for name, sensor in settings.sensor.items()
        }
        self.message_types = {'drive': drive_type}
        self.message_types.update({n: reader.message_type for n, reader in self._readers.items()})

    def _datum(self) -> Datum | None:
        given, saved = self.settings.datum, self.knowledge.saved
        if given.latitude is not None and given.longitude is not None:
            return Datum(given.latitude, given.longitude, given.altitude or 0.0)
        return saved.datum if saved else None

    def _known_position(self) -> Point | None:
        belief = self.belief
        return belief.pose[:2] if belief and belief.position_known else None

    @property
    def belief(self) -> Belief | None:
        """None until the first wheel tick."""
        return self.localizer.belief if self.localizer else None

    def receive(self, name: str, record: Any, arrival: int) -> tuple[int, Estimate] | None:
        """Take an input's record; return a stamp and an estimate if one is due."""
        arrival = self._advance_clock(arrival)
        if name == 'drive':
            self.health.inputs[name].note_arrival(self.health.now)
            return self._receive_wheels(record, arrival)
        reader, clock = self._readers[name], self.clock
        parts = reader.split(record)
        if parts is None:
            return None
        self.health.inputs[name].note_arrival(self.health.now)
        for part in parts:
            if self.localizer is None or clock.in_doubt:
                self.health.reject(name, 'no wheel data for its time')
                continue
            stamp = self._clocks[name].accept(part.stamp, arrival, clock, part, reader.key(part))
            if stamp is not None:
                for measurement in reader.read(part, (stamp - clock.epoch) / SECOND):
                    self.localizer.add(name, measurement)
                    if self.on_measurement:
                        self.on_measurement(name, measurement)
        return None

    def _advance_clock(self, now: int) -> int:
        """Return the receiving clock's time with its steps back left out."""
        if self._now and self._now - now > SMALLEST_STEP:
            self.clock.receiver_shift += self._now - now
        if self._now and now - self._now > CLOCK_STEP:  # Zero is simulation time not yet begun.
            self.clock.receiver_stepped = True
        elif self._now and now > self._now:
            self.health.now += (now - self._now) / SECOND
        self._now = now
        return now + self.clock.receiver_shift

    def _receive_wheels(self, record: Any, arrival: int) -> tuple[int, Estimate] | None:
        if not self._wheels.gather(record, arrival):
            return None
        stamp = self.clock.accept(record.stamp, arrival, self._wheels.counted_on)
        if stamp is None:
            self._wheels.discard()
            if not self.clock.jumped_back:
                return None
            self.finish()
            self.restarts += 1
            arrival -= self.clock.receiver_shift
            self._start_over()
            return self._receive_wheels(record, arrival)
        tick = self._wheels.tick((stamp - self.clock.epoch) / SECOND)
        self.health.inputs['drive'].accepted += not tick.guessed
        if self.localizer:
            self.localizer.add_tick(tick)
        else:
            if saved := self.knowledge.saved:
                reach = restart.reach(saved.last_seen, self.clock.published)
                self.knowledge = self.knowledge._replace(reach=reach)
            self.localizer = self._new_localizer(tick.time)
            if self._pending_pose:
                self.set_pose(self._pending_pose)
        if rate := self.settings.max_output_rate:
            if tick.time < self._next_output - 1e-6:
                return None
            self._next_output = max(self._next_output + 1 / rate, tick.time + 0.5 / rate)
        self.latest = self.clock.published, self.localizer.estimate()
        return self.latest

    def _new_localizer(self, time: float) -> Localizer:
        return Localizer(self.settings, self.knowledge, self.health, time, self.on_final)

    def check(self, now: int) -> None:
        """Look for faults that no single message shows. Call it about once a second."""
        self._advance_clock(now)
        checkup.check_inputs(self.settings, self.health, self.topics)
        self.clock.check()
        for clock in self._clocks.values():
            clock.check()
        if belief := self.belief:
            checkup.check_filter(belief, self.health)
        self.health.end_round()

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
            variance = (start.position_sigma or 0.25) ** 2
            covariance = stated_covariance(stated)
            if covariance is None or max(covariance) > MAX_VARIANCE:
                covariance = variance, 0.0, variance
            xx, xy, yy = covariance
            aa = stated_variance(yaw_variance, 10.0) or (start.yaw_sigma or 0.1) ** 2
            yaw = yaw_of(orientation) if orientation else self.localizer.belief.pose[2]
            matrix = np.array(full_matrix((xx, xy, 0.0, yy, 0.0, aa)))
            self.localizer.set_pose((position[0], position[1], yaw), matrix)

    def reset(self) -> None:
        """Start the estimate over. Under a map frame `odom` carries on, as it must not jump."""
        if self.localizer:
            estimate = self.localizer.estimate()
            self.localizer.finish()
            reach = self.knowledge.reach + self.localizer.belief.distance
            self.knowledge = self.knowledge._replace(reach=reach)
            self.localizer, self.latest = self._new_localizer(estimate.time), None
            if self.settings.has_map_frame:
                self.localizer.move_odom(estimate.local_pose)

    def finish(self) -> None:
        """Apply and count what is still waiting."""
        if self.localizer:
            self.localizer.finish()
