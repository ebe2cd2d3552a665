"""Keeps what is published from jumping, when the estimate behind it does."""

import math

from kf_localization.estimator.parts import Elevation
from kf_localization.models.planar import (
    ORIGIN,
    STANDING,
    Covariance,
    Pose,
    Twist,
    arc,
    between,
    compose,
    inverse,
    mixed,
    wrap,
)

CATCH_UP_RATE = 0.5
"""How fast a published pose is drawn to its estimate, m/s and rad/s."""
_LONGEST_CATCH_UP = 0.1
"""One estimate makes up for no more time than this, s."""
_JUMP, _SPEED_MARGIN = 0.04, 1.5
"""A step is a jump if it is longer by the first, m or rad, than this many times the velocity's."""
_BREAK = 0.5
"""After a longer break in the output, the robot may be anywhere and nothing is smoothed, s."""
_CRUISING = 2.0
"""A faster robot has its corrections applied faster, in proportion, m/s."""
_LOOK_AHEAD = 5.0
"""A correction of the heading counts as what it moves at this distance, m."""


def covering(covariance: Covariance, shown: Pose, estimate: Pose) -> Covariance:
    """Return the covariance of a pose that is shown in place of an estimate."""
    dx, dy, turn = estimate[0] - shown[0], estimate[1] - shown[1], wrap(estimate[2] - shown[2])
    xx, xy, x_yaw, yy, y_yaw, yaw = covariance
    return Covariance(xx + dx * dx, xy + dx * dy, x_yaw, yy + dy * dy, y_yaw, yaw + turn * turn)


class Limiter:
    """Its pose moves as the robot drives, and towards its target at a bounded rate."""

    def __init__(self) -> None:
        self._time, self._velocity = -math.inf, STANDING
        self._shown = self._driven = ORIGIN
        self._is_behind = False
        self._elevation: Elevation | None = None
        self._elevation_time, self._floor = -math.inf, 0.0

    def move_to(self, time: float, pose: Pose) -> None:
        """Go on from a pose that has been set."""
        self._time, self._shown, self._driven, self._is_behind = time, pose, pose, False

    def carry_on(self, time: float, last: Elevation) -> None:
        """Go on from another filter's last elevation, though this one starts at zero."""
        self._elevation, self._elevation_time, self._floor = last, time, last.odom_height[0]

    def planar(
        self,
        time: float,
        driven: Pose,
        target: Pose,
        velocity: Twist,
        rate: float,
        is_unheard: bool,
    ) -> Pose:
        """Return the pose to show. `driven` is by dead reckoning, whose jumps are left out.

        So are all its steps while the wheels are unheard, since sensors then correct it. What is
        left out is made up for at `CATCH_UP_RATE`, and any other gap to the target at `rate`.
        """
        dt, shown, last, before = time - self._time, self._shown, self._driven, self._velocity
        self._time, self._driven, self._velocity = time, driven, velocity
        is_smooth = not (is_unheard or _is_a_jump(last, driven, (before, velocity), dt))
        if dt > _BREAK or (is_smooth and shown == last and target == driven):
            self._shown, self._is_behind = target, False
            return target
        x, y, yaw = compose(
            shown, between(last, driven) if is_smooth else arc(mixed(velocity, dt))
        )
        hurries = self._is_behind or not is_smooth
        limit = (CATCH_UP_RATE if hurries else rate) * min(dt, _LONGEST_CATCH_UP)
        gap, turn = complex(target[0] - x, target[1] - y), wrap(target[2] - yaw)
        gap *= 1 - limit / abs(gap) if abs(gap) > limit else 0.0
        turn -= min(max(turn, -limit), limit)
        self._is_behind = hurries and bool(gap or turn)
        self._shown = target[0] - gap.real, target[1] - gap.imag, target[2] - turn
        return self._shown

    def spatial(self, time: float, elevation: Elevation, velocity: Twist) -> Elevation:
        """Let the tilt and the height in `odom` change no faster than the robot moves."""
        last, dt = self._elevation, time - self._elevation_time
        if self._floor:
            height, variance = elevation.odom_height
            elevation = elevation._replace(odom_height=(height + self._floor, variance))
        if last and dt < _BREAK:
            rocking = max(map(abs, (*elevation.rates, *last.rates)))
            turning = abs(velocity.turn) * math.hypot(*elevation.tilt)
            limit = (CATCH_UP_RATE + rocking + turning) * dt
            roll, pitch = (
                _limited(*each, limit)
                for each in zip(last.tilt, elevation.tilt, elevation.tilt_variance, strict=True)
            )
            rising = (CATCH_UP_RATE + math.hypot(velocity.forward, velocity.left)) * dt
            elevation = elevation._replace(
                odom_height=_limited(last.odom_height[0], *elevation.odom_height, rising),
                tilt=(roll[0], pitch[0]),
                tilt_variance=(roll[1], pitch[1]),
            )
        self._elevation, self._elevation_time = elevation, time
        return elevation


class Easing:
    """Spreads the corrections of `map` to `odom` over time, so that a controller does not weave.

    What waits is never more than the estimate's own standard deviation.
    """

    def __init__(self) -> None:
        self._time, self._pose_resets, self._map_to_odom = -math.inf, -1, ORIGIN

    def follow_odom(self, before: Pose, after: Pose) -> None:
        """Keep the shown pose where it is, while the pose in `odom` is set."""
        self._map_to_odom = compose(compose(self._map_to_odom, before), inverse(after))

    def shown(
        self,
        time: float,
        best: tuple[Pose, Covariance],
        local: Pose,
        rate: float,
        pose_resets: int,
    ) -> Pose:
        """Return the pose to show. It follows at once if `pose_resets` has changed."""
        (pose, covariance), dt = best, time - self._time
        if pose_resets == self._pose_resets and dt <= _BREAK:
            x, y, yaw = compose(self._map_to_odom, local)
            gap, turn = complex(pose[0] - x, pose[1] - y), wrap(pose[2] - yaw)
            waiting = min(abs(gap) - rate * dt, math.sqrt(min(covariance.xx, covariance.yy)))
            gap *= waiting / abs(gap) if waiting > 0 else 0.0
            waiting = min(abs(turn) - rate * dt / _LOOK_AHEAD, math.sqrt(covariance.yaw))
            turn = math.copysign(max(waiting, 0.0), turn)
            pose = pose[0] - gap.real, pose[1] - gap.imag, pose[2] - turn
        self._time, self._pose_resets = time, pose_resets
        self._map_to_odom = compose(pose, inverse(local))
        return pose


def correction_rate(given: float, velocity: Twist) -> float:
    """Return how fast corrections are applied at this velocity, m/s."""
    return given * max(math.hypot(velocity.forward, velocity.left) / _CRUISING, 1.0)


def _limited(last: float, value: float, variance: float, limit: float) -> tuple[float, float]:
    shown = min(max(value, last - limit), last + limit)
    return shown, variance + (value - shown) ** 2


def _is_a_jump(last: Pose, pose: Pose, velocities: tuple[Twist, Twist], dt: float) -> bool:
    moved, turned = math.hypot(pose[0] - last[0], pose[1] - last[1]), abs(pose[2] - last[2])
    if max(moved, turned) <= _JUMP:
        return False
    speed = max(math.hypot(each.forward, each.left) for each in velocities)
    turn = max(abs(each.turn) for each in velocities)
    return max(moved - _SPEED_MARGIN * dt * speed, turned - _SPEED_MARGIN * dt * turn) > _JUMP
