"""The last moments of dead reckoning, for measurements whose stamps are a little off.

A sensor's time offset is a state. A measurement with the stamp t was really taken at t + offset,
so its model needs the pose of that time:

    pose(t + offset) = compose(pose(t), step(offset))

The step is read from the *trail* of recent poses in `odom`. Its slope is the robot's velocity,
which gives the Jacobian by the offset.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from kf_localization.estimator.layout import MAP_X, MAP_Y, YAW, State, calibration_state
from kf_localization.models.planar import ORIGIN, STANDING, Pose, Rows, Twist, between, compose
from kf_localization.models.totals import interpolate
from kf_localization.parameters.schema import Settings

LONGEST_OFFSET = 2.0
"""The bound on a learned time offset, and so how far back the trail must reach, s."""
_OFFSET_DRIFT = 2e-4
"""An offset's random walk, which lets it follow a delay that slowly changes, s per sqrt(m)."""
_OFFSET_MISFIT = 0.05
"""Its walk while the calibration seems wrong, to reach one far beyond its prior, s per sqrt(s)."""
_SPACING = 0.09
"""Points that are closer on average are thinned out, so that the trail stays short, s."""
_HALF_WINDOW = 0.15
"""A velocity is taken over this long to each side, to average the wheels' noise, s."""
_WINDOW = 2 * _HALF_WINDOW
_TURN_RATE_WINDOW = 2 * _WINDOW
"""`turn_rate` is the mean over this long, s."""
_CLEAR_SPEED_CHANGE = 0.1
"""A change of speed beyond the wheels' noise, at 1 m/s. It grows with the speed's root, m/s."""
_CLEAR_TURN_CHANGE = 0.2
"""The same for the turn rate, rad/s."""

Trail = tuple[tuple[float, Pose], ...]
"""Times and poses in `odom`, oldest first."""


class Shift(NamedTuple):
    """How the robot moved from a stamp to the time at which a measurement was really taken."""

    offset: float = 0.0
    """That time less the stamp, at which the step is linearised, s."""
    step: Pose = ORIGIN
    """The motion, in the base frame at the stamp."""
    velocity: Twist = STANDING
    """The step's derivative by the offset."""

    def apply(self, x: Sequence[float], offset: float) -> tuple[Pose, Rows, Pose]:
        """Return the pose at an offset, its Jacobian by the stamp's pose, and that by the offset.

        `x` is the state, or any sequence that starts with a pose. With (dx, dy) for the move in
        the map, and Rot for the rotation by the yaw:

            shifted   = compose(pose, step + velocity (offset - self.offset))
            by pose   = [1 0 -dy; 0 1 dx; 0 0 1]
            by offset = Rot velocity
        """
        forward, left, turn = self.velocity
        step_x, step_y, step_yaw = self.step
        dt = offset - self.offset
        step = step_x + forward * dt, step_y + left * dt, step_yaw + turn * dt
        shifted = compose((x[MAP_X], x[MAP_Y], x[YAW]), step)

        dx = shifted[MAP_X] - x[MAP_X]
        dy = shifted[MAP_Y] - x[MAP_Y]
        by_pose = (1.0, 0.0, -dy), (0.0, 1.0, dx), (0.0, 0.0, 1.0)
        cos, sin = math.cos(x[YAW]), math.sin(x[YAW])
        by_offset = cos * forward - sin * left, sin * forward + cos * left, turn
        return shifted, by_pose, by_offset


def offset_state(name: str, settings: Settings, reach: float = LONGEST_OFFSET) -> State:
    """Return the state for what is left of an input's time offset, beyond the given one."""
    state = calibration_state(
        f'{name}.time_offset',
        learned=settings.calibration.time_offset,
        mean=0.0,
        sigma=settings.calibration.time_offset_sigma,
        reach=reach,
        drift=_OFFSET_DRIFT,
        misfit=_OFFSET_MISFIT,
    )
    return state._replace(is_time_offset=True)


def extended(trail: Trail, time: float, pose: Pose) -> Trail:
    """Return a trail with a new point, less one that is crowded or no longer needed."""
    if len(trail) > 1:
        time_before_last, _ = trail[-2]
        second_time, _ = trail[1]
        if time - time_before_last < 2 * _SPACING:
            trail = trail[:-1]
        elif len(trail) > 2 and time - second_time > LONGEST_OFFSET + _HALF_WINDOW:
            trail = trail[1:]
    return (*trail, (time, pose))


def shift(trail: Trail, offset: float, before: Shift) -> Shift:
    """Return the motion from the trail's end to `offset` seconds after it.

    The trail has no future. For a positive offset the shift is linearised at zero, and
    `Shift.apply` extrapolates by the velocity.

    The velocity stays that of the shift `before` until it has clearly changed. Its noise is in
    the innovation too, and would pass for evidence that every measurement is late.
    """
    if len(trail) < 2:
        return Shift(offset)
    times, poses = zip(*trail, strict=True)
    now, here = trail[-1]
    then = now + min(offset, 0.0)

    window_end = min(then + _HALF_WINDOW, now)
    early_x, early_y, early_yaw = between(here, _pose_at(times, poses, window_end - _WINDOW))
    late_x, late_y, late_yaw = between(here, _pose_at(times, poses, window_end))
    forward = (late_x - early_x) / _WINDOW
    left = (late_y - early_y) / _WINDOW
    turn = (late_yaw - early_yaw) / _WINDOW

    velocity = before.velocity
    noise_scale = math.hypot(forward, left) ** 0.5
    speed_change = math.hypot(forward - velocity.forward, left - velocity.left)
    has_changed = (
        speed_change >= _CLEAR_SPEED_CHANGE * noise_scale
        or abs(turn - velocity.turn) > _CLEAR_TURN_CHANGE * noise_scale
    )
    if has_changed:
        velocity = Twist(forward, left, turn)
    return Shift(then - now, between(here, _pose_at(times, poses, then)), velocity)


def turn_rate(trail: Trail) -> float:
    """Return the mean rate of turning over the trail's last moments, rad/s."""
    times, poses = zip(*trail, strict=True)
    now, (_, _, yaw) = trail[-1]
    _, _, earlier_yaw = _pose_at(times, poses, now - _TURN_RATE_WINDOW)
    return (yaw - earlier_yaw) / _TURN_RATE_WINDOW


def _pose_at(times: Sequence[float], poses: Sequence[Pose], time: float) -> Pose:
    """Interpolate linearly, which is right for the yaw too, since that is not wrapped."""
    odom_x, odom_y, yaw = interpolate(times, poses, time)
    return odom_x, odom_y, yaw
