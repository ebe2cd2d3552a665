"""Keeps what is published in `odom` from jumping, when the estimate behind it is corrected."""

import math

from kf_localization.estimator.parts import Elevation
from kf_localization.models.planar import Covariance, Pose, Twist, arc, compose, wrap

STEERING_RATE = 0.5
"""How fast a published pose is drawn to its estimate, m/s and rad/s."""
LONGEST_STEERING = 0.1
"""One estimate makes up for no more time than this, s."""
_JUMP = 0.04
"""A larger step that the velocity does not explain is smoothed on the wheels too, m and rad."""
_BREAK = 0.5
"""After a longer break in the output, the robot may be anywhere and nothing is smoothed, s."""


class Continuity:
    """What it holds back is added to the covariance."""

    def __init__(self) -> None:
        self._time, self._pose = -math.inf, (0.0, 0.0, 0.0)
        self._is_trailing, self._velocity = False, Twist(0.0, 0.0, 0.0)
        self._elevation: Elevation | None = None
        self._elevation_time, self._floor = -math.inf, 0.0

    def restart(self) -> None:
        """Let the next pose be what it is."""
        self._time, self._is_trailing = -math.inf, False

    def carry_on(self, time: float, last: Elevation) -> None:
        """Go on from another filter's last elevation, though this one starts at zero."""
        self._elevation, self._elevation_time, self._floor = last, time, last.local_height[0]

    def planar(
        self, time: float, pose: Pose, covariance: Covariance, velocity: Twist, coasting: bool
    ) -> tuple[Pose, Covariance]:
        """Follow a pose exactly on the wheels, and at a bounded rate during and after coasting."""
        dt, trails = time - self._time, coasting or self._is_trailing
        self._is_trailing, before, self._velocity = coasting, self._velocity, velocity
        last = self._pose
        moved, turned = math.hypot(pose[0] - last[0], pose[1] - last[1]), abs(pose[2] - last[2])
        if not trails and (moved > _JUMP or turned > _JUMP):
            speed = max(math.hypot(*before[:2]), math.hypot(*velocity[:2]))
            turn = max(abs(before.turn), abs(velocity.turn))
            trails = max(moved - 1.5 * dt * speed, turned - 1.5 * dt * turn) > _JUMP
        if trails and dt < _BREAK:
            forward, left, turn = velocity
            x, y, yaw = compose(self._pose, arc(Twist(forward * dt, left * dt, turn * dt)))
            limit = STEERING_RATE * min(dt, LONGEST_STEERING)
            gap, off = complex(pose[0] - x, pose[1] - y), wrap(pose[2] - yaw)
            gap *= max(1 - limit / abs(gap), 0.0) if gap else 0.0
            off -= min(max(off, -limit), limit)
            self._is_trailing = coasting or bool(gap or off)
            pose = pose[0] - gap.real, pose[1] - gap.imag, pose[2] - off
            covariance = covariance._replace(
                xx=covariance.xx + gap.real**2,
                xy=covariance.xy + gap.real * gap.imag,
                yy=covariance.yy + gap.imag**2,
                yaw=covariance.yaw + off * off,
            )
        self._time, self._pose = time, pose
        return pose, covariance

    def spatial(self, time: float, elevation: Elevation, velocity: Twist) -> Elevation:
        """Let the tilt and the height in `odom` change no faster than the robot moves."""
        last, dt = self._elevation, time - self._elevation_time
        if self._floor:
            height, variance = elevation.local_height
            elevation = elevation._replace(local_height=(height + self._floor, variance))
        if last and dt < _BREAK:
            rocking = max(map(abs, (*elevation.rates, *last.rates)))
            turning = abs(velocity.turn) * math.hypot(*elevation.tilt)
            limit = (STEERING_RATE + rocking + turning) * dt
            roll, pitch = (
                _limited(*each, limit)
                for each in zip(last.tilt, elevation.tilt, elevation.tilt_variance, strict=True)
            )
            rising = (STEERING_RATE + math.hypot(velocity.forward, velocity.left)) * dt
            elevation = elevation._replace(
                local_height=_limited(last.local_height[0], *elevation.local_height, rising),
                tilt=(roll[0], pitch[0]),
                tilt_variance=(roll[1], pitch[1]),
            )
        self._elevation, self._elevation_time = elevation, time
        return elevation


def _limited(last: float, value: float, variance: float, limit: float) -> tuple[float, float]:
    shown = min(max(value, last - limit), last + limit)
    return shown, variance + (value - shown) ** 2
