"""What the readers of motion share: the mounting, and twists with the axes that they have."""

import cmath
import math
from typing import NamedTuple, TypeVar

from kf_localization.drives.kinematics import sampling_variance
from kf_localization.health.outcome import NO_DATUM
from kf_localization.messages.records import Velocity
from kf_localization.messages.validity import marks_unknown, reject_not_finite, stated_variance
from kf_localization.models.spatial import Quaternion, Transform, Vector, from_yaw, rotate
from kf_localization.sensors.base import Context, Reader
from kf_localization.sensors.relative.model import (
    FORWARD,
    LEFT,
    STEP_AXES,
    TURN,
    WINDOW,
    SensorStep,
)
from kf_localization.sensors.relative.settings import MotionSettings

_LONGEST_INTERVAL = 2.5
"""Twists further apart say too little of the motion between them, and the sum starts anew, s."""
_ACCELERATION_NOISE = 0.5
"""The random walk of a velocity between two twists, m/s/sqrt(s) or rad/s/sqrt(s)."""
_ABSURD_SPEED = 1e3
"""No robot comes near this, m/s or rad/s."""
_LEAST_VALUE = 1e-12
"""An axis that has never shown more than this is not filled in, m/s or rad/s."""
_LEAST_AXIS_SHARE = 0.1
"""A sensor's axis that has less along a base axis is left out, as it may be marked unknown."""
_NO_ROTATION = Transform().rotation
_UNIT_AXES = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)

_S = TypeVar('_S', bound=MotionSettings)


class _TwistSample(NamedTuple):
    time: float
    velocity: complex
    """forward + i left, m/s."""
    rate: float


class TwistSum:
    """Integrates a sensor's twists into steps of at least `WINDOW`, by the trapezoidal rule.

    Velocities v are complex numbers, forward + i left. With the turn rate w, from sample 0 to 1:

        turn1   = turn0 + (w0 + w1) dt / 2
        travel1 = travel0 + (v0 exp(i turn0) + v1 exp(i turn1)) dt / 2

    Each axis gains its sample's variance times dt^2, and what can happen between two samples.
    """

    def __init__(self) -> None:
        self._last: _TwistSample | None = None
        self._begin_step(0.0)

    def add(
        self, time: float, twist: Vector, variances: Vector, mount: Vector
    ) -> list[SensorStep]:
        """Take a velocity and its variances, forward, left and turn; return a step that is due."""
        last = self._last
        if last and time <= last.time:
            return []
        forward, left, rate = twist
        velocity = complex(forward, left)
        self._last = _TwistSample(time, velocity, rate)
        if last is None or time - last.time > _LONGEST_INTERVAL:
            self._begin_step(time)
            return [SensorStep.start_at(time)]

        dt = time - last.time
        last_velocity = last.velocity * cmath.exp(1j * self._turn)
        self._turn += (last.rate + rate) / 2 * dt
        self._travel += (last_velocity + velocity * cmath.exp(1j * self._turn)) * dt / 2
        unseen = sampling_variance(dt, _ACCELERATION_NOISE)
        for axis in STEP_AXES:
            self._variances[axis] += variances[axis] * dt * dt + unseen
        if time - self._since < WINDOW:
            return []

        sensed = SensorStep(
            time,
            self._since,
            step=(self._travel.real, self._travel.imag, 0.0),
            turn=self._turn,
            variances=(self._variances[FORWARD], self._variances[LEFT], self._variances[TURN]),
            mount=mount,
            is_unturned=self._variances[TURN] == math.inf,
        )
        self._begin_step(time)
        return [sensed]

    def _begin_step(self, time: float) -> None:
        self._since = time
        self._travel = 0j
        self._turn = 0.0
        self._variances = [0.0] * len(STEP_AXES)


