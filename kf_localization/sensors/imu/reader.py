"""Imu messages to the yaw rate, what shows the tilt and, if wanted, the heading."""

import math

from kf_localization.estimator.parts import Measurement
from kf_localization.health import causes
from kf_localization.messages.records import IMU, QUATERNION_STAMPED, Imu
from kf_localization.messages.validity import reject_not_finite, stated_variance
from kf_localization.models import spatial
from kf_localization.models.spatial import Quaternion, Transform
from kf_localization.motion.tilt.log import TiltSample
from kf_localization.sensors.base import Context, Reader
from kf_localization.sensors.imu.compass import Heading
from kf_localization.sensors.imu.gravity import NOT_MEASURED, GravityWatch
from kf_localization.sensors.imu.gyro_log import GyroSample
from kf_localization.sensors.imu.orientation_rates import OrientationRates
from kf_localization.sensors.imu.settings import ImuSettings

_LARGEST_RATE = 5000.0
"""Above any gyro's range even in deg/s, which the comparison with the wheels catches."""
_LARGEST_RATE_STEP = 3.0
"""No robot's rate changes by more at once, rad/s."""
_LARGEST_ANGULAR_ACCELERATION = 30.0
"""What is allowed beyond that step for the time between two samples, rad/s^2."""
_LEAST_AXIS_SHARE = 1e-6
"""An axis with a smaller part along the robot's z is left out, since it may hold NaN."""
_BEYOND_A_COMPASS = 0.025**2
"""A heading that states a smaller variance is too good for a magnetic compass, rad^2."""
_LEAST_HEADING_VARIANCE = 1e-8
"""Keeps a heading's update well conditioned, rad^2."""
_HEADING_PERIOD = 0.2
"""Headings closer together than this add cost and no information, s."""
_SLOT_ROUNDING = 1e-3
"""The share of a period by which a stamp may be early for its slot, as rounding can make it."""
_REMEMBERED_SLOTS = 10
"""How many periods to each side are remembered as used, for messages that are out of order."""
_ABSENT = (float(NOT_MEASURED), 0.0, 0.0)
"""The variances of a quantity that a message lacks."""


