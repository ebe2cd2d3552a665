"""The simulated IMU."""

import math
from random import Random

from kf_localization.messages import records
from kf_localization.messages.records import Record
from kf_localization.models.spatial import (
    Vector,
    conjugate,
    from_rpy,
    from_yaw,
    multiply,
    rotate,
)
from kf_localization.sim.robot import Robot
from kf_localization.sim.scenario import Scenario, StreamScenario
from kf_localization.sim.sensors import Sensor

_GRAVITY = 9.81
_ZEROING_TIME = 2.0


class Imu(Sensor):
    """Six axes with walking biases, scale errors and a crooked mounting, and a compass."""

    topic, message_type, frame, mount = 'imu/data', records.IMU, 'imu_link', (0.0, 0.0, 0.2)

    def __init__(self, scenario: Scenario, stream: StreamScenario) -> None:
        super().__init__(scenario, stream)
        imu, self._others = scenario.imu, Random(f'{scenario.seed} other axes')
        self.bias = self.random.gauss(0, imu.bias)
        self._zero = 0.0
        self._scale = 1 + self.random.gauss(0, imu.scale_error)
        gauss = self._others.gauss
        self.rocking_bias = [gauss(0, imu.bias) for _ in 'xy']
        self.force_bias = [gauss(0, imu.acceleration_bias) for _ in 'xyz']
        self.mount_error = gauss(0, imu.mount_error), gauss(0, imu.mount_error)
        """Roll and pitch, which `/tf_static` does not show."""
        self._scales = [1 + gauss(0, imu.scale_error) for _ in range(5)]
        self._crooked = from_rpy(*self.mount_error, 0.0)
        self._last: tuple[float, Vector] | None = None

    def sample(self, robot: Robot, stamp: int) -> Record:
        """Read all axes and the orientation. Like many drivers it states no covariance."""
        imu, gauss, unknown = self.scenario.imu, self.random.gauss, (0.0, 0.0, 0.0)
        other, root = self._others.gauss, math.sqrt(imu.rate)
        *rocking, turning = rotate(conjugate(self._crooked), robot.body_rates)
        self.bias += gauss(0, imu.bias_walk / root)
        rate = self._spoilt(
            self._scale * turning + self.bias + gauss(0, imu.noise * root), robot.time
        )
        self.rocking_bias = [other(each, imu.bias_walk / root) for each in self.rocking_bias]
        about_x, about_y = (
            other(scale * each + bias, imu.noise * root)
            for scale, each, bias in zip(self._scales, rocking, self.rocking_bias, strict=False)
        )
        orientation = multiply(robot.orientation, self._crooked)
        felt = rotate(conjugate(orientation), self._specific_force(robot))
        x, y, z = (
            other(scale * each + bias, imu.acceleration_noise * root)
            for scale, each, bias in zip(self._scales[2:], felt, self.force_bias, strict=True)
        )
        orientation = multiply(from_yaw(gauss(imu.heading_offset, imu.heading_sigma)), orientation)
        return records.Imu(
            stamp, self.frame, orientation, unknown, (about_x, about_y, rate), unknown, (x, y, z)
        )

    def _specific_force(self, robot: Robot) -> Vector:
        """Return its mean in the map since the last sample."""
        velocity = robot.velocity_at(self.mount)
        (then, before), self._last = self._last or (-1.0, velocity), (robot.time, velocity)
        x, y, z = ((b - a) / (robot.time - then) for a, b in zip(before, velocity, strict=True))
        return x, y, z + _GRAVITY

    def _spoilt(self, rate: float, time: float) -> float:
        mishap = self.scenario.mishap
        if mishap.is_on('gyro_zeroes_itself', time) and abs(rate - self._zero) < mishap.size:
            self._zero += (rate - self._zero) / max(_ZEROING_TIME * self.stream.rate, 1.0)
        if mishap.is_on('gyro_dead_band', time) and abs(rate) < mishap.size:
            return 0.0
        rate *= mishap.size if mishap.is_on('gyro_range', time) else 1.0
        return rate - self._zero + mishap.size * mishap.progress('gyro_warms', time)
