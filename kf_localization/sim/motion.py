"""The simulated sensors that measure motion, and not a place."""

import cmath
import math

from kf_localization.messages import records
from kf_localization.messages.records import Record
from kf_localization.models.planar import ORIGIN, Pose, between, compose
from kf_localization.models.spatial import Transform, from_yaw
from kf_localization.sim.robot import Robot
from kf_localization.sim.scenario import Scenario, StreamScenario
from kf_localization.sim.sensors import Sensor

_NONE = (0.0, 0.0, 0.0)


class ScanMatcher(Sensor):
    """The lidar's pose in a frame of its own, which drifts."""

    topic, message_type, frame = 'lidar/odometry', records.ODOMETRY, 'lidar_link'

    def __init__(self, scenario: Scenario, stream: StreamScenario) -> None:
        super().__init__(scenario, stream)
        lidar, gauss = scenario.odometry, self.random.gauss
        self.mount = (lidar.x, 0.0, 0.2)
        self._error = cmath.rect(gauss(1, lidar.scale_error), gauss(0, lidar.mount_error))
        self._pose, self._has_restarted = ORIGIN, False
        self._true: Pose | None = None

    def sample(self, robot: Robot, stamp: int) -> Record:
        """Add the motion since the last scan."""
        lidar, mishap, gauss = self.scenario.odometry, self.scenario.mishap, self.random.gauss
        true = compose(robot.pose, (lidar.x, 0.0, 0.0))
        x, y, turn = between(self._true or true, true)
        root, self._true = math.sqrt(math.hypot(x, y)), true
        step = complex(0.0 if mishap.is_on('corridor', robot.time) else x, y) * self._error
        step += complex(gauss(0, lidar.noise * root), gauss(0, lidar.noise * root))
        turn += gauss(0, lidar.turn_noise * root)
        self._pose = compose(self._pose, (step.real, step.imag, turn))
        if mishap.is_on('odometry_restarts', robot.time) and not self._has_restarted:
            self._pose, self._has_restarted = ORIGIN, True
        pose = Transform((*self._pose[:2], 0.0), from_yaw(self._pose[2]))
        return records.Odometry(stamp, 'lidar_odom', self.frame, pose, _NONE, _NONE)


class Doppler(Sensor):
    """The antenna's velocity in the map."""

    topic, message_type, frame = 'gps/vel', records.TWIST_WITH_COVARIANCE, 'gps_link'

    def __init__(self, scenario: Scenario, stream: StreamScenario) -> None:
        super().__init__(scenario, stream)
        self.mount = (scenario.gps.x, scenario.gps.y, scenario.gps.z)

    def sample(self, robot: Robot, stamp: int) -> Record:
        """Measure it."""
        noise = self.scenario.velocity.noise
        east, north, up = (self.random.gauss(v, noise) for v in robot.velocity_at(self.mount))
        variance = noise * noise
        return records.Velocity(stamp, self.frame, (east, north, up), _NONE, (variance,) * 3)