class ImuReader(Reader[ImuSettings]):
    """Projects an IMU's rates on the robot's z axis, and reads its tilt and its heading."""

    message_type = IMU
    other_types = (QUATERNION_STAMPED,)

    def __init__(self, name: str, settings: ImuSettings, context: Context) -> None:
        super().__init__(name, settings, context)
        self._gravity = GravityWatch(name, self.health, use_tilt=settings.use_tilt)
        self._orientation_rates = OrientationRates()
        self._mount: Transform | None = None
        self._yaw_axes: list[tuple[int, float]] = []
        """The sensor's axes that have a part along the robot's z, and how much."""
        self._has_rates = False
        """Whether the messages have ever had a rate other than zero."""
        self._last_good_rate = 0.0
        self._last_good_time = -math.inf
        self._used_heading_slots: set[int] = set()
        """The recent periods that have had their one heading, numbered from time zero."""

    def read(self, record: Imu, time: float) -> list[Measurement]:
        """Return the readings, and the heading when one is due."""
        settings = self.settings
        if not settings.use_orientation and not settings.use_heading:
            record = record._replace(orientation_variance=_ABSENT)
        if settings.heading_is_clockwise:
            record = _with_yaw_from_bearing(record)
        interval = 0.0
        if not self._has_rates:
            record, interval = self._fill_in_rates(record, time)

        mount = self.mounting.find(record.frame, 'up is taken from gravity, or else as its z axis')
        if self._gravity.check(record, mount, time):
            self._mount = mount
            self._yaw_axes = [
                (axis, share)
                for axis, share in enumerate(self._gravity.axes.up)
                if abs(share) > _LEAST_AXIS_SHARE
            ]
        tilt_sample = self._gravity.sample(record, time)
        measurements = self._read_rate(record, time, interval, tilt_sample)
        if settings.use_heading:
            measurements += self._read_heading(record, time)
        return measurements

    def _fill_in_rates(self, record: Imu, time: float) -> tuple[Imu, float]:
        """Return a message with rates from its orientation, if it has none of its own.

        Rates that are all zero while the orientation changes count as none. Also return the
        interval of which the rates are means, or zero for a gyro's own.
        """
        settings = self.settings
        claims_rates = settings.use_rate and record.rate_variance[0] != NOT_MEASURED
        if claims_rates and any(record.rate):
            self._has_rates = True
            return record, 0.0
        orientation = _orientation_of(record)
        mean = self._orientation_rates.step(orientation, time) if orientation else None
        zeros_are_filler = self._orientation_rates.has_changed or is_bare_heading(record)
        if claims_rates and not zeros_are_filler:
            return record, 0.0
        if mean is None or settings.use_heading:  # A heading must not count twice.
            return record._replace(rate_variance=_ABSENT), 0.0
        return record._replace(rate=mean.rates, rate_variance=(0.0, 0.0, 0.0)), mean.interval

    def _read_rate(
        self, record: Imu, time: float, interval: float, tilt_sample: TiltSample | None
    ) -> list[Measurement]:
        """Return the yaw rate with `tilt_sample` in it, or else what is left of the message.

        With u the robot's z axis in the IMU's frame, the rate is sum(u[i] w[i]), and its
        variance is sum(u[i]^2 variance[i]).
        """
        if record.rate_variance[0] == NOT_MEASURED:
            self._reject_for_no_gyro()
            return [tilt_sample] if tilt_sample else []
        rate = variance = 0.0
        for axis, share in self._yaw_axes:
            rate += share * record.rate[axis]
            variance += share * share * record.rate_variance[axis]
        if not abs(rate) < _LARGEST_RATE:  # NaN fails too.
            reject_not_finite(self.name, self.health)
            return [tilt_sample] if tilt_sample else []

        if not interval:  # Rates from orientations have had their own check.
            # The limit grows with the time since the last good rate, so a step that lasts passes.
            dt = abs(time - self._last_good_time)
            largest_change = _LARGEST_RATE_STEP + _LARGEST_ANGULAR_ACCELERATION * dt
            if abs(rate - self._last_good_rate) > largest_change:
                self.health.reject(self.name, 'impossible rate')
                return []
            self._last_good_rate = rate
            self._last_good_time = time

        is_stated = variance != 0 and self.settings.use_message_covariance
        stated = stated_variance(variance) if is_stated else None
        return [GyroSample(time, rate, stated, tilt_sample, interval)]

    def _reject_for_no_gyro(self) -> None:
        """Count a message without rates, and warn unless that is to be expected."""
        settings = self.settings
        is_meant = settings.use_heading or not settings.use_rate
        may_yet_come = settings.use_orientation and self._orientation_rates.is_heard
        notice = None if is_meant or may_yet_come else causes.NO_GYRO
        self.health.reject(self.name, 'no gyro', notice)

    def _read_heading(self, record: Imu, time: float) -> list[Heading]:
        """Return the robot's yaw in the map, from the first message of each period."""
        slot = math.floor(time / _HEADING_PERIOD + _SLOT_ROUNDING)
        if slot in self._used_heading_slots:
            return []
        nearby = {
            used for used in self._used_heading_slots if abs(slot - used) < _REMEMBERED_SLOTS
        }
        self._used_heading_slots = nearby | {slot}

        orientation = _orientation_of(record)
        if orientation is None:
            self.health.reject(self.name, 'no orientation', causes.NO_ORIENTATION)
            return []
        map_yaw = self.context.georeference.yaw
        if map_yaw is None:
            return []
        if self._mount:
            orientation = spatial.multiply(orientation, spatial.conjugate(self._mount.rotation))
        settings = self.settings
        yaw = spatial.yaw_of(orientation) + settings.heading_offset - map_yaw

        _, _, yaw_variance = record.orientation_variance
        stated = stated_variance(yaw_variance) if settings.use_message_covariance else None
        variance = max(stated or settings.heading_sigma**2, _LEAST_HEADING_VARIANCE)
        has_only_a_heading = not (any(record.acceleration) or self._has_rates)
        by_antennas = has_only_a_heading and variance < _BEYOND_A_COMPASS
        return [Heading(time, yaw, variance, by_antennas)]


def is_bare_heading(record: Imu) -> bool:
    """Tell whether a message has a good heading and no accelerometer, as a receiver's has."""
    _, _, yaw_variance = record.orientation_variance
    return not any(record.acceleration) and 0 < yaw_variance < _BEYOND_A_COMPASS


def _orientation_of(record: Imu) -> Quaternion | None:
    """Return a message's orientation as a unit quaternion, if it has one."""
    if record.orientation_variance[0] == NOT_MEASURED:
        return None
    return spatial.normalised(record.orientation)


def _with_yaw_from_bearing(record: Imu) -> Imu:
    """Turn a bearing, clockwise from north, into a yaw, anticlockwise from east."""
    rotation = spatial.normalised(record.orientation)
    if rotation is None:
        return record
    return record._replace(orientation=spatial.from_yaw(math.pi / 2 - spatial.yaw_of(rotation)))
