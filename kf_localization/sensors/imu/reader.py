"""Imu messages to the yaw rate, what shows the tilt and, if wanted, the heading."""

import math

from kf_localization.estimator.parts import Measurement
from kf_localization.health import causes
from kf_localization.messages.records import IMU, QUATERNION_STAMPED, Imu
from kf_localization.messages.validity import reject_not_finite, stated_variance
from kf_localization.models import spatial
from kf_localization.models.spatial import Quaternion, Transform, Vector
from kf_localization.sensors.base import Context, Reader
from kf_localization.sensors.imu.compass import Heading
from kf_localization.sensors.imu.gravity import GravityWatch
from kf_localization.sensors.imu.gyro_log import GyroSample
from kf_localization.sensors.imu.settings import ImuSettings

_JUMP, _SUDDEN_RATE = 0.5, 3.0
"""A turn beyond the last rate's by the first, rad, and the second, rad/s, is a new zero."""
_LONGEST_INTERVAL = 2.0
"""Over more time, s, the robot may have made whole turns."""
_MAX_RATE = 5000.0
"""Above any gyro's range even in deg/s, which the comparison with the wheels catches."""
_SUDDEN_RATE, _HARDEST_TURN_IN = 3.0, 30.0
"""No robot's rate changes by more than the first, rad/s, plus what the second adds, rad/s^2."""
_ABSENT = (-1.0, 0.0, 0.0)
_BEYOND_A_COMPASS = 0.025**2
_HEADING_PERIOD = 0.2
"""Headings closer together than this add cost and no information, s."""


class OrientationRates:
    """The rates add up to the orientation's whole change, however rough or late it is."""

    def __init__(self) -> None:
        self._last: tuple[float, Quaternion] | None = None
        self._rate: Vector = (0.0, 0.0, 0.0)
        self._interval = 0.0
        self.has_changed = False

    @property
    def is_heard(self) -> bool:
        """Whether any orientation has come."""
        return self._last is not None

    def step(self, record: Imu, time: float) -> tuple[Vector, float] | None:
        """Return the mean rates since the last message in the IMU's frame, and that interval."""
        rotation, last = spatial.normalised(record.orientation), self._last
        if rotation is None or record.orientation_variance[0] == -1 or (last and time <= last[0]):
            return None
        if last and time - last[0] < self._interval / 3:  # Its turn is left to the next.
            self._interval *= 0.9
            return None
        self._last = time, rotation
        if last is None or (dt := time - last[0]) > _LONGEST_INTERVAL:
            return None
        self._interval = min(dt, 1.5 * self._interval or dt)
        self.has_changed = self.has_changed or rotation != last[1]
        x, y, z, w = spatial.multiply(spatial.conjugate(last[1]), rotation)
        sine = math.hypot(x, y, z) if rotation != last[1] else 0.0
        factor = sine and math.copysign(2 * math.atan2(sine, abs(w)) / sine, w) / dt
        rate = x * factor, y * factor, z * factor
        if math.dist(rate, self._rate) * dt < _JUMP + _SUDDEN_RATE * dt:
            self._rate = rate
        return self._rate, dt


