"""Lidar or visual odometry."""

import math
from dataclasses import dataclass
from operator import sub

from kf_localization.estimator.calibration import Noise, Report, Suggestions
from kf_localization.health import wheel_causes
from kf_localization.messages import records
from kf_localization.messages.increments import Increments, StuckPosition
from kf_localization.messages.polling import Polling
from kf_localization.messages.poses import FARTHEST
from kf_localization.messages.validity import marks_unknown, reject_not_finite
from kf_localization.models.spatial import Transform, Vector, normalised, rotate, yaw_of
from kf_localization.parameters.declaration import TINY, parameter
from kf_localization.parameters.schema import topic_parameter
from kf_localization.sensors.base import A_WISH, NOT_BY_WHEELS, Context, Draft
from kf_localization.sensors.relative import MotionSensor
from kf_localization.sensors.relative.model import WINDOW, SensorStep
from kf_localization.sensors.relative.reader import MotionReader
from kf_localization.sensors.relative.settings import MotionSettings

_JITTER = 0.05
"""Even at rest it errs as much in a step as over this distance, m."""
_LONGEST_INTERVAL = 5.0
_FASTEST, _SLACK = 70.0, 0.3
"""No robot is faster, m/s. A tracker that matches badly may be off by the second, m."""
_TWIST_SIGMAS = 0.05, 0.03
_NONE, _UNKNOWN = (0.0, 0.0, 0.0), (math.inf, math.inf, math.inf)


@dataclass
class OdometrySettings(MotionSettings):
    """Lidar or visual odometry."""

    topic: str = topic_parameter('lidar/odometry')
    distance_noise: float = parameter(0.02, 'Its error after 1 m, m/sqrt(m).', TINY, 1, live=True)
    turn_noise: float = parameter(
        0.006, 'Its error after 1 m or 1 rad, rad/sqrt(m or rad).', TINY, 1, live=True
    )


