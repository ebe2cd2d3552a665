"""The recording of a random robot, with what the simple methods need to be scored beside it."""

from typing import NamedTuple

from benchmarks.bag_writer import planar_pose
from benchmarks.scoreboard.arrays import Array
from benchmarks.scoreboard.generators.drive import OwnedRecording, stamp
from benchmarks.scoreboard.generators.random_robots.traits import Traits
from benchmarks.scoreboard.generators.random_robots.truth import RATE, Truth

_TRUTH_HERTZ = 10


class Readings(NamedTuple):
    """A sensor's raw readings, with times in seconds from the start."""

    stamped: Array
    arrived: Array
    values: Array


class RobotRecording(OwnedRecording):
    """A random robot's recording. A new one holds only the truth."""

    wheel_poses: Readings
    """Rows of x, y and yaw by the wheels alone, from the origin."""
    yaw_rates: Readings | None = None
    """The gyro's rates about base_link's z axis, rad/s."""
    positions: Readings | None = None
    """Rows of x and y by the fixes or poses, moved to base_link by the true heading."""

    def __init__(self, robot: Traits) -> None:
        super().__init__()
        self.robot = robot
        self.truth = Truth(robot)
        self.config['sensors'] = []
        times = self.truth.time[:: RATE // _TRUTH_HERTZ]
        for time, (x, y, yaw, _) in zip(times, self.truth.poses(times), strict=True):
            self.add_truth(stamp(time), planar_pose(x, y, yaw))
