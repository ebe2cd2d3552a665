"""The estimate for the present: the newest snapshot, predicted on to it."""

import math
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.limiter import (
    CATCH_UP_RATE,
    Easing,
    Limiter,
    correction_rate,
    covering,
)
from kf_localization.estimator.parts import Elevation, Motion
from kf_localization.estimator.snapshot import Guess, Rival, Snapshot
from kf_localization.estimator.timeline import Event
from kf_localization.filters.core import Array
from kf_localization.models.planar import (
    STANDING,
    Covariance,
    Pose,
    Twist,
    TwistVariance,
    arc,
    between,
    compose,
    full_matrix,
    inverse,
    mixed,
    move,
    wrap,
)
from kf_localization.parameters.schema import Sense

UNKNOWN_POSITION_VARIANCE = 1e6
UNKNOWN_YAW_VARIANCE = math.pi**2 / 3
_WHEELS_AT_FAULT = 0.3
"""The chance that a time offset is the wheels' own, so that the estimate is that late."""
_NORTH = Sense.NORTH | Sense.COURSE
_HINDSIGHT = 0.05
"""Of its motion, by which `odom` may make up for what a sensor of motion has shown since."""
_RIVAL_DRIFT = 0.4
"""A rival is only dead-reckoned, so its direction is unsure by this much, rad."""
_USUAL_ACCELERATION = 1.0
"""Of a robot whose wheels have not been heard yet, m/s^2 and rad/s^2."""

_Uncertain = tuple[Pose, Covariance]


class Estimate(NamedTuple):
    """What the node publishes. Yaws are wrapped; the twist is in the base frame."""

    time: float
    pose: Pose
    covariance: Covariance
    odom_pose: Pose
    odom_covariance: Covariance
    twist: Twist
    twist_variance: TwistVariance
    located: bool
    elevation: Elevation | None = None
    """Unless `two_d_mode` is set."""

    @property
    def map_to_odom(self) -> Pose:
        """The pose of `odom` in `map`."""
        return compose(self.pose, inverse(self.odom_pose))

    def predicted(self, ahead: float) -> 'Estimate':
        """Return it for so many seconds later, at the same velocity."""
        speeding = (_USUAL_ACCELERATION * ahead) ** 2
        forward, left, turn = (each + speeding / 4 for each in self.twist_variance)
        square, step = ahead * ahead, arc(mixed(self.twist, ahead))
        noise = Covariance(forward * square, 0.0, 0.0, left * square, 0.0, turn * square)
        (x, y, yaw), covariance = move(self.pose, self.covariance, step, noise)
        local, odom_covariance = move(self.odom_pose, self.odom_covariance, step, noise)
        return self._replace(
            time=self.time + ahead,
            pose=(x, y, wrap(yaw)),
            covariance=covariance,
            odom_pose=(*local[:2], wrap(local[2])),
            odom_covariance=odom_covariance,
            twist_variance=TwistVariance(*(each + speeding for each in self.twist_variance)),
        )

    def held_at(self, earlier: 'Estimate') -> 'Estimate':
        """Return it with earlier poses and no velocity, and with covariances that allow for it."""
        moving = zip(self.twist_variance, self.twist, strict=True)
        return earlier._replace(
            time=self.time,
            covariance=covering(self.covariance, earlier.pose, self.pose),
            odom_covariance=covering(self.odom_covariance, earlier.odom_pose, self.odom_pose),
            twist=STANDING,
            twist_variance=TwistVariance(*(own + speed * speed for own, speed in moving)),
        )