class OdometryReader(MotionReader[OdometrySettings]):
    """Uses the pose's increments, or the twist of a source whose position does not change."""

    message_type = records.ODOMETRY
    other_types = records.POSE_WITH_COVARIANCE, records.POSE_STAMPED

    def __init__(self, name: str, settings: OdometrySettings, context: Context) -> None:
        super().__init__(name, settings, context)
        self._start: tuple[float, Transform] | None = None
        self._first: Transform | None = None
        self._has_moved = self._has_travelled = self._has_turned = False
        self._time, self._place, self._velocity = -math.inf, _NONE, _NONE
        self._increments = Increments(_FASTEST, _SLACK, WINDOW)
        self._position = StuckPosition()
        self._last: Transform | None = None
        self._polling = Polling(is_tracker=True)

    def read(
        self, record: records.Odometry | records.StampedPose, time: float
    ) -> list[SensorStep]:
        """Return a step when one is due."""
        if isinstance(record, records.StampedPose):
            stamp, frame, pose, covariance, yaw_variance = record
            record = records.Odometry(
                stamp, frame, '', pose, _NONE, _NONE, covariance, yaw_variance
            )
        if time <= self._time or (mount := self.mount_of(record.child)) is None:
            return []
        if self._is_repeat(record.pose, time):
            return []
        dt, self._time = time - self._time, time
        self._first = self._first or record.pose
        self._has_moved = self._has_moved or record.pose != self._first
        self._has_travelled |= record.pose.translation != self._first.translation
        self._position.note(record.pose, math.hypot(*record.twist[:2]), dt)
        if self._position.is_proven:
            self.health.warn(self.name, wheel_causes.POSITION_STUCK, once=True)
        if self._position.is_stuck or (not self._has_moved and any(record.twist)):
            self._start = None
            (x, y, turn), (xx, yy, turning) = record.twist, record.twist_variance
            values, errors = ((x, y, 0.0), (0.0, 0.0, turn)), ((xx, yy, 0.0), (0.0, 0.0, turning))
            twist = records.Velocity(record.stamp, record.child, *values, *errors)
            return self.read_twist(twist, time, mount, _TWIST_SIGMAS)
        place, rotation = record.pose.translation, normalised(record.pose.rotation)
        if not sum(map(abs, place)) < FARTHEST:
            reject_not_finite(self.name, self.health)
        elif rotation is None:
            self.health.reject(self.name, 'lost')
        else:
            pose, start = Transform(place, rotation), self._start
            if start is None or dt > _LONGEST_INTERVAL or self._is_no_motion(place, dt):
                self._start, self._place = (time, pose), place
                return [SensorStep(time, time, _NONE, 0.0, _UNKNOWN)]
            self._place = place
            if time - start[0] < WINDOW:
                return []
            self._start = time, pose
            return [self._sensed(record, time, start[0], start[1].inverse().then(pose), mount)]
        self._start = None
        return []

    def _is_repeat(self, pose: Transform, time: float) -> bool:
        """Tell whether the source has only sent its last pose again, with a new stamp."""
        last, self._last = self._last or pose, pose
        # Two quaternions differ by half their angle, so a turn counts at a reach of 0.5 m.
        turned = math.dist(pose.rotation, last.rotation)
        step = math.dist(pose.translation, last.translation) + turned
        return self._polling.is_repeat(step, time)

    def _is_no_motion(self, place: Vector, dt: float) -> bool:
        """Tell whether the pose has started again from zero, or jumped as on closing a loop."""
        step, expected = tuple(map(sub, place, self._place)), [dt * v for v in self._velocity]
        if self._increments.judge(step, expected, math.hypot(*place), dt):
            return True
        self._velocity = step[0] / dt, step[1] / dt, step[2] / dt
        return False

    def _sensed(
        self, record: records.Odometry, time: float, since: float, own: Transform, mount: Transform
    ) -> SensorStep:
        """Return the sensor's `own` motion along the base frame's axes."""
        settings, axes = self.settings, Transform(rotation=mount.rotation)
        step = rotate(mount.rotation, own.translation)
        turn = yaw_of(axes.then(own).then(axes.inverse()).rotation)
        self._has_turned = self._has_turned or abs(turn) > 1e-9
        distance = math.hypot(*step) + _JITTER
        along = settings.distance_noise**2 * (distance + abs(turn) / 4)
        turning = settings.turn_noise**2 * (distance + abs(turn))
        # The stated covariance is that of the whole drift, so only its marks mean anything here.
        lacks_place, lacks_yaw = (
            settings.use_message_covariance and marks_unknown(each)
            for each in (record.pose_covariance[0], record.yaw_variance)
        )
        # A position that has never changed, while the yaw has, may not be filled in at all.
        has_place = self._has_travelled and not lacks_place
        has = has_place, has_place, self._has_turned and not lacks_yaw
        forward, left, yaw = (
            variance if self._has_moved and is_there and is_wanted else math.inf
            for variance, is_there, is_wanted in zip(
                (along, along, turning), has, self.wanted, strict=True
            )
        )
        return SensorStep(time, since, step, turn, (forward, left, yaw), mount.translation)


class OdometrySource(MotionSensor[OdometrySettings]):
    """Only its motion is used, so it may drift and restart."""

    settings_type, message_types = (
        OdometrySettings,
        (records.ODOMETRY, *OdometryReader.other_types),
    )
    noise_advice = '{0}.distance_noise and {0}.turn_noise'

    def reader(self, context: Context) -> OdometryReader:
        """Return a reader of Odometry messages."""
        return OdometryReader(self.name, self.settings, context)

    @classmethod
    def draft(cls, draft: Draft) -> None:
        """Add those that are named after a lidar or a camera; others may be the wheels' own."""
        for topic, _, found in draft.recorded(*cls.message_types):
            if NOT_BY_WHEELS.search(topic) and not A_WISH.search(topic):
                draft.add_sensor(topic, getattr(found[0], 'child', ''))

    def hindsight(self, learned: Report) -> Suggestions:
        """Add its noises."""
        sensor, factors = self.settings, (learned['noise_scale'], learned['turn_noise_scale'])
        return {
            **super().hindsight(learned),
            'distance_noise': Noise(sensor.distance_noise * factors[0]['value']),
            'turn_noise': Noise(sensor.turn_noise * factors[1]['value']),
        }
