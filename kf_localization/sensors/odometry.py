"""Lidar or visual odometry."""

import math
from dataclasses import dataclass
from operator import sub
from typing import NamedTuple

from kf_localization.estimator.calibration import Noise, Report, Suggestions
from kf_localization.health import wheel_causes
from kf_localization.messages import records
from kf_localization.messages.increments import Increments, StuckPosition
from kf_localization.messages.polling import Polling
from kf_localization.messages.poses import FARTHEST
from kf_localization.messages.validity import marks_unknown, reject_not_finite
from kf_localization.models.spatial import (
    Transform,
    Vector,
    conjugate,
    multiply,
    normalised,
    rotate,
    yaw_of,
)
from kf_localization.parameters.declaration import TINY, parameter
from kf_localization.parameters.schema import topic_parameter
from kf_localization.sensors.base import GOAL_TOPIC, NON_WHEEL_TOPIC, Context, Draft
from kf_localization.sensors.relative import MotionSensor
from kf_localization.sensors.relative.model import WINDOW, SensorStep
from kf_localization.sensors.relative.reader import MotionReader
from kf_localization.sensors.relative.settings import MotionSettings

_JITTER_DISTANCE = 0.05
"""Even at rest a tracker errs as much in a step as over this distance, m."""
_DISTANCE_PER_TURN = 0.25
"""Turning by a radian adds as much error to its position as driving this far, m/rad."""
_LONGEST_INTERVAL = 5.0
"""After a longer silence it may have restarted unseen, so its steps start anew, s."""
_LARGEST_SPEED = 70.0
"""No robot is faster, m/s."""
_LARGEST_MISMATCH = 0.3
"""A tracker that matches badly may be off by this much without having jumped, m."""
_LEAST_TURN = 1e-9
"""A yaw that has never changed by more than this is not filled in, rad."""
_TWIST_SPEED_SIGMA = 0.05
"""The error of a twist that stands in for the pose and states none, m/s."""
_TWIST_TURN_SIGMA = 0.03
"""The same for its turn rate, rad/s."""
_ZERO: Vector = (0.0, 0.0, 0.0)


@dataclass
class OdometrySettings(MotionSettings):
    """Lidar or visual odometry."""

    topic: str = topic_parameter('lidar/odometry')
    distance_noise: float = parameter(0.02, 'Its error after 1 m, m/sqrt(m).', TINY, 1, live=True)
    turn_noise: float = parameter(
        0.006, 'Its error after 1 m or 1 rad, rad/sqrt(m or rad).', TINY, 1, live=True
    )


class _StepStart(NamedTuple):
    """The source's own pose when the present step began."""

    time: float
    pose: Transform


