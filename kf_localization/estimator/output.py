"""The estimate for the present: the newest snapshot, predicted on to it."""

import math
from typing import NamedTuple

from kf_localization.estimator.parts import Motion
from kf_localization.estimator.snapshot import Snapshot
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
_STEERING_RATE = 0.5
"""How fast `odom` is drawn to north where there is no map frame, m/s and rad/s."""
_LONGEST_STEERING = 0.1
"""One estimate makes up for no more time than this, so that none jumps, s."""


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

    @property
    def map_to_odom(self) -> Pose:
        """The pose of `odom` in `map`."""
        return compose(self.pose, inverse(self.local_pose))


class Output:
    """Keeps the `odom` pose, which takes each interval's motion once and is never rewritten."""

    def __init__(self, start: Event, motion: Motion) -> None:
        self._motion, settings = motion, start.snapshot.layout.settings
        self._anchor, self._local = start, start.snapshot.local_pose
        self._steered = not settings.has_map_frame and settings.senses(Sense.NORTH)
        self._has_own_pose = settings.has_map_frame or self._steered
        self._covariances_of, self._covariances = start.snapshot, start.snapshot.pose_covariances()
        self._time = start.time

    def move_to(self, pose: Pose, head: Event) -> None:
        """Put the `odom` pose at `pose`, as of the event `head`."""
        self._anchor, self._local = head, pose

    def estimate(self, head: Event, time: float) -> Estimate:
        """Return the estimate at `time`, which is not before `head`."""
        snapshot = head.snapshot
        if head is not self._anchor:
            moved = between(self._anchor.snapshot.local_pose, snapshot.local_pose)
            self.move_to(compose(self._local, moved), head)
        if snapshot is not self._covariances_of:
            self._covariances_of, self._covariances = snapshot, snapshot.pose_covariances()
        covariance, local_covariance = self._covariances
        if self._steered:
            local_covariance = self._steer(snapshot.pose, time - self._time, covariance)
        pose, local = snapshot.pose, self._local
        step, velocity, velocity_variance = self._motion.extrapolate(snapshot, time)
        if step:
            local, local_covariance = move(local, local_covariance, *step)
            if self._has_own_pose:
                pose, covariance = move(pose, covariance, *step)
        if not self._has_own_pose:
            pose, covariance = local, local_covariance
        elif not snapshot.located:
            covariance = _admit_ignorance(snapshot, covariance)
        self._time = time
        return Estimate(
            time,
            (pose[0], pose[1], wrap(pose[2])),
            covariance,
            (local[0], local[1], wrap(local[2])),
            local_covariance,
            velocity,
            velocity_variance,
            snapshot.located,
        )

    def _steer(self, target: Pose, dt: float, covariance: Covariance) -> Covariance:
        """Draw the `odom` pose towards `target` at a bounded rate; return its covariance."""
        x, y, yaw = self._local
        gaps = (target[0] - x, target[1] - y, wrap(target[2] - yaw))
        limit = _STEERING_RATE * min(dt, _LONGEST_STEERING)
        dx, dy, turn = (min(max(gap, -limit), limit) for gap in gaps)
        self._local = (x + dx, y + dy, yaw + turn)
        return covariance._replace(
            xx=covariance.xx + gaps[0] ** 2,
            yy=covariance.yy + gaps[1] ** 2,
            yaw=covariance.yaw + gaps[2] ** 2,
        )


def _admit_ignorance(snapshot: Snapshot, covariance: Covariance) -> Covariance:
    if snapshot.guessed_at is None and not snapshot.position_known:
        extra = UNKNOWN_POSITION_VARIANCE
    else:
        extra = (snapshot.distance - (snapshot.guessed_at or 0.0)) ** 2
    yaw = covariance.yaw if snapshot.heading_known else UNKNOWN_YAW_VARIANCE
    return Covariance(covariance.xx + extra, covariance.xy, 0.0, covariance.yy + extra, 0.0, yaw)