class ImuReader(Reader[ImuSettings]):
    """Projects the rates on the robot's z axis."""

    message_type, other_types = IMU, (QUATERNION_STAMPED,)

    def __init__(self, name: str, settings: ImuSettings, context: Context) -> None:
        super().__init__(name, settings, context)
        self._mount: Transform | None = None
        self._axes = [(2, 1.0)]
        """The sensor's axes that have a part along the robot's z, and how much."""
        self._gravity = GravityWatch(name, self.health, settings.use_tilt)
        self._heading_slots: set[int] = set()
        self._orientation = OrientationRates()
        self._last_rate = -math.inf, 0.0
        """With its time."""
        self._has_rates = False
        """Whether the messages have ever had a rate other than zero."""

    def read(self, record: Imu, time: float) -> list[Measurement]:
        """Return the readings, and the heading when one is due."""
        settings, interval = self.settings, 0.0
        if not settings.use_orientation and not settings.use_heading:
            record = record._replace(orientation_variance=_ABSENT)
        if settings.heading_is_clockwise and (rotation := spatial.normalised(record.orientation)):
            record = record._replace(
                orientation=spatial.from_yaw(math.pi / 2 - spatial.yaw_of(rotation))
            )
        if not self._has_rates:
            record, interval = self._without_own_rates(record, time)
        mount = self.mounting.find(record.frame, 'up is taken from gravity, or else as its z axis')
        if self._gravity.check(record, mount, time):
            self._mount, up = mount, self._gravity.up
            self._axes = [(axis, share) for axis, share in enumerate(up) if abs(share) > 1e-6]
        inertial = self._gravity.sample(record, time)
        measurements: list[Measurement] = [inertial] if inertial else []
        rate = variance = 0.0
        for axis, share in self._axes:
            rate += share * record.rate[axis]
            variance += share * share * record.rate_variance[axis]
        if record.rate_variance[0] == -1:
            is_meant = settings.use_heading or not settings.use_rate
            may_come = settings.use_orientation and self._orientation.is_heard
            self.health.reject(
                self.name, 'no gyro', None if is_meant or may_come else causes.NO_GYRO
            )
        elif not abs(rate) < _MAX_RATE:
            reject_not_finite(self.name, self.health)
        elif not interval and self._is_impossible(rate, time):
            self.health.reject(self.name, 'impossible rate')
            measurements = []
        else:
            use = variance and self.settings.use_message_covariance
            stated = stated_variance(variance) if use else None
            measurements = [GyroSample(time, rate, stated, inertial, interval)]
        if self.settings.use_heading and (heading := self._heading(record, time)):
            measurements.append(heading)
        return measurements

    def _is_impossible(self, rate: float, time: float) -> bool:
        """Tell whether a rate is too far from the last good one. One that lasts gets through."""
        then, last = self._last_rate
        is_sudden = abs(rate - last) > _SUDDEN_RATE + _HARDEST_TURN_IN * abs(time - then)
        if not is_sudden:
            self._last_rate = time, rate
        return is_sudden

    def _without_own_rates(self, record: Imu, time: float) -> tuple[Imu, float]:
        """Return a message with rates from its orientation, and the time of which they are means.

        Rates that are all zero while the orientation changes are absent too.
        """
        settings = self.settings
        may_have = settings.use_rate and record.rate_variance[0] != -1
        if may_have and any(record.rate):
            self._has_rates = True
            return record, 0.0
        step = self._orientation.step(record, time)
        if may_have and not (self._orientation.has_changed or is_bare_heading(record)):
            return record, 0.0
        if step is None or settings.use_heading:  # A heading must not count twice.
            return record._replace(rate_variance=_ABSENT), 0.0
        return record._replace(rate=step[0], rate_variance=(0.0, 0.0, 0.0)), step[1]

    def _heading(self, record: Imu, time: float) -> Heading | None:
        slot = math.floor(time / _HEADING_PERIOD + 1e-3)
        if slot in self._heading_slots:
            return None
        self._heading_slots = {s for s in self._heading_slots if abs(slot - s) < 10} | {slot}
        orientation = spatial.normalised(record.orientation)
        if orientation is None or record.orientation_variance[0] == -1:
            self.health.reject(self.name, 'no orientation', causes.NO_ORIENTATION)
            return None
        if (map_yaw := self.context.georeference.yaw) is None:
            return None
        if self._mount:
            orientation = spatial.multiply(orientation, spatial.conjugate(self._mount.rotation))
        settings = self.settings
        stated = settings.use_message_covariance and stated_variance(
            record.orientation_variance[2]
        )
        yaw = spatial.yaw_of(orientation) + settings.heading_offset - map_yaw
        variance = max(stated or settings.heading_sigma**2, 1e-8)
        is_bare = not (any(record.acceleration) or self._has_rates)
        return Heading(time, yaw, variance, is_bare and variance < _BEYOND_A_COMPASS)


def is_bare_heading(record: Imu) -> bool:
    """Tell whether a message has a good heading and no accelerometer, as a receiver's has."""
    return not any(record.acceleration) and 0 < record.orientation_variance[2] < _BEYOND_A_COMPASS