class MotionReader(Reader[_S]):
    """The base of the readers of motion.

    An axis that is switched off, marked as unknown or always zero is not measured.
    """

    def __init__(self, name: str, settings: _S, context: Context) -> None:
        super().__init__(name, settings, context)
        self.wanted = settings.use_forward, settings.use_sideways, settings.use_turn
        """Whether each of `STEP_AXES` is switched on."""
        self._is_filled_in = [False] * len(STEP_AXES)
        """Whether each has ever been other than zero."""
        self._sum = TwistSum()

    def mount_of(self, frame: str) -> Transform | None:
        """Return the mounting; None while it may yet come."""
        mount = self.mounting.find(frame, 'the two are taken to be the same')
        if mount is None and not self.mounting.overdue:
            self.health.reject(self.name, 'no transform')
            return None
        return mount or Transform()

    def read_twist(
        self,
        record: Velocity,
        time: float,
        mount: Transform,
        *,
        speed_sigma: float,
        turn_sigma: float,
    ) -> list[SensorStep]:
        """Take a twist, and return a step when one is due. The sigmas serve if it states none."""
        in_the_map = self.settings.is_in_the_map
        if in_the_map:
            map_yaw = self.context.georeference.yaw
            if map_yaw is None:
                self.health.reject(self.name, NO_DATUM)
                return []
            rotation = from_yaw(-map_yaw)
            rate = 0.0
        else:
            rotation = mount.rotation
            _, _, rate = rotate(rotation, record.angular)

        # Receivers leave the axes that they lack at NaN, which a rotation would spread.
        along_x, along_y, along_z = record.linear
        if not math.isfinite(along_z):
            along_z = 0.0
        if not math.isfinite(rate):
            rate = 0.0
        forward, left, _ = rotate(rotation, (along_x, along_y, along_z))
        if in_the_map and (math.isnan(forward) or math.isnan(left)):
            # NMEA has no course then, as at every stop.
            self.health.reject(self.name, 'no course')
            self._sum = TwistSum()
            return []
        if not all(abs(each) < _ABSURD_SPEED for each in (forward, left, rate)):
            reject_not_finite(self.name, self.health)
            return []

        stated = self._stated_variances(record, rotation)
        sigmas = speed_sigma, speed_sigma, turn_sigma
        variances = self._variances((forward, left, rate), stated, sigmas)
        if variances[TURN] == math.inf:
            rate = 0.0
        return self._sum.add(time, (forward, left, rate), variances, mount.translation)

    def _stated_variances(self, record: Velocity, rotation: Quaternion) -> Vector:
        """Return the message's variances for `STEP_AXES`. Zero stands for none."""
        if not self.settings.use_message_covariance:
            return 0.0, 0.0, 0.0
        forward, left, _ = _rotated_variances(rotation, record.linear_variance)
        _, _, turn = _rotated_variances(rotation, record.angular_variance)
        return forward, left, turn

    def _variances(self, twist: Vector, stated: Vector, sigmas: Vector) -> Vector:
        """Note which axes a twist fills in, and return their variances; infinite for the rest."""
        variances = [math.inf] * len(STEP_AXES)
        for axis in STEP_AXES:
            self._is_filled_in[axis] |= abs(twist[axis]) > _LEAST_VALUE
            is_filled_in = self._is_filled_in[axis]
            if self.settings.is_in_the_map and axis != TURN:
                # East and north come together, though a straight drive may show only one.
                is_filled_in = self._is_filled_in[FORWARD] or self._is_filled_in[LEFT]
            if is_filled_in and self.wanted[axis] and not marks_unknown(stated[axis]):
                variances[axis] = stated_variance(stated[axis]) or sigmas[axis] ** 2
        return variances[FORWARD], variances[LEFT], variances[TURN]


def _rotated_variances(rotation: Quaternion, variances: Vector) -> Vector:
    """Return the diagonal of C diag(variances) C', where C is the rotation's matrix."""
    if rotation == _NO_ROTATION:
        return variances
    columns = [rotate(rotation, axis) for axis in _UNIT_AXES]
    along_x, along_y, along_z = (
        sum(
            share**2 * variance
            for share, variance in zip(row, variances, strict=True)
            if abs(share) > _LEAST_AXIS_SHARE
        )
        for row in zip(*columns, strict=True)
    )
    return along_x, along_y, along_z
