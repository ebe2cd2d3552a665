"""A drive that is known only by the odometry that its driver works out."""

import math
from collections.abc import Mapping
from typing import Any

from kf_localization.common.errors import InputError
from kf_localization.drives.base import MAX_BRIDGE, NO_VARIANCE, USUAL_SEPARATION, Drive, WheelTick
from kf_localization.drives.bridging import Bridge
from kf_localization.drives.kinematics import Kinematics, at_the_rim, two_sides
from kf_localization.health import wheel_causes
from kf_localization.health.record import Health
from kf_localization.messages import records
from kf_localization.messages.frames import StaticFrames
from kf_localization.messages.increments import STOPPED, Fault, Increments, StuckPosition
from kf_localization.messages.poses import FARTHEST
from kf_localization.messages.validity import marks_unknown, reject_not_finite, stated_variance
from kf_localization.models.planar import (
    ORIGIN,
    STANDING,
    Pose,
    Twist,
    TwistVariance,
    between,
    compose,
    mixed,
    twist_of,
    wrap,
)
from kf_localization.models.similarity import FAR_OFF
from kf_localization.models.spatial import Transform, conjugate, normalised, rotate, yaw_of
from kf_localization.parameters.schema import DRIVE, Sense

_SUDDEN_SPEED, _HARDEST_ACCELERATION = 1.0, 15.0
"""No wheel's speed changes by more than the first, m/s, plus what the second adds, m/s^2."""
_KEPT, _CLEARLY_SMOOTHER = 0.98, 0.6
"""The share of the roughness that each message keeps, and that below which twists are means."""
_SLACK, _STAMP_ERROR = 0.05, 0.3
"""What a pose's step may be off by, m, and the stamp of a driver that works it out, s."""
_HELD = 0.97
"""A twist that keeps this share of its speed is not fading towards a stop."""
_NO_TWIST = 0.01
"""A twist that shows less of the pose's motion is not filled in."""
_SPEED_MEMORY = 0.1
"""Over which the speed by the poses is averaged, s."""
_FAULTS = {
    Fault.RESET: wheel_causes.POSE_RESET,
    Fault.JUMP: wheel_causes.POSE_JUMPED,
    Fault.FROZEN: wheel_causes.POSE_FROZEN,
}
_MEANINGFUL = 10.0
"""A larger variance is a placeholder, and says nothing about the wheels."""
_NO_POSE = Transform((math.nan,) * 3)
_LEAST_UPRIGHT = 0.3
"""The x and y of a frame that is tilted to a smaller cosine miss too much of the twist."""
_STRAIGHT_AT_MOST = 15.0
"""No real wheels show a turn of exactly zero for longer, m."""


class TwistSteps:
    """A twist is a sample at its stamp, unless it proves to be the mean since the last one."""

    def __init__(self, reach: float) -> None:
        self._reach = reach
        self.speed = STANDING
        """The latest that is believed."""
        self._last, self._last_dt = STANDING, 0.0
        self._withheld: Twist | None = None
        self._rough_speed = self._rough_travel = 0.0

    def step(self, twist: Twist, dt: float) -> Twist:
        """Return the motion over the `dt` seconds before a twist."""
        before, dt, withheld = self.speed, min(dt, MAX_BRIDGE), self._withheld
        is_mean, self._withheld = self._are_means(twist, dt), None
        if not dt or is_mean:
            self.speed = twist
            return mixed(twist, dt)
        is_sudden = at_the_rim(mixed(twist, 1, before, -1), self._reach) > (
            _SUDDEN_SPEED + _HARDEST_ACCELERATION * dt
        )
        if is_sudden and withheld is None:  # The next twist will show whether it is a spike.
            self._withheld = mixed(twist, dt / 2, before, -dt / 2)
            return mixed(before, dt)
        self.speed = twist
        if is_sudden and withheld:
            return mixed(twist, dt, withheld, 1)
        return mixed(before, dt / 2, twist, dt / 2)

    def _are_means(self, twist: Twist, dt: float) -> bool:
        """Tell whether the travel is steadier than the speed, as when counts meet late stamps."""
        last, last_dt, self._last, self._last_dt = self._last, self._last_dt, twist, dt
        if dt and last_dt:
            by_speed = at_the_rim(mixed(twist, 1, last, -1), self._reach) * (dt + last_dt) / 2
            by_travel = at_the_rim(mixed(twist, dt, last, -last_dt), self._reach)
            self._rough_speed = _KEPT * self._rough_speed + by_speed
            self._rough_travel = _KEPT * self._rough_travel + by_travel
        return self._rough_travel < _CLEARLY_SMOOTHER * self._rough_speed


