"""Decides what in an IMU's messages shows the vertical, and hands that to the tilt filter."""

import math

from kf_localization.health import causes
from kf_localization.health.notice import Notice
from kf_localization.health.record import Health
from kf_localization.messages.records import Imu
from kf_localization.models import spatial
from kf_localization.models.spatial import Transform, Vector
from kf_localization.motion.tilt.log import TiltSample
from kf_localization.motion.tilt.state import GRAVITY
from kf_localization.sensors.imu.accelerometer import (
    LARGEST_FORCE,
    SLOWEST_PERIOD,
    AccelerometerMonitor,
    MeanForce,
)
from kf_localization.sensors.imu.axes import LEAST_UPRIGHT, UP, RobotAxes, dot

NOT_MEASURED = -1
"""As the first element of a covariance, it says that an Imu message lacks that quantity."""
_CHECK_PERIOD = 0.25
"""The time between checks, which would cost too much for every sample, s."""
_PAUSE = 5.0
"""A longer time between samples is a pause, and says nothing of the IMU's pace, s."""
_QUICK_PERIOD = SLOWEST_PERIOD / 2
"""An IMU that has ever been this quick is not slow by nature, s."""
_LARGEST_RATE = 10.0
"""No robot on its wheels rolls or pitches faster, rad/s."""
_GRAVITY_TOLERANCE = 1.6
"""A mean force that is further from gravity, by this factor, is in other units or is none."""
_WARN_AFTER = 3.0
"""A shorter lack of gravity is not worth a warning, s."""
_ZERO: Vector = (0.0, 0.0, 0.0)


class GravityWatch:
    """Chooses the source of the tilt: the accelerometer, or else the orientation, or neither.

    `check` renews the choice a few times a second, and `sample` converts each message by it.
    """

    def __init__(self, name: str, health: Health, *, use_tilt: bool) -> None:
        self._name = name
        self._health = health
        self._use_tilt = use_tilt
        self.axes = RobotAxes(name, health)
        self._accelerometer = AccelerometerMonitor()

        # As of the last check.
        self._checked_at = -math.inf
        self._mount: Transform | None = None
        self._is_accelerometer_usable = False
        self._is_orientation_usable = False

        # For the warning that neither is.
        self._was_quick = False
        self._lacks_gravity_since = math.inf

    def check(self, record: Imu, mount: Transform | None, time: float) -> bool:
        """Take a message; tell whether a check was due, so that `axes` may have changed."""
        self._accelerometer.add(record.acceleration, time)
        dt = time - self._checked_at
        if mount is self._mount and abs(dt) < _CHECK_PERIOD:
            return False
        self._mount = mount
        self._checked_at = time
        mean = self._accelerometer.take_mean(dt)
        is_upright = self.axes.update(mount, mean, record.frame)
        self._choose_the_source(record, mean, is_upright)
        return True

    def sample(self, record: Imu, time: float) -> TiltSample | None:
        """Return a message's readings in the base frame, if they show the vertical."""
        if self._is_accelerometer_usable:
            force_x, force_y, force_z = record.acceleration
            if not abs(force_x) + abs(force_y) + abs(force_z) < LARGEST_FORCE:  # NaN fails too.
                self._health.warn(self._name, causes.IMPOSSIBLE_FORCE)
                return None
            gravity_only = self._accelerometer.streak.is_frozen
        else:
            rotation = self._is_orientation_usable and spatial.normalised(record.orientation)
            if not rotation:
                return None
            # What an accelerometer at rest would read in this orientation.
            world_to_imu = spatial.conjugate(rotation)
            force_x, force_y, force_z = spatial.rotate(world_to_imu, (0.0, 0.0, GRAVITY))
            gravity_only = True

        rates = _ZERO if record.rate_variance[0] == NOT_MEASURED else record.rate
        if self.axes.forward_and_left:
            forward, left = self.axes.forward_and_left
            in_imu = force_x, force_y, force_z
            force_x = dot(forward, in_imu)
            force_y = dot(left, in_imu)
            force_z = dot(self.axes.up, in_imu)
            roll_pitch_rate = complex(dot(forward, rates), dot(left, rates))
        else:
            roll_rate, pitch_rate, _ = rates
            roll_pitch_rate = complex(roll_rate, pitch_rate)
        if not abs(roll_pitch_rate) < _LARGEST_RATE:
            if not math.isfinite(abs(roll_pitch_rate)):
                self._health.warn(self._name, causes.RATES_NOT_FINITE)
            return None

        place = self._mount.translation if self._mount else _ZERO
        force_xy = complex(force_x, force_y)
        return TiltSample(time, roll_pitch_rate, force_xy, force_z, place, gravity_only)

    def _choose_the_source(self, record: Imu, mean: MeanForce, is_upright: bool) -> None:
        """Decide what `sample` may use until the next check, and warn if gravity is lacking."""
        is_slow = SLOWEST_PERIOD < mean.period < _PAUSE
        is_held = self._accelerometer.holds_its_values
        force_shows_gravity = _is_about_one(mean.recent_magnitude / GRAVITY) and not is_held
        # A quaternion whose x and y are exactly zero has been made from a yaw alone.
        has_roll_or_pitch = any(record.orientation[:2])
        orientation_shows_tilt = (
            record.orientation_variance[0] != NOT_MEASURED and has_roll_or_pitch
        )
        if orientation_shows_tilt and not force_shows_gravity:
            is_upright = self._check_the_orientation(record, is_upright)
        is_usable = self._use_tilt and is_upright and not is_slow
        self._is_accelerometer_usable = force_shows_gravity and is_usable
        self._is_orientation_usable = orientation_shows_tilt and is_usable

        self._was_quick |= 0 < mean.period <= _QUICK_PERIOD
        has_gravity = not is_slow and (force_shows_gravity or orientation_shows_tilt)
        has_no_accelerometer = not any(mean.specific_force)
        has_stalled = is_slow and self._was_quick
        if has_gravity or has_no_accelerometer or has_stalled or not self._use_tilt:
            self._lacks_gravity_since = math.inf
            return
        self._lacks_gravity_since = min(self._lacks_gravity_since, self._checked_at)
        if self._checked_at - self._lacks_gravity_since > _WARN_AFTER:
            notice = _why_no_gravity(mean.recent_magnitude, comes_too_seldom=is_slow or is_held)
            self._health.warn(self._name, notice, once=True)

    def _check_the_orientation(self, record: Imu, is_upright: bool) -> bool:
        """Tell whether the robot is upright by its orientation too, and warn if it is not."""
        rotation = spatial.normalised(record.orientation)
        if rotation is None:
            return is_upright
        vertical = spatial.rotate(spatial.conjugate(rotation), UP)
        if is_upright and dot(self.axes.up, vertical) > LEAST_UPRIGHT:
            return True
        self._health.warn(self._name, causes.TIPPED_OVER)
        return False


def _why_no_gravity(magnitude: float, *, comes_too_seldom: bool) -> Notice:
    """Return the warning for an unusable accelerometer whose readings have this magnitude."""
    if _is_about_one(magnitude):
        return causes.GRAVITY_IN_G
    if comes_too_seldom:
        return causes.GRAVITY_TOO_SELDOM
    return causes.NOT_GRAVITY.about(force=magnitude)


def _is_about_one(ratio: float) -> bool:
    return 1 / _GRAVITY_TOLERANCE < ratio < _GRAVITY_TOLERANCE
