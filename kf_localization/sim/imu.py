"""The simulated IMU.

Each axis reads `scale true + bias + noise` in the IMU's frame. At a rate of f samples a second,
white noise of density d has the sigma d sqrt(f), and a bias walks by `bias_walk` / sqrt(f).
"""

import math
from random import Random

from kf_localization.messages import records
from kf_localization.messages.records import Record
from kf_localization.models.spatial import (
    Quaternion,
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
"""The specific force at rest, m/s^2."""
_ZEROING_TIME = 2.0
"""The time constant with which a self-zeroing gyro takes a slow turn for its bias, s."""
_NO_VARIANCES = (0.0, 0.0, 0.0)
"""Zeros, by which a message says that its covariance is unknown."""


class Imu(Sensor):
    """An IMU of six axes and a compass, with biases, scale errors and a crooked mounting."""

    topic = 'imu/data'
    message_type = records.IMU
    frame = 'imu_link'
    mount = (0.0, 0.0, 0.2)

    def __init__(self, scenario: Scenario, stream: StreamScenario) -> None:
        super().__init__(scenario, stream)
        imu = scenario.imu
        self.bias = self.random.gauss(0, imu.bias)
        """The bias of the gyro's z axis, rad/s."""
        self._zero = 0.0
        """What a self-zeroing gyro takes off its z axis, rad/s."""
        self._scale = 1 + self.random.gauss(0, imu.scale_error)

        self._other_axes = Random(f'{scenario.seed} other axes')
        """The random numbers for all but the gyro's z axis and the compass."""
        gauss = self._other_axes.gauss
        self.roll_pitch_rate_bias = [gauss(0, imu.bias) for _ in 'xy']
        """The biases of the gyro's x and y axes, rad/s."""
        self.force_bias = [gauss(0, imu.acceleration_bias) for _ in 'xyz']
        """The accelerometer's biases, m/s^2."""
        self.mount_error = gauss(0, imu.mount_error), gauss(0, imu.mount_error)
        """The mounting's roll and pitch, which `/tf_static` does not show, rad."""
        self._roll_pitch_scales = [1 + gauss(0, imu.scale_error) for _ in 'xy']
        self._force_scales = [1 + gauss(0, imu.scale_error) for _ in 'xyz']
        self._imu_in_base = from_rpy(*self.mount_error, 0.0)
        self._last: tuple[float, Vector] | None = None
        """The time of the last sample, and the IMU's velocity in the map then."""

    def sample(self, robot: Robot, stamp: int) -> Record:
        """Read all axes and the orientation. Like many drivers it states no covariance."""
        imu = self.scenario.imu
        imu_in_map = multiply(robot.orientation, self._imu_in_base)
        rates = self._read_gyro(robot)
        specific_force = self._read_accelerometer(robot, imu_in_map)
        heading_error = self.random.gauss(imu.heading_offset, imu.heading_sigma)
        orientation = multiply(from_yaw(heading_error), imu_in_map)
        return records.Imu(
            stamp, self.frame, orientation, _NO_VARIANCES, rates, _NO_VARIANCES, specific_force
        )

    def _read_gyro(self, robot: Robot) -> Vector:
        """Walk the biases on, and return the measured angular velocity, rad/s."""
        imu = self.scenario.imu
        noise_sigma = imu.noise * math.sqrt(imu.rate)
        walk_sigma = imu.bias_walk / math.sqrt(imu.rate)
        *roll_pitch_rate, yaw_rate = rotate(conjugate(self._imu_in_base), robot.body_rates)

        self.bias += self.random.gauss(0, walk_sigma)
        about_z = self._scale * yaw_rate + self.bias + self.random.gauss(0, noise_sigma)

        gauss = self._other_axes.gauss
        self.roll_pitch_rate_bias = [gauss(bias, walk_sigma) for bias in self.roll_pitch_rate_bias]
        axes = zip(
            self._roll_pitch_scales, roll_pitch_rate, self.roll_pitch_rate_bias, strict=True
        )
        about_x, about_y = (gauss(scale * true + bias, noise_sigma) for scale, true, bias in axes)
        return about_x, about_y, self._with_mishap(about_z, robot.time)

    def _read_accelerometer(self, robot: Robot, imu_in_map: Quaternion) -> Vector:
        """Return the measured specific force, m/s^2."""
        imu = self.scenario.imu
        sigma = imu.acceleration_noise * math.sqrt(imu.rate)
        specific_force = rotate(conjugate(imu_in_map), self._specific_force(robot))
        axes = zip(self._force_scales, specific_force, self.force_bias, strict=True)
        x, y, z = (
            self._other_axes.gauss(scale * true + bias, sigma) for scale, true, bias in axes
        )
        return x, y, z

    def _specific_force(self, robot: Robot) -> Vector:
        """Return the mean specific force in the map since the last sample: dv / dt + (0, 0, g)."""
        velocity = robot.velocity_at(self.mount)
        then, before = self._last or (-1.0, velocity)  # The first sample has no acceleration.
        self._last = robot.time, velocity
        x, y, z = ((b - a) / (robot.time - then) for a, b in zip(before, velocity, strict=True))
        return x, y, z + _GRAVITY

    def _with_mishap(self, rate: float, time: float) -> float:
        """Return what a faulty gyro makes of a rate about its z axis, rad/s."""
        mishap = self.scenario.mishap
        if mishap.is_on('gyro_zeroes_itself', time) and abs(rate - self._zero) < mishap.size:
            self._zero += (rate - self._zero) / max(_ZEROING_TIME * self.stream.rate, 1.0)
        if mishap.is_on('gyro_dead_band', time) and abs(rate) < mishap.size:
            return 0.0
        if mishap.is_on('gyro_range', time):
            rate *= mishap.size
        return rate - self._zero + mishap.size * mishap.progress('gyro_warms', time)