class Output:
    """Keeps the `odom` pose, which takes each interval's motion once and is never rewritten.

    With a map frame or a compass the filter has its own pose, which is published beside `odom`.
    With no map frame, a compass or a sensor of motion also corrects `odom`, gradually.
    """

    def __init__(self, start: Event, motion: Motion) -> None:
        self._motion, settings = motion, start.snapshot.layout.settings
        self._anchor, self._local = start, start.snapshot.odom_pose
        self._anchored = start.snapshot
        """The snapshot that the event `_anchor` had when `_local` was brought up to it."""
        self._corrects_odom = not settings.has_map_frame and settings.senses(_NORTH | Sense.MOTION)
        self._has_own_pose = settings.has_map_frame or settings.senses(_NORTH)
        self._covariances_of: Snapshot | None = start.snapshot
        self._covariances = start.snapshot.pose_covariances()
        self._odom_turn = 0.0
        """From the filter's dead-reckoned frame to the published `odom`, once that is set, rad."""
        self._wheels_late_by = 0.0
        self._offsets = start.snapshot.layout.time_offsets
        self._is_flat, self.limiter = settings.two_d_mode, Limiter()
        self._has_map_frame, self._easing = settings.has_map_frame, Easing()

    def move_to(self, pose: Pose, head: Event) -> None:
        """Put the `odom` pose at `pose`, as of the event `head`."""
        self.follow(head)
        self._easing.follow_odom(self._local, pose)
        self._local = pose
        self._odom_turn = pose[2] - head.snapshot.odom_pose[2]
        self._covariances_of = None
        self.limiter.move_to(head.time, pose)

    def follow(self, head: Event) -> None:
        """Bring the `odom` pose up to an event. Call it while the logs reach the last one."""
        if head.snapshot is not self._anchored:
            self._local = compose(self._local, self._moved_to(head.snapshot))
            self._anchor, self._anchored = head, head.snapshot

    def estimate(self, head: Event, time: float) -> Estimate:
        """Return the estimate at `time`, which is not before `head`."""
        snapshot = head.snapshot
        self.follow(head)
        step, velocity, velocity_variance = self._motion.extrapolate(snapshot, time)
        if snapshot is not self._covariances_of:
            self._covariances_of, self._covariances = snapshot, self._covered(snapshot, velocity)
            # If every sensor seems early, it is the wheels that are late, and so is the belief.
            earliest = min((snapshot.belief.values[i] for i in self._offsets), default=0.0)
            self._wheels_late_by = 0.0 if self._corrects_odom else max(earliest, 0.0)
        covariance, odom_covariance = self._covariances
        pose, driven, located = snapshot.pose, self._local, snapshot.located
        if step:
            driven, odom_covariance = move(driven, odom_covariance, *step)
            pose, covariance = move(pose, covariance, *step)
        local, odom_covariance = self._in_odom(
            snapshot, time, velocity, (driven, odom_covariance), (pose, covariance)
        )
        if not self._has_own_pose:
            pose, covariance = local, odom_covariance
        elif not located:
            covariance = _admit_ignorance(snapshot, covariance)
        elif self._wheels_late_by:
            pose = compose(pose, mixed(velocity, self._wheels_late_by))
        settings = snapshot.layout.settings
        # While the wheels are unheard, corrections are how the robot is followed at all.
        is_eased = self._has_map_frame and not self._motion.is_unheard(snapshot)
        if located and is_eased and settings.correction_speed:
            best, rate = pose, correction_rate(settings.correction_speed, velocity)
            pose = self._easing.shown(time, (best, covariance), local, rate, snapshot.pose_resets)
            covariance = covering(covariance, pose, best)
        return Estimate(
            time,
            (pose[0], pose[1], wrap(pose[2])),
            covariance,
            (local[0], local[1], wrap(local[2])),
            odom_covariance,
            velocity,
            velocity_variance,
            located,
            None if self._is_flat else self._elevation(snapshot, time, velocity),
        )

    def _in_odom(
        self,
        snapshot: Snapshot,
        time: float,
        velocity: Twist,
        driven: _Uncertain,
        best: _Uncertain,
    ) -> _Uncertain:
        """Return the pose in `odom`, given that by dead reckoning and the filter's best.

        With no map frame both are in `odom`. The best is then approached if a sensor of heading or
        motion stands behind it. If only hindsight does, the covariance owns up to the difference.
        """
        target, covariance = best if self._corrects_odom else driven
        rate = CATCH_UP_RATE
        if self._corrects_odom and not self._has_own_pose:
            rate = min(_HINDSIGHT * math.hypot(*velocity), rate)
        is_unheard = self._motion.is_unheard(snapshot)
        shown = self.limiter.planar(time, driven[0], target, velocity, rate, is_unheard)
        if shown is not target:
            covariance = covering(covariance, shown, target)
        if not self._has_own_pose:
            in_hindsight = covering(best[1], shown, best[0])
            covariance = max(covariance, in_hindsight, key=lambda each: each.xx + each.yy)
        return shown, covariance

    def _moved_to(self, snapshot: Snapshot) -> Pose:
        """Return the motion since the anchor, whose event may have been run again meanwhile."""
        then, again = self._anchored, self._anchor.snapshot
        if self._motion.is_unheard(then) and not self._motion.is_unheard(again):
            # Late wheels replace what was only coasted.
            return between(then.odom_pose, snapshot.odom_pose)
        moved = between(again.odom_pose, snapshot.odom_pose)
        if again.time == then.time:
            return moved
        # A step that waited in one run and not in the other ends at another time.
        earlier, later = sorted((then, again), key=lambda each: each.time)
        if step := self._motion.extrapolate(earlier, later.time).step:
            return compose(step[0] if earlier is then else inverse(step[0]), moved)
        return moved

    def _elevation(self, snapshot: Snapshot, time: float, velocity: Twist) -> Elevation | None:
        if (elevation := self._motion.elevation(snapshot, time, velocity)) is None:
            return None
        elevation = self.limiter.spatial(time, elevation, velocity)
        if snapshot.layout.settings.has_map_frame:
            return elevation
        return elevation.in_odom

    def _covered(self, snapshot: Snapshot, velocity: Twist) -> tuple[Covariance, Covariance]:
        """Return both poses' covariances, with the errors that the belief does not hold."""
        covariance, local = snapshot.pose_covariances()
        if self._odom_turn:
            local = _turned(local, self._odom_turn)
        if not self._has_own_pose:
            return _cover_bend(covariance), _cover_bend(local)
        if snapshot.located:
            covariance = _cover_bend(covariance)
            if snapshot.status.rival:
                covariance = _cover_rival(snapshot, snapshot.status.rival, covariance)
        if self._offsets:
            covariance = _cover_lag(snapshot, self._offsets, velocity, covariance)
        return covariance, local


