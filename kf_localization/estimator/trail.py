"""The last moments of dead reckoning, for measurements whose stamps are a little off."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from kf_localization.estimator.layout import State, calibration_state
from kf_localization.models.planar import ORIGIN, STANDING, Pose, Rows, Twist, between, compose
from kf_localization.models.totals import interpolate
from kf_localization.parameters.schema import Settings

LONGEST_OFFSET = 2.0
_SPACING = 0.09
"""Closer points are thinned out, s."""
_SMOOTHING = 0.15
"""A velocity is taken over this long to each side, to average the wheels' noise, s."""
_CLEAR_CHANGE = 0.1
"""Of a speed, beyond its noise, over the root of the speed in m/s."""

Trail = tuple[tuple[float, Pose], ...]
"""Times and poses in `odom`, oldest first."""


class Shift(NamedTuple):
    """How the robot moved from a stamp to the time at which a measurement was really taken."""

    offset: float = 0.0
    """That time less the stamp, as now believed, s."""
    step: Pose = ORIGIN
    velocity: Twist = STANDING
    """How the step grows with the offset."""

    def apply(self, x: Sequence[float], offset: float) -> tuple[Pose, Rows, Pose]:
        """Return the pose at an offset near the believed, and its Jacobians by pose and offset."""
        (forward, left, turn), more = self.velocity, offset - self.offset
        step = (
            self.step[0] + forward * more,
            self.step[1] + left * more,
            self.step[2] + turn * more,
        )
        pose, c, s = compose((x[0], x[1], x[2]), step), math.cos(x[2]), math.sin(x[2])
        by_pose = (1.0, 0.0, x[1] - pose[1]), (0.0, 1.0, pose[0] - x[0]), (0.0, 0.0, 1.0)
        return pose, by_pose, (c * forward - s * left, s * forward + c * left, turn)


def offset_state(name: str, settings: Settings, reach: float = LONGEST_OFFSET) -> State:
    """Return the state for what is left of an input's time offset, beyond the given one."""
    learn = settings.calibration
    return calibration_state(
        f'{name}.time_offset', learn.time_offset, 0.0, learn.time_offset_sigma, reach, 2e-4, 0.05
    )._replace(is_time_offset=True)


def extended(trail: Trail, time: float, pose: Pose) -> Trail:
    """Return a trail with one more point."""
    if len(trail) > 1 and time - trail[-2][0] < 2 * _SPACING:
        trail = trail[:-1]
    elif len(trail) > 2 and time - trail[1][0] > LONGEST_OFFSET + _SMOOTHING:
        trail = trail[1:]
    return (*trail, (time, pose))


def shift(trail: Trail, offset: float, before: Shift) -> Shift:
    """Return the motion from the trail's end to `offset` seconds after it; ahead it is guessed.

    The velocity stays that of the shift `before` until it has clearly changed. Its noise is in
    the innovation too, and would pass for evidence that every measurement is late.
    """
    if len(trail) < 2:
        return Shift(offset)
    now, here = trail[-1]
    then = now + min(offset, 0.0)
    end = min(then + _SMOOTHING, now)
    a, b = (between(here, _at(trail, time)) for time in (end - 2 * _SMOOTHING, end))
    forward, left, turn = (
        (late - early) / (2 * _SMOOTHING) for early, late in zip(a, b, strict=True)
    )
    held, clear = before.velocity, _CLEAR_CHANGE * math.hypot(forward, left) ** 0.5
    if (
        math.hypot(forward - held.forward, left - held.left) >= clear
        or abs(turn - held.turn) > 2 * clear
    ):
        held = Twist(forward, left, turn)
    return Shift(then - now, between(here, _at(trail, then)), held)


def turn_rate(trail: Trail) -> float:
    """Return the mean rate of turning over the trail's last moments."""
    (now, pose), window = trail[-1], 4 * _SMOOTHING
    return (pose[2] - _at(trail, now - window)[2]) / window


def _at(trail: Trail, time: float) -> Pose:
    times, poses = zip(*trail, strict=True)
    x, y, yaw = interpolate(times, poses, time)
    return x, y, yaw