class OdometryReader(MotionReader[OdometrySettings]):
    """Reads steps from a source's poses, or from its twists if its position does not change."""

    message_type = records.ODOMETRY
    other_types = records.POSE_WITH_COVARIANCE, records.POSE_STAMPED

    def __init__(self, name: str, settings: OdometrySettings, context: Context) -> None:
        super().__init__(name, settings, context)
        self._start: _StepStart | None = None
        self._last_time = -math.inf

        # For passing over repeats.
        self._polling = Polling(is_tracker=True)
        self._last_pose: Transform | None = None

        # For telling which parts of the pose the source fills in.
        self._first_pose: Transform | None = None
        self._pose_has_changed = False
        self._position_has_changed = False
        self._yaw_has_changed = False
        self._stuck_position = StuckPosition()

        # For telling a jump from motion, in the source's own frame.
        self._increments = Increments(_LARGEST_SPEED, _LARGEST_MISMATCH, WINDOW)
        self._last_position = _ZERO
        self._velocity = _ZERO

    def read(
        self, record: records.Odometry | records.StampedPose, time: float
    ) -> list[SensorStep]:
        """Return a step when one is due."""
        if isinstance(record, records.StampedPose):
            record = _as_odometry(record)
        if time <= self._last_time:
            return []
        mount = self.mount_of(record.child)
        if mount is None or self._is_repeat(record.pose, time):
            return []
        dt = time - self._last_time
        self._last_time = time

        if self._needs_the_twist(record, dt):
            self._start = None
            return self.read_twist(
                _twist_of(record),
                time,
                mount,
                speed_sigma=_TWIST_SPEED_SIGMA,
                turn_sigma=_TWIST_TURN_SIGMA,
            )
        pose = self._valid_pose(record)
        if pose is None:
            self._start = None
            return []

        start = self._start
        if start is None or dt > _LONGEST_INTERVAL or self._has_jumped(pose.translation, dt):
            self._start = _StepStart(time, pose)
            self._last_position = pose.translation
            return [SensorStep.start_at(time)]
        self._last_position = pose.translation
        if time - start.time < WINDOW:
            return []
        self._start = _StepStart(time, pose)
        return [self._step(record, time, start, pose, mount)]

    def _is_repeat(self, pose: Transform, time: float) -> bool:
        """Tell whether the source has only sent its last pose again, with a new stamp."""
        last = self._last_pose or pose
        self._last_pose = pose
        # Two quaternions differ by half their angle, so a turn counts at a reach of 0.5 m.
        turned = math.dist(pose.rotation, last.rotation)
        step = math.dist(pose.translation, last.translation) + turned
        return self._polling.is_repeat(step, time)

    def _needs_the_twist(self, record: records.Odometry, dt: float) -> bool:
        """Note what changes in the pose; tell whether it fails to show the twist's motion."""
        first = self._first_pose = self._first_pose or record.pose
        self._pose_has_changed |= record.pose != first
        self._position_has_changed |= record.pose.translation != first.translation
        forward, left, _ = record.twist
        self._stuck_position.note(record.pose, math.hypot(forward, left), dt)
        if self._stuck_position.is_proven:
            self.health.warn(self.name, wheel_causes.POSITION_STUCK, once=True)
        has_only_a_twist = not self._pose_has_changed and any(record.twist)
        return self._stuck_position.is_stuck or has_only_a_twist

    def _valid_pose(self, record: records.Odometry) -> Transform | None:
        """Return the pose with a unit quaternion, or else count the message as rejected."""
        position = record.pose.translation
        if not sum(map(abs, position)) < FARTHEST:  # NaN fails too.
            reject_not_finite(self.name, self.health)
            return None
        rotation = normalised(record.pose.rotation)
        if rotation is None:  # That is how a tracker says that it has lost its track.
            self.health.reject(self.name, 'lost')
            return None
        return Transform(position, rotation)

    def _has_jumped(self, position: Vector, dt: float) -> bool:
        """Tell whether the pose has started again from zero, or jumped as on closing a loop."""
        dx, dy, dz = step = tuple(map(sub, position, self._last_position))
        expected = [speed * dt for speed in self._velocity]
        if self._increments.judge(step, expected, math.hypot(*position), dt):
            return True
        self._velocity = dx / dt, dy / dt, dz / dt
        return False

    def _step(
        self,
        record: records.Odometry,
        time: float,
        start: _StepStart,
        pose: Transform,
        mount: Transform,
    ) -> SensorStep:
        """Return the sensor's motion from `start` to `pose`, along the base frame's axes.

        In its own frame, that motion is start^-1 pose, with the translation t and the rotation
        D. With the mounting's rotation M, the step is M t, and the turn is the yaw of M D M^-1.
        """
        own = start.pose.inverse().then(pose)
        step = rotate(mount.rotation, own.translation)
        turn = yaw_of(multiply(multiply(mount.rotation, own.rotation), conjugate(mount.rotation)))
        self._yaw_has_changed |= abs(turn) > _LEAST_TURN
        variances = self._step_variances(record, math.hypot(*step), abs(turn))
        return SensorStep(time, start.time, step, turn, variances, mount.translation)

    def _step_variances(self, record: records.Odometry, distance: float, turn: float) -> Vector:
        """Return the variances of a step, which is a random walk with distance and turning."""
        settings = self.settings
        distance += _JITTER_DISTANCE
        position_variance = settings.distance_noise**2 * (distance + _DISTANCE_PER_TURN * turn)
        turn_variance = settings.turn_noise**2 * (distance + turn)

        # A position that has never changed, while the yaw has, may not be filled in at all.
        has_position = self._position_has_changed
        has_yaw = self._pose_has_changed and self._yaw_has_changed
        # The stated covariance is that of the whole drift, so only its marks mean anything here.
        if settings.use_message_covariance:
            stated_x_variance, _, _ = record.pose_covariance
            has_position = has_position and not marks_unknown(stated_x_variance)
            has_yaw = has_yaw and not marks_unknown(record.yaw_variance)
        wants_forward, wants_left, wants_turn = self.wanted
        return (
            position_variance if has_position and wants_forward else math.inf,
            position_variance if has_position and wants_left else math.inf,
            turn_variance if has_yaw and wants_turn else math.inf,
        )


def _as_odometry(record: records.StampedPose) -> records.Odometry:
    """Return a plain pose as odometry with no twist and no child frame."""
    return records.Odometry(
        stamp=record.stamp,
        frame=record.frame,
        child='',
        pose=record.pose,
        twist=_ZERO,
        twist_variance=_ZERO,
        pose_covariance=record.covariance,
        yaw_variance=record.yaw_variance,
    )


def _twist_of(record: records.Odometry) -> records.Velocity:
    """Return the planar twist of odometry as a velocity in its child frame."""
    forward, left, rate = record.twist
    forward_variance, left_variance, rate_variance = record.twist_variance
    return records.Velocity(
        stamp=record.stamp,
        frame=record.child,
        linear=(forward, left, 0.0),
        angular=(0.0, 0.0, rate),
        linear_variance=(forward_variance, left_variance, 0.0),
        angular_variance=(0.0, 0.0, rate_variance),
    )


class OdometrySource(MotionSensor[OdometrySettings]):
    """Lidar or visual odometry. Only its motion is used, so it may drift and restart."""

    settings_type = OdometrySettings
    message_types = OdometryReader.message_type, *OdometryReader.other_types
    noise_advice = '{0}.distance_noise and {0}.turn_noise'

    def reader(self, context: Context) -> OdometryReader:
        """Return a reader of Odometry messages."""
        return OdometryReader(self.name, self.settings, context)

    @classmethod
    def draft(cls, draft: Draft) -> None:
        """Add those that are named after a lidar or a camera; others may be the wheels' own."""
        for topic, _, found in draft.recorded(*cls.message_types):
            if NON_WHEEL_TOPIC.search(topic) and not GOAL_TOPIC.search(topic):
                draft.add_sensor(topic, getattr(found[0], 'child', ''))

    def hindsight(self, learned: Report) -> Suggestions:
        """Add its noises."""
        distance_factor = learned['noise_scale']['value']
        turn_factor = learned['turn_noise_scale']['value']
        return {
            **super().hindsight(learned),
            'distance_noise': Noise(self.settings.distance_noise * distance_factor),
            'turn_noise': Noise(self.settings.turn_noise * turn_factor),
        }
