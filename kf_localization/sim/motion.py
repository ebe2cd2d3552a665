"""The simulated sensors that measure motion, and not a place.

A complex number stands for a vector in the sensor's plane: forward + i left.
"""

import cmath
import math

from kf_localization.messages import records
from kf_localization.messages.records import Record
from kf_localization.models.planar import ORIGIN, Pose, between, compose
from kf_localization.models.spatial import Transform, from_yaw
from kf_localization.sim.robot import Robot
from kf_localization.sim.scenario import Scenario, StreamScenario
from kf_localization.sim.sensors import Sensor

_ZEROS = (0.0, 0.0, 0.0)
"""Fills the fields of a message that the sensor does not measure."""


class ScanMatcher(Sensor):
    """Lidar odometry: the lidar's pose in a frame of its own, which drifts.

    It adds up the lidar's true steps, each with errors whose variances grow with its length:

        step <- scale exp(i mount_error) step + n,    var(n) = noise^2 |step| on each axis
        turn <- turn + m,                             var(m) = turn_noise^2 |step|
    """

    topic = 'lidar/odometry'
    message_type = records.ODOMETRY
    frame = 'lidar_link'

    def __init__(self, scenario: Scenario, stream: StreamScenario) -> None:
        super().__init__(scenario, stream)
        lidar, gauss = scenario.odometry, self.random.gauss
        self.mount = (lidar.x, 0.0, 0.2)
        self._step_factor = cmath.rect(gauss(1, lidar.scale_error), gauss(0, lidar.mount_error))
        self._pose = ORIGIN
        self._has_restarted = False
        self._last_true_pose: Pose | None = None

    def sample(self, robot: Robot, stamp: int) -> Record:
        """Add the motion since the last scan."""
        lidar, mishap, gauss = self.scenario.odometry, self.scenario.mishap, self.random.gauss
        true_pose = compose(robot.pose, (lidar.x, 0.0, 0.0))
        forward, left, turn = between(self._last_true_pose or true_pose, true_pose)
        self._last_true_pose = true_pose
        root_length = math.sqrt(math.hypot(forward, left))
        if mishap.is_on('corridor', robot.time):  # Bare walls show no motion along them.
            forward = 0.0
        step = complex(forward, left) * self._step_factor
        step += complex(gauss(0, lidar.noise * root_length), gauss(0, lidar.noise * root_length))
        turn += gauss(0, lidar.turn_noise * root_length)
        self._pose = compose(self._pose, (step.real, step.imag, turn))
        if mishap.is_on('odometry_restarts', robot.time) and not self._has_restarted:
            self._pose = ORIGIN
            self._has_restarted = True
        pose = Transform((*self._pose[:2], 0.0), from_yaw(self._pose[2]))
        return records.Odometry(stamp, 'lidar_odom', self.frame, pose, _ZEROS, _ZEROS)


class Doppler(Sensor):
    """A GPS receiver's Doppler velocity: that of its antenna in the map, m/s."""

    topic = 'gps/vel'
    message_type = records.TWIST_WITH_COVARIANCE
    frame = 'gps_link'

    def __init__(self, scenario: Scenario, stream: StreamScenario) -> None:
        super().__init__(scenario, stream)
        self.mount = (scenario.gps.x, scenario.gps.y, scenario.gps.z)

    def sample(self, robot: Robot, stamp: int) -> Record:
        """Measure the velocity, with white noise on each axis."""
        noise = self.scenario.velocity.noise
        east, north, up = (self.random.gauss(v, noise) for v in robot.velocity_at(self.mount))
        variance = noise * noise
        return records.Velocity(stamp, self.frame, (east, north, up), _ZEROS, (variance,) * 3)
