"""The estimate at a wheel tick: the newest belief, predicted on to that tick."""

import math
from typing import NamedTuple

from kf_localization.estimator.belief import Belief
from kf_localization.estimator.gyro_log import GyroLog
from kf_localization.estimator.prediction import Predictor
from kf_localization.estimator.timeline import Event
from kf_localization.estimator.wheel_log import WheelLog
from kf_localization.models import motion
from kf_localization.models.motion import GYRO_SCALE, SCALE, TRACK
from kf_localization.models.planar import Covariance, Pose, compose, inverse, move, wrap

UNKNOWN_POSITION_VARIANCE = 1e6
UNKNOWN_YAW_VARIANCE = math.pi**2 / 3
_STEERING_RATE = 0.5
"""How fast `odom` follows a compass where there is no map frame, m/s and rad/s."""


class Estimate(NamedTuple):
    """What the node publishes. Yaws are wrapped; the twist is in the base frame."""

    time: float
    pose: Pose
    covariance: Covariance
    local_pose: Pose
    local_covariance: Covariance
    twist: Pose
    twist_variance: Pose
    located: bool

    @property
    def map_to_odom(self) -> Pose:
        """The pose of `odom` in `map`."""
        return compose(self.pose, inverse(self.local_pose))


class Output:
    """Keeps the `odom` pose, which takes each interval's motion once and is never rewritten."""

    def __init__(
        self, start: Event, predictor: Predictor, wheels: WheelLog, gyros: dict[str, GyroLog]
    ) -> None:
        self._predictor, self._wheels, self._gyros = predictor, wheels, gyros
        self._anchor, self._local = start, start.belief.local_pose
        self._has_map_frame = start.belief.layout.settings.has_map_frame
        self._steered = not self._has_map_frame and any(
            gyro.settings.use_heading for gyro in gyros.values()
        )
        self._covariances_of, self._covariances = start.belief, start.belief.pose_covariances()
        self._time = start.time

    def move_to(self, pose: Pose, head: Event) -> None:
        """Put the `odom` pose at `pose`, as of the event `head`."""
        self._anchor, self._local = head, pose

    def estimate(self, head: Event, time: float) -> Estimate:
        """Return the estimate at `time`, which is not before `head`."""
        belief = head.belief
        if head is not self._anchor:
            self.move_to(compose(self._local, belief.motion_since(self._anchor.belief)), head)
        if belief is not self._covariances_of:
            self._covariances_of, self._covariances = belief, belief.pose_covariances()
        covariance, local_covariance = self._covariances
        if self._steered:
            local_covariance = self._steer(belief, time - self._time, covariance)
        pose, local, source = belief.pose, self._local, belief.turn_source
        if time - belief.time > 1e-6:
            step = self._predictor.motion(belief, time)
            local, local_covariance = move(local, local_covariance, step.twist, step.noise)
            if self._has_map_frame or self._steered:
                pose, covariance = move(pose, covariance, step.twist, step.noise)
            source = step.turn_source
        if not (self._has_map_frame or self._steered):
            pose, covariance = local, local_covariance
        elif not belief.located:
            covariance = _admit_ignorance(belief, covariance)
        self._time = time
        return Estimate(
            time,
            (pose[0], pose[1], wrap(pose[2])),
            covariance,
            (local[0], local[1], wrap(local[2])),
            local_covariance,
            *self._twist(belief, source),
            belief.located,
        )

    def _steer(self, belief: Belief, dt: float, covariance: Covariance) -> Covariance:
        """Draw the `odom` pose towards the belief at a bounded rate; return its covariance."""
        (x, y, yaw), target = self._local, belief.pose
        gaps = (target[0] - x, target[1] - y, wrap(target[2] - yaw))
        limit = _STEERING_RATE * min(dt, 0.1)
        dx, dy, turn = (min(max(gap, -limit), limit) for gap in gaps)
        self._local = (x + dx, y + dy, yaw + turn)
        xx, xy, xa, yy, ya, aa = covariance
        return xx + gaps[0] ** 2, xy, xa, yy + gaps[1] ** 2, ya, aa + gaps[2] ** 2

    def _twist(self, belief: Belief, source: str | None) -> tuple[Pose, Pose]:
        x, spread, speed = belief.values, belief.variances, self._wheels.speed
        forward, left = motion.translation(x, speed[0], speed[1])
        var_forward, var_left, var_turn = self._wheels.speed_variance
        if source is None:
            rate = motion.wheel_turn(x, speed)
            var_turn += spread[TRACK] * rate**2 + spread[motion.VEER] * forward**2
            var_turn /= x[TRACK] ** 2
        else:
            gyro = self._gyros[source]
            rate, var_turn = gyro.rate
            rate, var_turn = rate - x[gyro.bias], var_turn + spread[gyro.bias]
        return (forward, left, x[GYRO_SCALE] * rate), (
            var_forward + spread[SCALE] * forward**2,
            var_left + (spread[SCALE] + spread[motion.SIDE_SCALE]) * left**2,
            var_turn + spread[GYRO_SCALE] * rate**2,
        )


def _admit_ignorance(belief: Belief, covariance: Covariance) -> Covariance:
    xx, xy, _, yy, _, aa = covariance
    if belief.guessed_at is None and not belief.position_known:
        extra = UNKNOWN_POSITION_VARIANCE
    else:
        extra = (belief.distance - (belief.guessed_at or 0.0)) ** 2
    yaw_variance = aa if belief.heading_known else UNKNOWN_YAW_VARIANCE
    return xx + extra, xy, 0.0, yy + extra, 0.0, yaw_variance
