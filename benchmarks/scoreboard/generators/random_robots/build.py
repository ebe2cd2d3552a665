"""Puts a random robot's recording together."""

from benchmarks.scoreboard.generators.random_robots import sensors
from benchmarks.scoreboard.generators.random_robots.recording import RobotRecording
from benchmarks.scoreboard.generators.random_robots.traits import Traits
from benchmarks.scoreboard.generators.random_robots.wheels import add_wheels

_ENOUGH_IN_VIEW = 3
"""With fewer landmarks in view on average, the owner gives a start pose."""


def build(robot: Traits) -> RobotRecording:
    """Return the robot's recording, with its owner's file."""
    recording = RobotRecording(robot)
    add_wheels(recording)
    if robot.imu != 'none':
        sensors.add_imu(recording)
    if robot.fix == 'landmarks':
        sensors.add_landmarks(recording)
    elif robot.fix != 'none':
        sensors.add_fixes(recording)
    if robot.lidar_rate:
        sensors.add_lidar(recording)

    has_few_landmarks = robot.fix == 'landmarks' and robot.in_view < _ENOUGH_IN_VIEW
    if robot.fix == 'none' or has_few_landmarks:
        x, y, yaw, _ = recording.truth.poses(recording.wheel_poses.stamped[:1])[0].tolist()
        recording.config['initial_pose'] = {'x': x, 'y': y, 'yaw': yaw}
    if not recording.config['sensors']:  # A ROS parameter cannot be an empty list.
        del recording.config['sensors']
    return recording
