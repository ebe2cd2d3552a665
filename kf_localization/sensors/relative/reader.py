"""What the readers of motion share: the mounting, and twists with the axes that they have."""

import cmath
import math
from typing import TypeVar

from kf_localization.drives.kinematics import sampling_variance
from kf_localization.health.outcome import NO_DATUM
from kf_localization.messages.records import Velocity
from kf_localization.messages.validity import marks_unknown, reject_not_finite, stated_variance
from kf_localization.models.spatial import Transform, Vector, from_yaw, rotate
from kf_localization.sensors.base import Context, Reader
from kf_localization.sensors.relative.model import WINDOW, SensorStep
from kf_localization.sensors.relative.settings import MotionSettings

_LONGEST_INTERVAL = 2.5
_ACCELERATION_NOISE = 0.5


class TwistSum:
    """Integrates by trapezoids."""

    def __init__(self) -> None:
        self._last: tuple[float, complex, float] | None = None
        self._sensed = SensorStep(0.0, 0.0, (0.0, 0.0, 0.0), 0.0, (0.0, 0.0, 0.0))

    def add(
        self, time: float, twist: Vector, variances: Vector, mount: Vector
    ) -> list[SensorStep]:
        """Take a velocity and its variances, forward, left and turn; return a step that is due."""
        last, velocity, rate = self._last, complex(*twist[:2]), twist[2]
        if last and time <= last[0]:
            return []
        self._last = time, velocity, rate
        afresh = SensorStep(time, time, (0.0, 0.0, 0.0), 0.0, (0.0, 0.0, 0.0))
        if last is None or (dt := time - last[0]) > _LONGEST_INTERVAL:
            self._sensed = afresh
            return [afresh._replace(variances=(math.inf,) * 3)]
        sensed = self._sensed
        turn = sensed.turn + (last[2] + rate) / 2 * dt
        step = complex(*sensed.step[:2]) + dt / 2 * (
            last[1] * cmath.exp(1j * sensed.turn) + velocity * cmath.exp(1j * turn)
        )
        unseen = sampling_variance(dt, _ACCELERATION_NOISE)
        forward, left, turning = (
            total + each * dt * dt + unseen
            for total, each in zip(sensed.variances, variances, strict=True)
        )
        sensed = SensorStep(
            time, sensed.since, (step.real, step.imag, 0.0), turn, (forward, left, turning), mount
        )
        sensed = sensed._replace(is_unturned=turning == math.inf)
        is_due = time - sensed.since >= WINDOW
        self._sensed = afresh if is_due else sensed
        return [sensed] * is_due


_S = TypeVar('_S', bound=MotionSettings)
_FASTEST = 1e3


class MotionReader(Reader[_S]):
    """An axis that is switched off, marked as unknown or always zero is not measured."""

    def __init__(self, name: str, settings: _S, context: Context) -> None:
        super().__init__(name, settings, context)
        self.wanted = settings.use_forward, settings.use_sideways, settings.use_turn
        self._sum, self._has_shown = TwistSum(), [False] * 3

    def mount_of(self, frame: str) -> Transform | None:
        """Return the mounting; None while it may yet come."""
        mount = self.mounting.find(frame, 'the two are taken to be the same')
        if mount is None and not self.mounting.overdue:
            self.health.reject(self.name, 'no transform')
            return None
        return mount or Transform()

    def read_twist(
        self, record: Velocity, time: float, mount: Transform, sigmas: tuple[float, float]
    ) -> list[SensorStep]:
        """Take a twist, whose errors are `sigmas` in speed and in turn unless it states them."""
        in_map = self.settings.is_in_the_map
        map_yaw = self.context.georeference.yaw if in_map else 0.0
        if map_yaw is None:
            self.health.reject(self.name, NO_DATUM)
            return []
        rotation = from_yaw(-map_yaw) if in_map else mount.rotation
        # Receivers leave the axes that they lack at NaN, which a rotation would spread.
        linear = (*record.linear[:2], record.linear[2] if math.isfinite(record.linear[2]) else 0.0)
        turn = 0.0 if in_map else rotate(rotation, record.angular)[2]
        twist = (*rotate(rotation, linear)[:2], turn if math.isfinite(turn) else 0.0)
        if in_map and any(map(math.isnan, twist)):  # NMEA has no course then, as at every stop.
            self.health.reject(self.name, 'no course')
            self._sum = TwistSum()
            return []
        if not all(abs(each) < _FASTEST for each in twist):
            reject_not_finite(self.name, self.health)
            return []
        stated = (
            *_turned(rotation, record.linear_variance)[:2],
            _turned(rotation, record.angular_variance)[2],
        )
        variances = []
        for axis, sigma in enumerate((sigmas[0], *sigmas)):
            self._has_shown[axis] |= abs(twist[axis]) > 1e-12
            said = stated[axis] * self.settings.use_message_covariance
            is_shown = any(self._has_shown[:2]) if in_map and axis < 2 else self._has_shown[axis]
            is_used = is_shown and self.wanted[axis] and not marks_unknown(said)
            variances.append((stated_variance(said) or sigma**2) if is_used else math.inf)
        forward, left, turning = variances
        twist = (*twist[:2], twist[2] if turning < math.inf else 0.0)
        return self._sum.add(time, twist, (forward, left, turning), mount.translation)


def _turned(rotation: tuple[float, float, float, float], variances: Vector) -> Vector:
    """Return the variances along the base frame's axes."""
    if rotation == Transform().rotation:
        return variances
    axes = [rotate(rotation, axis) for axis in ((1.0, 0, 0), (0, 1.0, 0), (0, 0, 1.0))]
    x, y, z = (
        sum(v * a[i] ** 2 for a, v in zip(axes, variances, strict=True) if abs(a[i]) > 0.1)
        for i in range(3)
    )
    return x, y, z
