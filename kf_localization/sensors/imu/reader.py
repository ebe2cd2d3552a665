"""Imu messages to the yaw rate and, if wanted, the heading."""

import math

from kf_localization.estimator.parts import Measurement
from kf_localization.messages.records import IMU, Imu
from kf_localization.messages.validity import reject_not_finite, stated_variance
from kf_localization.models import spatial
from kf_localization.models.spatial import Transform, Vector
from kf_localization.sensors.imu.compass import Heading
from kf_localization.sensors.imu.gyro_log import GyroSample
from kf_localization.sensors.imu.settings import ImuSettings
from kf_localization.sensors.reader import Context, Reader

_MAX_RATE = 5000.0
"""Above any gyro's range even in deg/s, which the comparison with the wheels catches."""
_HEADING_PERIOD = 0.2
"""Headings closer together than this add cost and no information, s."""
_GRAVITY_PERIOD = 0.25
_UP: Vector = (0.0, 0.0, 1.0)


class ImuReader(Reader[ImuSettings]):
    """Projects the rates on the robot's z axis."""

    message_type = IMU

    def __init__(self, name: str, settings: ImuSettings, context: Context) -> None:
        super().__init__(name, settings, context)
        self._mount: Transform | None = None
        self._axes = [(2, 1.0)]
        """The sensor's axes that have a part along the robot's z, and how much."""
        self._gravity: Vector | None = None
        self._gravity_at = -math.inf
        self._tilted_checks = 0
        self._heading_slots: set[int] = set()

    def read(self, record: Imu, time: float) -> list[Measurement]:
        """Return the rate, and the heading when one is due."""
        mount = self.mounting.find(record.frame, 'up is taken from gravity, or else as its z axis')
        if mount is not self._mount or abs(time - self._gravity_at) > _GRAVITY_PERIOD:
            self._mount, self._gravity_at = mount, time
            self._find_up(record)
        measurements: list[Measurement] = []
        rate = variance = 0.0
        for axis, share in self._axes:
            rate += share * record.rate[axis]
            variance += share * share * record.rate_variance[axis]
        if record.rate_variance[0] == -1:
            text = 'angular_velocity_covariance[0] is -1, which means no gyro. Check the driver'
            self.health.reject(self.name, 'no gyro', '' if self.settings.use_heading else text)
        elif not abs(rate) < _MAX_RATE:
            reject_not_finite(self.name, self.health)
        else:
            stated = stated_variance(variance) if self.settings.use_message_covariance else None
            measurements.append(GyroSample(time, rate, stated))
        if self.settings.use_heading and (heading := self._heading(record, time)):
            measurements.append(heading)
        return measurements

    def _find_up(self, record: Imu) -> None:
        if 5 < math.hypot(*record.acceleration) < 20:
            old = self._gravity or record.acceleration
            x, y, z = (0.8 * a + 0.2 * b for a, b in zip(old, record.acceleration, strict=True))
            self._gravity = x, y, z
        up = spatial.rotate(spatial.conjugate(self._mount.rotation), _UP) if self._mount else _UP
        if gravity := self._gravity:
            along = sum(a * b for a, b in zip(up, gravity, strict=True))
            size = math.hypot(*gravity)
            self._tilted_checks = self._tilted_checks + 1 if along < 0.6 * size else 0
            if not self._mount:
                # Near an axis the mounting is square, and the rest is the ground's slope.
                square = max(map(abs, gravity)) > 0.9 * size
                x, y, z = (round(g / size) if square else g / size for g in gravity)
                up = x, y, z
            elif self._tilted_checks > 4:
                text = f"gravity shows that frame '{record.frame}' is upside down or on its side"
                remedy = f'Correct its transform, or set {self.name}.mount'
                self.health.warn(self.name, 'gravity', f'{text}, unlike its mounting. {remedy}')
        self._axes = [(axis, share) for axis, share in enumerate(up) if abs(share) > 1e-6]

    def _heading(self, record: Imu, time: float) -> Heading | None:
        slot = math.floor(time / _HEADING_PERIOD + 1e-3)
        if slot in self._heading_slots:
            return None
        self._heading_slots = {s for s in self._heading_slots if abs(slot - s) < 10} | {slot}
        orientation = spatial.normalised(record.orientation)
        if orientation is None or record.orientation_variance[0] == -1:
            text = f'the messages have no orientation. Turn off {self.name}.use_heading'
            self.health.reject(self.name, 'no orientation', text)
            return None
        if self._mount:
            orientation = spatial.multiply(orientation, spatial.conjugate(self._mount.rotation))
        settings = self.settings
        stated = settings.use_message_covariance and stated_variance(
            record.orientation_variance[2]
        )
        yaw = spatial.yaw_of(orientation) + settings.heading_offset
        return Heading(time, yaw, max(stated or settings.heading_sigma**2, 1e-8))
