"""Turns a driver's Odometry or twist messages into wheel ticks."""

import math

from kf_localization.drives.base import NO_VARIANCE, Drive, WheelTick
from kf_localization.drives.bridging import Bridge
from kf_localization.drives.kinematics import at_the_rim
from kf_localization.drives.odometry.mounted_frame import BasePose, twist_in_base
from kf_localization.drives.odometry.pose_steps import PoseSteps
from kf_localization.drives.odometry.twist_steps import TwistSteps
from kf_localization.health import wheel_causes
from kf_localization.health.record import Health
from kf_localization.messages import records
from kf_localization.messages.frames import StaticFrames
from kf_localization.messages.increments import STOPPED, StuckPosition
from kf_localization.messages.validity import marks_unknown, reject_not_finite, stated_variance
from kf_localization.models.planar import STANDING, Pose, Twist, TwistVariance, mixed
from kf_localization.models.spatial import Transform, Vector
from kf_localization.parameters.schema import DRIVE, Sense

_PLACEHOLDER_VARIANCE = 10.0
"""A larger variance is a placeholder, and says nothing about the wheels."""
_STRAIGHT_AT_MOST = 15.0
"""No real wheels show a turn of exactly zero for longer, m."""
_LONGEST_GUESS = 0.5
"""A refused pose with no twist is bridged with the last speed for no longer, s."""
_POSE_FOLLOWS_WITHIN = 1.0
"""Beside a bad twist, a pose is used if the recent speed could reach it in this time, s."""
_NO_POSE = Transform((math.nan,) * 3)
"""The pose of a message that has only a twist."""


