"""Finds the robot's axes in an IMU's frame, and checks by gravity that the robot is upright."""

import math

from kf_localization.health import causes
from kf_localization.health.record import Health
from kf_localization.models import spatial
from kf_localization.models.spatial import Transform, Vector, up_by_gravity
from kf_localization.motion.tilt.state import GRAVITY, STEEPEST
from kf_localization.sensors.imu.accelerometer import RECENT_CHECKS, MeanForce

UP: Vector = (0.0, 0.0, 1.0)
LEAST_UPRIGHT = math.sqrt(1 - STEEPEST**2)
"""The cosine of the steepest tilt at which a wheeled robot drives."""
_NO_ROTATION = Transform().rotation
_GRAVITY_FACTOR = 2.0
"""A mean force within this factor of gravity is taken to show the vertical."""
_USUAL_CHECKS = 400
"""The usual force is a mean over this many checks, or 100 s, in which slopes cancel."""
_CALM = 0.2
"""A force that is further from its usual value shows the robot speeding up, or a bump, m/s^2."""
_RESTLESS_WEIGHT = 0.25
"""Such a force moves the usual one only as far as this share of `_CALM` would."""


class RobotAxes:
    """The base frame's axes as unit vectors in the IMU's frame.

    They come from the mounting. With none, the z axis comes from the usual direction of gravity.
    """

    def __init__(self, name: str, health: Health) -> None:
        self._name = name
        self._health = health
        self.up = UP
        """The robot's z axis."""
        self.forward_and_left: tuple[Vector, Vector] | None = None
        """Its x and y axes, where they are known and are not the sensor's own."""
        self._recent_force: Vector | None = None
        """The mean specific force over the last second or so, m/s^2."""
        self._usual_force: Vector | None = None
        """The same over minutes, m/s^2."""
        self._averaged_checks = 0
        """How many checks `_usual_force` is a mean over."""
        self._checks = 0
        self._tilted_checks = 0
        """How many checks in a row have shown an impossible tilt."""
        self._was_upright = False
        """Whether gravity has ever agreed with `up`. That tells a fall from a wrong mounting."""

    def update(self, mount: Transform | None, mean: MeanForce, frame: str) -> bool:
        """Set the axes; tell whether the robot stands on its wheels, as far as gravity shows."""
        self._checks += 1
        if 1 / _GRAVITY_FACTOR < mean.magnitude / GRAVITY < _GRAVITY_FACTOR:
            self._average(mean.specific_force)
        self._take_from_mounting(mount)
        if self._recent_force is None or self._usual_force is None:
            return True
        is_settled = self._checks >= RECENT_CHECKS
        if mount is None and not self._was_upright:
            self.up = up_by_gravity(self._usual_force)
            self._was_upright = self.up == UP and is_settled
            return self.up == UP

        recent = self._recent_force
        is_tilted = dot(self.up, recent) < LEAST_UPRIGHT * math.hypot(*recent)
        if is_tilted:
            self._tilted_checks += 1
            self._warn_of_the_tilt(frame)
            return False
        self._tilted_checks = 0
        self._was_upright |= is_settled
        # The recent mean lags, so the latest one must be upright too.
        return dot(self.up, mean.specific_force) >= LEAST_UPRIGHT * mean.magnitude

    def _average(self, force: Vector) -> None:
        """Move both running means towards a check's force."""
        self._recent_force = _towards(self._recent_force or force, force, 1 / RECENT_CHECKS)
        self._averaged_checks = min(self._averaged_checks + 1, _USUAL_CHECKS)
        usual = self._usual_force or force
        apart = math.dist(usual, force)
        counts_fully = self._averaged_checks < RECENT_CHECKS or apart < _CALM
        weight = 1.0 if counts_fully else _RESTLESS_WEIGHT * _CALM / apart
        self._usual_force = _towards(usual, force, weight / self._averaged_checks)

    def _take_from_mounting(self, mount: Transform | None) -> None:
        if mount is None or mount.rotation == _NO_ROTATION:
            self.up = UP
            self.forward_and_left = None
            return
        base_to_imu = spatial.conjugate(mount.rotation)
        self.up = spatial.rotate(base_to_imu, UP)
        self.forward_and_left = (
            spatial.rotate(base_to_imu, (1.0, 0.0, 0.0)),
            spatial.rotate(base_to_imu, (0.0, 1.0, 0.0)),
        )

    def _warn_of_the_tilt(self, frame: str) -> None:
        if self._was_upright:
            self._health.warn(self._name, causes.TIPPED_OVER)
        elif self._tilted_checks >= RECENT_CHECKS:
            self._health.warn(self._name, causes.IMU_UPSIDE_DOWN.about(frame=frame))


def dot(a: Vector, b: Vector) -> float:
    """Return the scalar product."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _towards(old: Vector, new: Vector, share: float) -> Vector:
    """Return old + share * (new - old)."""
    x, y, z = (a + share * (b - a) for a, b in zip(old, new, strict=True))
    return x, y, z
