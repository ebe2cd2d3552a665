"""The estimate for the present: the newest snapshot, predicted on to it."""

import math
from typing import NamedTuple

from kf_localization.estimator.continuity import LONGEST_STEERING, STEERING_RATE, Continuity
from kf_localization.estimator.parts import Elevation, Motion
from kf_localization.estimator.snapshot import Rival, Snapshot
from kf_localization.estimator.timeline import Event
from kf_localization.models.planar import (
    Covariance,
    Pose,
    Twist,
    TwistVariance,
    between,
    compose,
    inverse,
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


class Estimate(NamedTuple):
    """What the node publishes. Yaws are wrapped; the twist is in the base frame."""

    time: float
    pose: Pose
    covariance: Covariance
    local_pose: Pose
    local_covariance: Covariance
    twist: Twist
    twist_variance: TwistVariance
    located: bool
    elevation: Elevation | None = None
    """Unless `two_d_mode` is set."""

    @property
    def map_to_odom(self) -> Pose:
        """The pose of `odom` in `map`."""
        return compose(self.pose, inverse(self.local_pose))


class Output:
    """Keeps the `odom` pose, which takes each interval's motion once and is never rewritten."""

    def __init__(self, start: Event, motion: Motion) -> None:
        self._motion, settings = motion, start.snapshot.layout.settings
        self._anchor, self._local = start, start.snapshot.local_pose
        self._anchored = start.snapshot
        """The snapshot that the event `_anchor` had when `_local` was brought up to it."""
        self._steered = not settings.has_map_frame and settings.senses(_NORTH | Sense.MOTION)
        self._has_own_pose = settings.has_map_frame or settings.senses(_NORTH)
        self._covariances_of, self._covariances = start.snapshot, start.snapshot.pose_covariances()
        self._time, self._wheels_late_by = start.time, 0.0
        self._offsets = start.snapshot.layout.time_offsets
        self._is_flat, self.continuity = settings.two_d_mode, Continuity()

    def move_to(self, pose: Pose, head: Event) -> None:
        """Put the `odom` pose at `pose`, as of the event `head`."""
        self._anchor, self._anchored, self._local = head, head.snapshot, pose
        self.continuity.restart()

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
            self._wheels_late_by = max(earliest, 0.0) * (not self._steered)
        covariance, local_covariance = self._covariances
        if self._steered:
            moving = math.hypot(*velocity)
            rate = STEERING_RATE if self._has_own_pose else min(_HINDSIGHT * moving, STEERING_RATE)
            limit = rate * min(time - self._time, LONGEST_STEERING)
            local_covariance = self._steer(snapshot.pose, limit, covariance)
        elif not self._has_own_pose:  # `odom` is not corrected in hindsight, but owns up to it.
            in_hindsight = self._steer(snapshot.pose, 0.0, covariance)
            local_covariance = max(local_covariance, in_hindsight, key=lambda c: c.xx + c.yy)
        pose, local, located = snapshot.pose, self._local, snapshot.located
        if step:
            local, local_covariance = move(local, local_covariance, *step)
            if self._has_own_pose:
                pose, covariance = move(pose, covariance, *step)
        local, local_covariance = self.continuity.planar(
            time, local, local_covariance, velocity, snapshot.coasting
        )
        if not self._has_own_pose:
            pose, covariance = local, local_covariance
        elif not located:
            covariance = _admit_ignorance(snapshot, covariance)
        elif self._wheels_late_by:
            late = self._wheels_late_by
            pose = compose(
                pose, (velocity.forward * late, velocity.left * late, velocity.turn * late)
            )
        self._time = time
        return Estimate(
            time,
            (pose[0], pose[1], wrap(pose[2])),
            covariance,
            (local[0], local[1], wrap(local[2])),
            local_covariance,
            velocity,
            velocity_variance,
            located,
            None if self._is_flat else self._elevation(snapshot, time, velocity),
        )

    def _moved_to(self, snapshot: Snapshot) -> Pose:
        """Return the motion since the anchor, whose event may have been run again meanwhile."""
        then, again = self._anchored, self._anchor.snapshot
        if then.coasting and not again.coasting:  # Late wheels replace what was only coasted.
            return between(then.local_pose, snapshot.local_pose)
        moved = between(again.local_pose, snapshot.local_pose)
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
        elevation = self.continuity.spatial(time, elevation, velocity)
        if snapshot.layout.settings.has_map_frame:
            return elevation
        return elevation.in_odom

    def _covered(self, snapshot: Snapshot, velocity: Twist) -> tuple[Covariance, Covariance]:
        """Return both poses' covariances, with the errors that the belief does not hold."""
        covariance, local = snapshot.pose_covariances()
        if not self._has_own_pose:
            return _cover_bend(covariance), _cover_bend(local)
        if snapshot.located:
            covariance = _cover_bend(covariance)
            if snapshot.rival:
                covariance = _cover_rival(snapshot, snapshot.rival, covariance)
        if self._offsets:
            covariance = _cover_lag(snapshot, self._offsets, velocity, covariance)
        return covariance, local

    def _steer(self, target: Pose, limit: float, covariance: Covariance) -> Covariance:
        """Draw the `odom` pose towards `target` by `limit` at most; return its covariance."""
        x, y, yaw = self._local
        gaps = (target[0] - x, target[1] - y, wrap(target[2] - yaw))
        dx, dy, turn = (min(max(gap, -limit), limit) for gap in gaps)
        self._local = (x + dx, y + dy, yaw + turn)
        return covariance._replace(
            xx=covariance.xx + gaps[0] ** 2,
            xy=covariance.xy + gaps[0] * gaps[1],
            yy=covariance.yy + gaps[1] ** 2,
            yaw=covariance.yaw + gaps[2] ** 2,
        )


def _admit_ignorance(snapshot: Snapshot, covariance: Covariance) -> Covariance:
    yaw = covariance.yaw
    if not snapshot.heading_known:
        yaw = min(snapshot.guessed_yaw_variance, UNKNOWN_YAW_VARIANCE)
    if snapshot.guessed_at is None and not snapshot.position_known:
        extra = UNKNOWN_POSITION_VARIANCE
    else:
        extra = (snapshot.distance - (snapshot.guessed_at or 0.0)) ** 2 * min(yaw, 1.0)
    return Covariance(covariance.xx + extra, covariance.xy, 0.0, covariance.yy + extra, 0.0, yaw)


def _cover_rival(snapshot: Snapshot, rival: Rival, covariance: Covariance) -> Covariance:
    (x, y, yaw), other = snapshot.pose, compose(rival.map_to_odom, snapshot.local_pose)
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
