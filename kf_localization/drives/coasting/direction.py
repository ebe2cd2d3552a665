"""Notices that a robot faces the other way than its course was taken to show."""

import math
from typing import NamedTuple

import numpy as np

from kf_localization.drives.coasting.spell import (
    SURE_OF_IT,
    set_off,
    velocity_of,
)
from kf_localization.drives.motion import SPEED
from kf_localization.drives.wheel_log import WheelLog
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.inertial.forecast import Forecast
from kf_localization.inertial.navigator import Navigator
from kf_localization.inertial.state import feels_motion

_CHANGE_TIME = 1.0
_CLEAR_CHANGE = 0.1
_ENOUGH, _FADES_AT = 0.05, 0.5
"""Evidence, (m/s)^2 s."""
_LONGEST_REVERSE = 5.0
"""A robot with a gyro alone that seems to reverse for longer is taken to face that way, s."""


class _Evidence(NamedTuple):
    """Changes of velocity that the estimate implies, against the errors that came with them.

    If it faces the wrong way, every change is the opposite one, so the error is twice its size.
    """

    change: complex = 0j
    error: complex = 0j
    change_squared: float = 0.0
    product: float = 0.0

    def after(self, change: complex, error: complex, dt: float) -> '_Evidence':
        """Take in one step's."""
        kept = math.exp(-dt / _CHANGE_TIME)
        change, error = kept * self.change + change, kept * self.error + error
        weight = dt * (abs(change) > _CLEAR_CHANGE)
        old = math.exp(-weight * abs(change) ** 2 / _FADES_AT)
        return _Evidence(
            change,
            error,
            old * self.change_squared + weight * abs(change) ** 2,
            old * self.product + weight * (change.conjugate() * error).real,
        )

    @property
    def is_reversed(self) -> bool:
        """Whether the errors have clearly been nearer to twice the changes than to none."""
        return self.change_squared > _ENOUGH and self.product < -self.change_squared


class Direction:
    """For a robot whose heading rests on its course alone."""

    def __init__(self, wheels: WheelLog, navigator: Navigator, has_gyro: bool) -> None:
        self._wheels, self._navigator, self._has_gyro = wheels, navigator, has_gyro
        self._forward_at = Memory(0.0)
        self._direction = Memory[tuple[_Evidence, float | None]]((_Evidence(), None))
        """With the speed that the last step foresaw."""

    def check(self, snapshot: Snapshot, ahead: Forecast, before: complex, change: float) -> None:
        """Take in a step that began at the inertial velocity `before`, and changed the speed."""
        speed, (direction, foreseen) = velocity_of(snapshot).real, self._direction.get(snapshot)
        # Only centimetre fixes correct a speed soon enough to be set against its change.
        is_quick = snapshot.belief.variances[SPEED] < SURE_OF_IT**2 and foreseen is not None
        direction = direction.after(
            complex(change * is_quick, ahead.gathered.turn * speed),
            complex((speed - (foreseen or 0.0)) * is_quick, (ahead.state.velocity - before).imag),
            ahead.dt,
        )
        self._direction.set(snapshot, (direction, speed + change))
        if direction.is_reversed:
            self._turn_round(snapshot)

    def prefer_forward(self, snapshot: Snapshot) -> None:
        """With no accelerometer a course fits either way of facing, and forward is the usual."""
        speed, sigma = velocity_of(snapshot).real, snapshot.belief.variances[SPEED] ** 0.5
        reversed_at_first = self._wheels.speedometer.speed.forward < 0
        if (
            speed > -sigma / 3
            or not snapshot.located
            or feels_motion(snapshot)
            or reversed_at_first
        ):
            self._forward_at.set(snapshot, snapshot.time)
        elif snapshot.time - self._forward_at.get(snapshot) > _LONGEST_REVERSE * self._has_gyro:
            self._turn_round(snapshot)

    def _turn_round(self, snapshot: Snapshot) -> None:
        speed = velocity_of(snapshot).real
        self._direction.clear(snapshot)
        set_off(snapshot, -speed, (speed / 4) ** 2, 0.0)
        self._navigator.start_afresh(snapshot)
        (x, y, yaw), covariance = snapshot.pose, snapshot.belief.P[:3, :3]
        # An antenna that is off the centre swings to the other side.
        snapshot.set_pose((x, y, yaw + math.pi), covariance + np.diag([1.0, 1.0, 0.01]))
