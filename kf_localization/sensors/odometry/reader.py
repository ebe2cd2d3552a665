"""Odometry messages to moves. The pose's frame, and where its zero is, do not matter."""

import math

from kf_localization.messages import records
from kf_localization.messages.poses import FARTHEST
from kf_localization.messages.validity import marks_unknown, reject_not_finite
from kf_localization.models.spatial import Transform, normalised, rotate, yaw_of
from kf_localization.sensors.motion.model import WINDOW, Move
from kf_localization.sensors.motion.reader import MotionReader
from kf_localization.sensors.odometry.settings import OdometrySettings
from kf_localization.sensors.reader import Context

_JITTER = 0.05
"""Even at rest it errs as much in a move as over this distance, m."""
_LONGEST_INTERVAL = 5.0
_AT_ZERO = 0.25
"""A pose that comes this much nearer to its origin in one message has started again."""
_TWIST_SIGMAS = 0.05, 0.03
_NONE, _UNKNOWN = (0.0, 0.0, 0.0), (math.inf, math.inf, math.inf)


class OdometryReader(MotionReader[OdometrySettings]):
    """Uses the pose's increments, or the twist of a source whose pose has never changed."""

    message_type = records.ODOMETRY
    other_types = records.POSE_WITH_COVARIANCE, records.POSE_STAMPED

    def __init__(self, name: str, settings: OdometrySettings, context: Context) -> None:
        super().__init__(name, settings, context)
        self._start: tuple[float, Transform] | None = None
        self._first: Transform | None = None
        self._has_moved = self._has_turned = False
        self._time, self._place = -math.inf, (0.0, 0.0, 0.0)

    def read(self, record: records.Odometry | records.StampedPose, time: float) -> list[Move]:
        """Return a move when one is due."""
        if isinstance(record, records.StampedPose):
            stamp, frame, pose, covariance, yaw_variance = record
            record = records.Odometry(
                stamp, frame, '', pose, _NONE, _NONE, covariance, yaw_variance
            )
        if time <= self._time or (mount := self.mount_of(record.child)) is None:
            return []
        is_late, self._time = time - self._time > _LONGEST_INTERVAL, time
        self._first = self._first or record.pose
        self._has_moved = self._has_moved or record.pose != self._first
        if not self._has_moved and any(record.twist):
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
            if start is None or self._has_restarted(place) or is_late:
                self._start, self._place = (time, pose), place
                return [Move(time, time, _NONE, 0.0, _UNKNOWN)]
            self._place = place
            if time - start[0] < WINDOW:
                return []
            self._start = time, pose
            return [self._move(record, time, start[0], start[1].inverse().then(pose), mount)]
        self._start = None
        return []

    def _has_restarted(self, place: tuple[float, float, float]) -> bool:
        before = math.hypot(*self._place)
        return before > _AT_ZERO and math.hypot(*place) < _AT_ZERO * before

    def _move(
        self, record: records.Odometry, time: float, since: float, own: Transform, mount: Transform
    ) -> Move:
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
        has = not lacks_place, not lacks_place, self._has_turned and not lacks_yaw
        forward, left, yaw = (
            variance if self._has_moved and is_there and is_wanted else math.inf
            for variance, is_there, is_wanted in zip(
                (along, along, turning), has, self.wanted, strict=True
            )
        )
        return Move(time, since, step, turn, (forward, left, yaw), mount.translation)