def rotation_matrix(angle: float) -> Array:
    """Return the 3 x 3 matrix that turns an error of (x, y, yaw) anticlockwise by an angle."""
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


def _turned(covariance: Covariance, angle: float) -> Covariance:
    """Return R P R' for the rotation R by an angle."""
    rotation = rotation_matrix(angle)
    turned = rotation @ np.array(full_matrix(covariance)) @ rotation.T
    return Covariance._make(turned[np.triu_indices(3)].tolist())


def _admit_ignorance(snapshot: Snapshot, covariance: Covariance) -> Covariance:
    status, yaw, extra = snapshot.status, covariance.yaw, UNKNOWN_POSITION_VARIANCE
    guess = status.guess or Guess(0.0)
    if not status.has_heading:
        yaw = min(guess.yaw_variance, UNKNOWN_YAW_VARIANCE)
    if status.is_placed:
        extra = (snapshot.distance - guess.distance) ** 2 * min(yaw, 1.0)
    return Covariance(covariance.xx + extra, covariance.xy, 0.0, covariance.yy + extra, 0.0, yaw)


def _cover_rival(snapshot: Snapshot, rival: Rival, covariance: Covariance) -> Covariance:
    (x, y, yaw), other = snapshot.pose, compose(rival.map_to_odom, snapshot.odom_pose)
    dx, dy, turn = other[0] - x, other[1] - y, wrap(other[2] - yaw)
    aside = _RIVAL_DRIFT**2 * (dx * dx + dy * dy)
    spread = dx * dx + aside, dx * dy, 0.0, dy * dy + aside, 0.0, turn * turn
    weight = rival.weight_at(snapshot.time)
    return Covariance(*(own + weight * more for own, more in zip(covariance, spread, strict=True)))


def _cover_lag(
    snapshot: Snapshot, offsets: list[int], velocity: Twist, covariance: Covariance
) -> Covariance:
    """Allow for the wheels' clock being the wrong one, where a sensor's differs from it."""
    x = snapshot.belief.values
    lag = _WHEELS_AT_FAULT * max(x[index] ** 2 for index in offsets)
    c, s = math.cos(x[2]), math.sin(x[2])
    east, north = (
        c * velocity.forward - s * velocity.left,
        s * velocity.forward + c * velocity.left,
    )
    xx, xy, x_yaw, yy, y_yaw, yaw = covariance
    return Covariance(
        xx + lag * east * east,
        xy + lag * east * north,
        x_yaw,
        yy + lag * north * north,
        y_yaw,
        yaw + lag * velocity.turn**2,
    )


def _cover_bend(covariance: Covariance) -> Covariance:
    """Allow for a heading's error moving the robot along an arc, which leaves a thin ellipse."""
    xx, xy, x_yaw, yy, y_yaw, yaw = covariance
    bend = 0.75 * (x_yaw * x_yaw + y_yaw * y_yaw) / max(yaw, 1.0)
    return Covariance(xx + bend, xy, x_yaw, yy + bend, y_yaw, yaw)
