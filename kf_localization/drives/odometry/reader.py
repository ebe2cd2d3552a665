"""Odometry or twist messages to wheel ticks."""

import math

from kf_localization.drives.base import IMPOSSIBLE_SPEED, NO_VARIANCE, Drive, WheelTick
from kf_localization.drives.odometry.poses import PoseSteps
from kf_localization.drives.odometry.twists import STANDING, TwistSteps, mixed
from kf_localization.estimator.health import Health
from kf_localization.messages import records
from kf_localization.messages.frames import StaticFrames
from kf_localization.messages.poses import FARTHEST
from kf_localization.messages.validity import marks_unknown, reject_not_finite, stated_variance
from kf_localization.models.planar import Pose, Twist, TwistVariance
from kf_localization.models.spatial import Transform, normalised, yaw_of
from kf_localization.parameters.schema import DRIVE, Sense

_MEANINGFUL = 10.0
"""A larger variance is a placeholder, and says nothing about the wheels."""
_NO_POSE = Transform((math.nan,) * 3)
_STRAIGHT_AT_MOST = 15.0
"""No real wheels show a turn of exactly zero for longer, m."""


class OdometryReader:
    """Prefers the pose's increments, which survive lost messages, and falls back on the twist."""

    def __init__(self, drive: Drive, health: Health, frames: StaticFrames) -> None:
        self._settings, self._health, self._frames = drive.settings, health, frames
        self._all_settings, self._reach = drive.all_settings, drive.kinematics().lever / 2
        self._has_gyro = drive.all_settings.senses(Sense.TURN)
        self._twists = TwistSteps(self._reach)
        self._poses = PoseSteps(self._reach, drive.settings.max_speed, health)
        self._twist, self._variance = STANDING, NO_VARIANCE
        self._pose: Pose | None = None
        self._mount_key = '', -1
        self._mount: Transform | None = None
        self._time: float | None = None
        self._gives_left = self._gives_turn = True
        self._has_turned = False
        self._distance = 0.0

    def gather(self, record: records.Odometry | records.Velocity, arrival: int) -> bool:
        """Note a message; tell whether it is usable."""
        odometry, settings = _as_odometry(record), self._settings
        mount = self._mount_of(odometry.child)
        self._note_axes(odometry)
        self._pose = _base_pose(odometry.pose, mount)
        forward, left, turn = odometry.twist if settings.use_twist else STANDING
        twist = Twist(
            forward, left if self._gives_left else 0.0, turn if self._gives_turn else 0.0
        )
        is_finite = all(map(math.isfinite, twist))
        fastest = max(abs(twist.forward), abs(twist.left), abs(twist.turn) * self._reach)
        if not is_finite or fastest > settings.max_speed:
            if settings.use_pose and self._poses.follows(self._pose, STANDING, 1.0):
                self._twist = self._poses.speed
                return True
            if is_finite:
                self._health.reject(
                    DRIVE, 'impossible speed', IMPOSSIBLE_SPEED.format('the twist')
                )
            else:
                reject_not_finite(DRIVE, self._health)
            return False
        self._twist, self._variance = _in_base(twist, mount), NO_VARIANCE
        if settings.use_message_covariance and odometry.twist_variance[0] != -1:
            ahead, aside, turning = (
                stated_variance(each, _MEANINGFUL) or 0.0 for each in odometry.twist_variance
            )
            self._variance = TwistVariance(ahead, aside if self._twist.left else 0.0, turning)
        return True

    def _mount_of(self, child: str) -> Transform | None:
        """Return the odometry's frame in the base frame; None if it is that, or unknown."""
        if (key := (child, self._frames.version)) != self._mount_key:
            mount = self._frames.lookup(self._all_settings.base_link_frame, child)
            self._mount_key, self._mount = key, None if mount == Transform() else mount
        return self._mount

    def _note_axes(self, odometry: records.Odometry) -> None:
        settings = self._settings
        forward, left, turn = map(marks_unknown, odometry.twist_variance)
        # A driver that marks every axis has no twist, or means nothing by it.
        counts = settings.use_message_covariance and not forward
        has_yaw = stated_variance(odometry.yaw_variance, _MEANINGFUL) is not None
        self._gives_left = settings.use_sideways and not (counts and left)
        self._gives_turn = settings.use_turn and not (
            counts and turn and self._has_gyro and not has_yaw
        )

    def counted_on(self, dt: float) -> bool | None:
        """Tell whether the noted pose follows from the last; None if it has never changed."""
        return self._poses.follows(self._pose, self._twist, dt)

    def discard(self) -> None:
        """Do nothing: the next message replaces the noted one."""

    def tick(self, time: float) -> WheelTick:
        """Turn the noted message into a tick."""
        dt, self._time = 0.0 if self._time is None else time - self._time, time
        poses, before = self._poses, self._poses.speed
        step, speed = self._twists.step(self._twist, dt), self._twists.speed
        counted = poses.step(self._pose, step, dt, self._settings.use_pose)
        guessed = poses.was_refused and not any(step)
        if counted:
            step = self._on_given_axes(counted)
        elif guessed:
            speed = self._on_given_axes(before)
            step = mixed(speed, min(dt, 0.5))
        return WheelTick(
            time,
            self._at_the_rims(step),
            self._at_the_rims(speed),
            sampled=not counted,
            guessed=guessed,
            stated_variance=self._variance,
            knows_turn=self._knows_turn(step),
        )

    def _on_given_axes(self, twist: Twist) -> Twist:
        forward, left, turn = twist
        return Twist(forward, left * self._gives_left, turn * self._gives_turn)

    def _knows_turn(self, step: Twist) -> bool:
        """Take a turn that has only ever been zero for none, where something else can give it."""
        self._has_turned = self._has_turned or step.turn != 0
        self._distance += abs(step.forward)
        is_overdue = self._distance > _STRAIGHT_AT_MOST and bool(self._all_settings.sensor)
        return self._gives_turn and (self._has_turned or not (self._has_gyro or is_overdue))

    def _at_the_rims(self, twist: Twist) -> tuple[float, float, float]:
        forward, left, turn = twist
        return forward - turn * self._reach, forward + turn * self._reach, left


def _as_odometry(record: records.Odometry | records.Velocity) -> records.Odometry:
    if isinstance(record, records.Odometry):
        return record
    twist = (*record.linear[:2], record.angular[2])
    variance = (*record.linear_variance[:2], record.angular_variance[2])
    return records.Odometry(record.stamp, '', record.frame, _NO_POSE, twist, variance)


def _base_pose(pose: Transform, mount: Transform | None) -> Pose | None:
    rotation = normalised(pose.rotation) if any(pose.rotation) else Transform().rotation
    if rotation is None or not abs(pose.translation[0]) + abs(pose.translation[1]) < FARTHEST:
        return None
    pose = Transform((*pose.translation[:2], 0.0), rotation)
    if mount:
        pose = mount.then(pose).then(mount.inverse())  # So that its zero stays zero.
    return *pose.translation[:2], yaw_of(pose.rotation)


def _in_base(twist: Twist, mount: Transform | None) -> Twist:
    if mount is None:
        return twist
    (forward, left, turn), yaw, (x, y, _) = twist, yaw_of(mount.rotation), mount.translation
    c, s = math.cos(yaw), math.sin(yaw)
    return Twist(c * forward - s * left + turn * y, s * forward + c * left - turn * x, turn)