class PoseSteps:
    """The steps of a driver's pose, where they can be motion. Twists may be late."""

    def __init__(self, reach: float, max_speed: float, health: Health) -> None:
        self._reach, self._health = reach, health
        self._increments = Increments(max_speed, _SLACK, _STAMP_ERROR)
        self._pose: Pose | None = None
        self._has_moved = self._has_turned = self._lacks_yaw = self._is_behind = False
        self._credited, self._claimed_speed = STANDING, 0.0
        """What the twist has added since the pose last changed, and its speed at that time."""
        self.speed = STANDING
        """Smoothed, since single stamps jitter."""
        self.was_refused = False

    def follows(self, pose: Pose | None, twist: Twist, dt: float) -> bool | None:
        """Tell whether a pose follows from the last; None if poses have never changed."""
        if not (self._has_moved and pose and self._pose):
            return None
        speed = max(at_the_rim(twist, self._reach), at_the_rim(self.speed, self._reach))
        return math.dist(pose[:2], self._pose[:2]) <= 2 * speed * dt + _SLACK

    def step(
        self, pose: Pose | None, twist: Twist, claimed: Twist, dt: float, is_wanted: bool
    ) -> Twist | None:
        """Return the motion up to a pose, or None where the twist's, `claimed`, must serve."""
        last, self._pose, self.was_refused = self._pose, pose, False
        if not (last and pose and dt and is_wanted):
            self._has_moved |= bool(last and pose and pose != last)
            return None
        if pose == last:
            step = self._unchanged(twist, claimed, dt)
        else:
            x, y, turn = between(last, pose)
            step = self._changed(twist_of((x, y, wrap(turn))), pose, claimed, dt)
        share = min(dt / _SPEED_MEMORY, 1.0)
        self.speed = mixed(self.speed, 1 - share, claimed if step is None else step, share / dt)
        return step

    def _unchanged(self, twist: Twist, claimed: Twist, dt: float) -> Twist | None:
        if self._is_behind or not self._has_moved:
            self._is_behind = self._is_behind or any(claimed)
            return None
        speed, credited = at_the_rim(twist, self._reach), self._credited
        if fault := self._increments.stands(speed, dt):
            self._is_behind = True
            self._refuse(fault)
            return None
        if self._increments.is_stale:  # What was passed on is taken back.
            self._credited = STANDING
            return mixed(credited, -1)
        # A twist that fades is late for a stop. One that holds shows that the pose is behind.
        if speed < max(_HELD * self._claimed_speed, STOPPED):
            self._increments.compare(0j, complex(*claimed[:2]))  # It belongs to an earlier step.
            return STANDING
        self._credited = mixed(credited, 1, claimed, 1)
        return claimed

    def _changed(self, step: Twist, pose: Pose, claimed: Twist, dt: float) -> Twist | None:
        was_behind, credited = self._is_behind, self._credited
        self._is_behind, self._credited = False, STANDING
        self._claimed_speed = at_the_rim(claimed, self._reach) / dt
        self._has_moved, self._has_turned = True, self._has_turned or step.turn != 0
        self._lacks_yaw = not self._has_turned and (self._lacks_yaw or claimed.turn != 0)
        reach, increments = self._reach, self._increments
        counted, by_twist, by_speed = (
            (forward, left, turn * reach)
            for forward, left, turn in (step, claimed, mixed(self.speed, dt))
        )
        expected = min(by_twist, by_speed, key=lambda each: math.dist(each, counted))
        fault = increments.judge(counted, expected, at_the_rim(Twist(*pose), reach), dt)
        if was_behind or self._lacks_yaw:
            return None
        if fault:
            self._refuse(fault)
            return None
        # A twist that lags seems too small while the robot speeds up, so stretches outlast that.
        moved, in_all = complex(*counted[:2]), complex(*mixed(claimed, 1, credited, 1)[:2])
        increments.compare(moved, in_all, 2 * _STAMP_ERROR * abs(moved) / dt)
        ratio = increments.claim_ratio or 0.0
        if ratio > _NO_TWIST and not 1 / FAR_OFF < ratio < FAR_OFF:
            self._health.warn(DRIVE, wheel_causes.TWIST_DIFFERS.about(ratio=ratio), once=True)
        return mixed(step, 1, credited, -1)

    def _refuse(self, fault: Fault) -> None:
        self._health.warn(DRIVE, _FAULTS[fault])
        self.was_refused = True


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
        self._base_pose = BasePose()
        self._mount_key = '', -1
        self._mount: Transform | None = None
        self._time: float | None = None
        self._gives_left = self._gives_turn = True
        self._has_turned = self._has_moved = False
        self._distance = 0.0
        self._bridge, self._position = Bridge(), StuckPosition()
        self._stated_pose, self._stated_speed = _NO_POSE, 0.0
        """As the message has them, in its own frame."""
        self._last_pose: Pose | None = None
        self._last_twist = STANDING
        self._repeated_for, self._claimed_in_repeats = 0.0, STANDING
        """The time since the last message that was no repeat, s, and the twist's motion in it."""

    def gather(self, record: records.Odometry | records.Velocity, arrival: int) -> bool:
        """Note a message; tell whether it is usable."""
        odometry, settings = _as_odometry(record), self._settings
        if self._has_moved and _says_it_is_lost(odometry):
            self._health.reject(DRIVE, 'lost', wheel_causes.TRACK_IS_LOST)
            return False
        self._has_moved = self._has_moved or any(odometry.pose.translation)
        mount = self._mount_of(odometry.child)
        self._note_axes(odometry)
        self._stated_pose, self._pose = odometry.pose, self._base_pose.of(odometry.pose, mount)
        self._stated_speed = math.hypot(*odometry.twist[:2]) if settings.use_twist else 0.0
        twist = self._on_given_axes(Twist(*odometry.twist) if settings.use_twist else STANDING)
        is_finite = all(map(math.isfinite, twist))
        fastest = max(abs(twist.forward), abs(twist.left), abs(twist.turn) * self._reach)
        if not is_finite or fastest > settings.max_speed:
            if settings.use_pose and self._poses.follows(self._pose, STANDING, 1.0):
                self._twist = self._poses.speed
                return True
            if is_finite:
                self._health.reject(
                    DRIVE,
                    'impossible speed',
                    wheel_causes.IMPOSSIBLE_SPEED.about(source='the twist'),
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
        if self._position.is_stuck:
            return None
        return self._poses.follows(self._pose, self._twist, dt + self._repeated_for)

    def discard(self) -> None:
        """Do nothing: the next message replaces the noted one."""

    def tick(self, time: float) -> WheelTick:
        """Turn the noted message into a tick."""
        dt, self._time = 0.0 if self._time is None else time - self._time, time
        claimed = self._twists.step(self._twist, dt)
        if self._repeated_for:
            claimed = mixed(claimed, 1, self._claimed_in_repeats, 1)
            dt, self._repeated_for = dt + self._repeated_for, 0.0
        if predicted := self._bridge.predicted(self._change_of_pose(), time):
            self._repeated_for, self._claimed_in_repeats = dt, claimed
            return predicted
        tick = self._measured(time, claimed, dt)
        self._bridge.settle(tick, dt)
        return tick

    def _change_of_pose(self) -> float:
        """Return how far the pose is from the last message's, m; NaN if poses are not followed."""
        last, pose, twist = self._last_pose, self._pose, self._twist
        is_new_twist = twist != self._last_twist
        self._last_pose, self._last_twist = pose, twist
        if not (last and pose and self._settings.use_pose) or self._position.is_stuck:
            return math.nan
        if pose == last and is_new_twist and at_the_rim(twist, self._reach) > STOPPED:
            self._bridge.polling.forget()  # A twist that is kept up to date bridges better.
        return max(math.dist(pose[:2], last[:2]), abs(pose[2] - last[2]) * self._reach)

    def _measured(self, time: float, step: Twist, dt: float) -> WheelTick:
        """Return the tick for the `dt` seconds in which the twist claims a motion of `step`."""
        poses, before, speed = self._poses, self._poses.speed, self._twists.speed
        was_stuck, use_pose = self._position.is_stuck, self._settings.use_pose
        if use_pose and self._pose:
            self._position.note(self._stated_pose, self._stated_speed, dt)
        # No step is taken between a whole pose and one that is only a yaw.
        is_wanted = use_pose and was_stuck == self._position.is_stuck
        if self._position.is_stuck:
            return self._turned_by_yaw(time, step, dt, is_wanted)
        counted = poses.step(self._pose, self._twist, step, dt, is_wanted)
        guessed = poses.was_refused and not any(step)
        if counted:
            step = self._on_given_axes(counted)
        elif guessed:
            speed = self._on_given_axes(before)
            step = mixed(speed, min(dt, 0.5))
        return self._tick_of(time, step, speed, not counted, guessed)

    def _turned_by_yaw(self, time: float, step: Twist, dt: float, is_wanted: bool) -> WheelTick:
        """Return a tick with the twist's travel and the pose's turn."""
        if self._position.is_proven:
            self._health.warn(DRIVE, wheel_causes.POSITION_STUCK, once=True)
        speed, yaw_only = self._twists.speed, self._pose and (0.0, 0.0, self._pose[2])
        turning, claimed = Twist(0.0, 0.0, self._twist.turn), Twist(0.0, 0.0, step.turn)
        counted = self._poses.step(yaw_only, turning, claimed, dt, is_wanted)
        if counted and self._gives_turn:
            step = step._replace(turn=counted.turn)
            speed = speed._replace(turn=speed.turn or self._poses.speed.turn)
        return self._tick_of(time, step, speed, sampled=True, guessed=False)

    def _tick_of(
        self, time: float, step: Twist, speed: Twist, sampled: bool, guessed: bool
    ) -> WheelTick:
        return WheelTick(
            time,
            self._at_the_rims(step),
            self._at_the_rims(speed),
            sampled=sampled,
            guessed=guessed,
            stated_variance=self._variance,
            knows_turn=self._knows_turn(step),
        )

    def _on_given_axes(self, twist: Twist) -> Twist:
        forward, left, turn = twist
        return Twist(forward, left if self._gives_left else 0.0, turn if self._gives_turn else 0.0)

    def _knows_turn(self, step: Twist) -> bool:
        """Take a turn that has only ever been zero for none, where something else can give it."""
        self._has_turned = self._has_turned or step.turn != 0
        self._distance += abs(step.forward)
        is_overdue = self._distance > _STRAIGHT_AT_MOST and bool(self._all_settings.sensor)
        return self._gives_turn and (self._has_turned or not (self._has_gyro or is_overdue))

    def _at_the_rims(self, twist: Twist) -> tuple[float, float, float]:
        forward, left, turn = twist
        return forward - turn * self._reach, forward + turn * self._reach, left


def _says_it_is_lost(odometry: records.Odometry) -> bool:
    """Tell whether it has a null pose with a variance such as 9999, as rtabmap sends then."""
    return not any(odometry.pose.translation) and marks_unknown(odometry.pose_covariance[0])


def _as_odometry(record: records.Odometry | records.Velocity) -> records.Odometry:
    if isinstance(record, records.Odometry):
        return record
    twist = (*record.linear[:2], record.angular[2])
    variance = (*record.linear_variance[:2], record.angular_variance[2])
    return records.Odometry(record.stamp, '', record.frame, _NO_POSE, twist, variance)


class BasePose:
    """Follows the base frame's pose in the plane, by the poses of a frame that is mounted on it.

    A camera's fixed frame may be level, or as tilted as the camera was at first. So each of its
    steps is brought into the base frame, and those are added up.
    """

    def __init__(self) -> None:
        self._last: Transform | None = None
        self._flat = ORIGIN

    def of(self, pose: Transform, mount: Transform | None) -> Pose | None:
        """Return it, unless the message has no usable pose."""
        rotation = normalised(pose.rotation) if any(pose.rotation) else Transform().rotation
        x, y, z = pose.translation
        if rotation is None or not abs(x) + abs(y) < FARTHEST:
            return None
        if mount is None:
            return x, y, yaw_of(rotation)
        pose = Transform((x, y, z if abs(z) < FARTHEST else 0.0), rotation)
        last, self._last = self._last, pose
        if not (x or y) and abs(rotation[3]) == 1:  # Its zero stays zero, so that a restart shows.
            self._flat = ORIGIN if last is None or any(last.translation) else self._flat
        elif last and pose != last:
            step = mount.then(last.inverse().then(pose)).then(mount.inverse())
            self._flat = compose(self._flat, (*step.translation[:2], yaw_of(step.rotation)))
        return self._flat


def _in_base(twist: Twist, mount: Transform | None) -> Twist:
    """Return the base frame's twist, from that along a mounted frame's x and y and about its z."""
    if mount is None:
        return twist
    back, (x, y, _) = conjugate(mount.rotation), mount.translation
    (a, c, _), (b, d, _) = rotate(back, (1.0, 0.0, 0.0)), rotate(back, (0.0, 1.0, 0.0))
    upright = a * d - b * c
    if abs(upright) < _LEAST_UPRIGHT:
        return STANDING
    forward, left = d * twist.forward - b * twist.left, a * twist.left - c * twist.forward
    turn = twist.turn / upright
    return Twist(forward / upright + turn * y, left / upright - turn * x, turn)


class Odometry(Drive):
    """Takes an Odometry, a TwistStamped or a TwistWithCovarianceStamped."""

    message_type, default_topic = records.ODOMETRY, 'wheel/odometry'
    other_types = records.TWIST_STAMPED, records.TWIST_WITH_COVARIANCE
    other_topic = 'odom'
    other_words = 'odom|twist'
    strafes = True

    def check(self, given: Mapping[str, Any]) -> list[str]:
        """Insist that something is left to observe the motion."""
        if not (self.settings.use_pose or self.settings.use_twist):
            raise InputError('drive.use_pose and drive.use_twist are both false, so none is left')
        if self.settings.use_turn or self.all_settings.senses(Sense.TURN | Sense.MOTION):
            return []
        return [
            'drive.use_turn is false and no sensor measures turning, so the heading is soon lost.'
            ' Add an IMU, or set it to true'
        ]

    def kinematics(self) -> Kinematics:
        """Return stand-ins for its wheels: left, right, and one that rolls sideways."""
        sides = two_sides(self.settings.wheel_separation or USUAL_SEPARATION)
        return Kinematics([*sides.columns, (0.0, 1.0, 0.0)], sides.lever)

    def reader(self, health: Health, frames: StaticFrames) -> OdometryReader:
        """Return a reader of the pose and the twist."""
        return OdometryReader(self, health, frames)