class OdometryReader:
    """The `DriveReader` for odometry. It prefers the pose's steps, and falls back on the twist."""

    def __init__(self, drive: Drive, health: Health, frames: StaticFrames) -> None:
        self._settings = drive.settings
        self._all_settings = drive.all_settings
        self._health = health
        self._frames = frames
        self._has_gyro = drive.all_settings.senses(Sense.TURN)
        self._reach = drive.kinematics().lever / 2
        """The distance from the centre to each imagined wheel, m."""

        self._twist_steps = TwistSteps(self._reach)
        self._pose_steps = PoseSteps(self._reach, drive.settings.max_speed, health)
        self._base_pose = BasePose()
        self._stuck_position = StuckPosition()
        self._bridge = Bridge()
        self._mount: Transform | None = None
        self._mount_looked_up: tuple[str, int] | None = None
        """The frame, and the version of the tree of frames, for which `_mount` holds."""

        # The gathered message.
        self._pose: Pose | None = None
        """The base frame's pose, if the message has a usable one."""
        self._twist = STANDING
        """The base frame's velocity."""
        self._twist_variance = NO_VARIANCE
        self._stated_pose = _NO_POSE
        """The pose as the message has it, of its own frame."""
        self._stated_speed = 0.0
        """The speed over the ground as the message has it, m/s."""
        self._gives_left = True
        self._gives_turn = True

        # The messages before it.
        self._last_time: float | None = None
        self._last_pose: Pose | None = None
        self._last_twist = STANDING
        self._repeated_for = 0.0
        """The time that repeats have covered since the last message that was none, s."""
        self._claimed_in_repeats = STANDING
        """The motion by the twist in that time."""
        self._has_left_origin = False
        self._has_turned = False
        self._distance = 0.0
        """The distance that was driven before the first turn, m."""

    def gather(self, record: records.Odometry | records.Velocity, arrival: int) -> bool:
        """Note a message; tell whether it is usable."""
        settings = self._settings
        odometry = record if isinstance(record, records.Odometry) else _as_odometry(record)
        if any(odometry.pose.translation):
            self._has_left_origin = True
        elif self._has_left_origin and _says_it_is_lost(odometry):
            self._health.reject(DRIVE, 'lost', wheel_causes.TRACK_IS_LOST)
            return False

        mount = self._mount_of(odometry.child)
        self._note_given_axes(odometry)
        self._stated_pose = odometry.pose
        self._pose = self._base_pose.update(odometry.pose, mount)
        stated_twist = Twist(*odometry.twist) if settings.use_twist else STANDING
        self._stated_speed = math.hypot(stated_twist.forward, stated_twist.left)

        twist = self._on_given_axes(stated_twist)
        is_finite = all(map(math.isfinite, twist))
        fastest = max(abs(twist.forward), abs(twist.left), abs(twist.turn) * self._reach)
        if not is_finite or fastest > settings.max_speed:
            return self._gather_without_twist(is_finite)
        self._twist = twist_in_base(twist, mount)
        self._twist_variance = self._variance_of(odometry)
        return True

    def _gather_without_twist(self, is_finite: bool) -> bool:
        """Tell whether the pose can serve beside an impossible twist, or else reject both."""
        pose_can_serve = self._settings.use_pose and self._pose_steps.follows(
            self._pose, STANDING, _POSE_FOLLOWS_WITHIN
        )
        if pose_can_serve:
            self._twist = self._pose_steps.speed
            return True
        if is_finite:
            notice = wheel_causes.IMPOSSIBLE_SPEED.about(source='the twist')
            self._health.reject(DRIVE, 'impossible speed', notice)
        else:
            reject_not_finite(DRIVE, self._health)
        return False

    def _mount_of(self, child: str) -> Transform | None:
        """Return the odometry's frame in the base frame; None if it is that, or unknown."""
        wanted = child, self._frames.version
        if wanted != self._mount_looked_up:
            mount = self._frames.lookup(self._all_settings.base_link_frame, child)
            self._mount = None if mount == Transform() else mount
            self._mount_looked_up = wanted
        return self._mount

    def _note_given_axes(self, odometry: records.Odometry) -> None:
        """Decide whether sideways motion and turning are used, by the settings and the message.

        A driver marks an axis that it does not measure with a huge variance.
        """
        settings = self._settings
        lacks_forward, lacks_left, lacks_turn = map(marks_unknown, odometry.twist_variance)
        # A driver that marks every axis has no twist, or means nothing by it.
        marks_count = settings.use_message_covariance and not lacks_forward
        self._gives_left = settings.use_sideways and not (marks_count and lacks_left)
        self._gives_turn = settings.use_turn
        if marks_count and lacks_turn and self._has_gyro:
            pose_has_yaw = (
                stated_variance(odometry.yaw_variance, _PLACEHOLDER_VARIANCE) is not None
            )
            self._gives_turn = settings.use_turn and pose_has_yaw

    def _variance_of(self, odometry: records.Odometry) -> TwistVariance:
        """Return the variances that a message states for its twist; zero where it states none."""
        is_stated = odometry.twist_variance[0] != records.NOT_MEASURED
        if not (is_stated and self._settings.use_message_covariance):
            return NO_VARIANCE
        forward, left, turn = (
            stated_variance(each, _PLACEHOLDER_VARIANCE) or 0.0 for each in odometry.twist_variance
        )
        # A sideways speed of exactly zero is a constraint of the wheels, and no measurement.
        return TwistVariance(forward, left if self._twist.left else 0.0, turn)

    def counted_on(self, dt: float) -> bool | None:
        """Tell whether the gathered pose follows from the last; None if it has never changed."""
        if self._stuck_position.is_stuck:
            return None
        return self._pose_steps.follows(self._pose, self._twist, dt + self._repeated_for)

    def discard(self) -> None:
        """Do nothing: the next message replaces the gathered one."""

    def tick(self, time: float) -> WheelTick:
        """Turn the gathered message into a tick."""
        dt = 0.0 if self._last_time is None else time - self._last_time
        self._last_time = time
        claimed = self._twist_steps.step(self._twist, dt)
        if self._repeated_for:  # The pose's next step reaches back to before the repeats.
            claimed = mixed(claimed, 1, self._claimed_in_repeats, 1)
            dt += self._repeated_for
            self._repeated_for = 0.0

        tick = self._bridge.predicted(self._change_of_pose(), time)
        if tick is not None:
            self._repeated_for = dt
            self._claimed_in_repeats = claimed
            return tick
        tick = self._measured(time, claimed, dt)
        self._bridge.settle(tick, dt)
        return tick

    def _change_of_pose(self) -> float:
        """Return how far the pose is from the last message's, m; NaN if poses are not followed."""
        pose = self._pose
        last = self._last_pose
        twist_is_new = self._twist != self._last_twist
        self._last_pose = pose
        self._last_twist = self._twist
        follows_poses = self._settings.use_pose and not self._stuck_position.is_stuck
        if last is None or pose is None or not follows_poses:
            return math.nan
        if pose == last and twist_is_new and at_the_rim(self._twist, self._reach) > STOPPED:
            self._bridge.polling.forget()  # A twist that is kept up to date bridges better.
        x, y, yaw = pose
        last_x, last_y, last_yaw = last
        return max(math.hypot(x - last_x, y - last_y), abs(yaw - last_yaw) * self._reach)

    def _measured(self, time: float, claimed: Twist, dt: float) -> WheelTick:
        """Return the tick for `dt` seconds, by the pose's step or else by the `claimed` one."""
        use_pose = self._settings.use_pose
        was_stuck = self._stuck_position.is_stuck
        if use_pose and self._pose:
            self._stuck_position.note(self._stated_pose, self._stated_speed, dt)
        is_stuck = self._stuck_position.is_stuck
        # No step is taken between a whole pose and one that is only a yaw.
        is_wanted = use_pose and was_stuck == is_stuck
        if is_stuck:
            return self._turned_by_yaw(time, claimed, dt, is_wanted)

        speed = self._twist_steps.speed
        speed_before = self._pose_steps.speed
        counted = self._pose_steps.step(self._pose, self._twist, claimed, dt, is_wanted)
        if counted is not None:
            step = self._on_given_axes(counted)
            return self._tick_of(time, step, speed, sampled=False, guessed=False)
        has_no_account = self._pose_steps.was_refused and not any(claimed)
        if has_no_account:
            speed = self._on_given_axes(speed_before)
            step = mixed(speed, min(dt, _LONGEST_GUESS))
            return self._tick_of(time, step, speed, sampled=True, guessed=True)
        return self._tick_of(time, claimed, speed, sampled=True, guessed=False)

    def _turned_by_yaw(self, time: float, claimed: Twist, dt: float, is_wanted: bool) -> WheelTick:
        """Return a tick with the twist's travel and the pose's turn, for a stuck position."""
        if self._stuck_position.is_proven:
            self._health.warn(DRIVE, wheel_causes.POSITION_STUCK, once=True)
        yaw_only = None
        if self._pose is not None:
            _, _, yaw = self._pose
            yaw_only = 0.0, 0.0, yaw
        counted = self._pose_steps.step(
            yaw_only,
            twist=Twist(0.0, 0.0, self._twist.turn),
            claimed=Twist(0.0, 0.0, claimed.turn),
            dt=dt,
            is_wanted=is_wanted,
        )
        step = claimed
        speed = self._twist_steps.speed
        if counted is not None and self._gives_turn:
            step = step._replace(turn=counted.turn)
            speed = speed._replace(turn=speed.turn or self._pose_steps.speed.turn)
        return self._tick_of(time, step, speed, sampled=True, guessed=False)

    def _tick_of(
        self, time: float, step: Twist, speed: Twist, sampled: bool, guessed: bool
    ) -> WheelTick:
        return WheelTick(
            time,
            travel=self._columns(step),
            speed=self._columns(speed),
            sampled=sampled,
            guessed=guessed,
            stated_variance=self._twist_variance,
            knows_turn=self._knows_turn(step),
        )

    def _on_given_axes(self, twist: Twist) -> Twist:
        """Return a twist with zero on the axes that are not used."""
        forward, left, turn = twist
        return Twist(forward, left if self._gives_left else 0.0, turn if self._gives_turn else 0.0)

    def _knows_turn(self, step: Twist) -> bool:
        """Take a step, and tell whether the driver measures turning.

        A turn that has only ever been zero is taken for none, where something else can give it.
        """
        if step.turn != 0:
            self._has_turned = True
        if self._has_turned:
            return self._gives_turn
        self._distance += abs(step.forward)
        is_overdue = self._distance > _STRAIGHT_AT_MOST and bool(self._all_settings.sensor)
        return self._gives_turn and not (self._has_gyro or is_overdue)

    def _columns(self, twist: Twist) -> tuple[float, float, float]:
        """Return the motion of the imagined wheels: the left, the right and the sideways one."""
        forward, left, turn = twist
        return forward - turn * self._reach, forward + turn * self._reach, left


def _says_it_is_lost(odometry: records.Odometry) -> bool:
    """Tell whether a pose at the origin has a variance such as 9999, as rtabmap sends if lost."""
    xx, _, _ = odometry.pose_covariance
    return marks_unknown(xx)


def _as_odometry(record: records.Velocity) -> records.Odometry:
    """Return a twist message as odometry that has no pose."""
    return records.Odometry(
        record.stamp,
        frame='',
        child=record.frame,
        pose=_NO_POSE,
        twist=_planar(record.linear, record.angular),
        twist_variance=_planar(record.linear_variance, record.angular_variance),
    )


def _planar(linear: Vector, angular: Vector) -> Vector:
    """Return the parts along x and y, and about z."""
    along_x, along_y, _ = linear
    _, _, about_z = angular
    return along_x, along_y, about_z
