"""A random robot's wheels: counting encoders, on wheels that are not quite as stated."""

import math
from typing import Any, NamedTuple

import numpy as np

from benchmarks.bag_writer import header, new, planar_pose
from benchmarks.scoreboard.arrays import Array
from benchmarks.scoreboard.generators.drive import JOINTS, ODOMETRY, stamp
from benchmarks.scoreboard.generators.random_robots.errors import Errors, Part, Timing
from benchmarks.scoreboard.generators.random_robots.recording import Readings, RobotRecording
from benchmarks.scoreboard.generators.random_robots.traits import HOLONOMIC, STEERED, Traits
from benchmarks.scoreboard.generators.random_robots.truth import Truth, chain, integral

_TRACK_OVER_SIZE = {'ackermann': 0.62, 'skid': 1.4}
"""A skid steer's owner gives the effective track, as its maker's controller does."""
_FIRST_OMNI_WHEEL = 0.5
"""The angle from straight ahead at which an omni drive's first wheel sits, rad."""


class _Layout(NamedTuple):
    """The wheels as their owner describes them."""

    parameters: dict[str, Any]
    names: list[str]
    mixing: Array
    """A row for each wheel: how far it rolls for a motion forward, left and turning."""


def _layout(robot: Traits) -> _Layout:
    size = robot.size
    parameters: dict[str, Any]
    if robot.drive == 'tricycle':
        parameters = {'wheel_names': ['wheel'], 'steering_names': ['steering'], 'wheelbase': size}
        return _Layout(parameters, ['wheel'], np.eye(1, 3))
    if robot.drive == 'omni':
        count = 3 + robot.seed % 2
        angles = _FIRST_OMNI_WHEEL + np.linspace(0, math.tau, count, endpoint=False)
        names = [f'wheel_{index}' for index in range(count)]
        parameters = {
            'wheel_names': names,
            'robot_radius': size / 2,
            'wheel_offset': _FIRST_OMNI_WHEEL,
        }
        mixing = np.c_[np.sin(angles), -np.cos(angles), np.full(count, -size / 2)]
        return _Layout(parameters, names, mixing)

    track = round(size * _TRACK_OVER_SIZE.get(robot.drive, 1), 4)
    per_side = 2 if robot.drive in ('skid', 'mecanum') else 1
    left = [f'left_{index}' for index in range(per_side)]
    right = [f'right_{index}' for index in range(per_side)]
    parameters = {'left_wheel_names': left, 'right_wheel_names': right, 'wheel_separation': track}
    rows = [[1, 0, -track / 2]] * per_side + [[1, 0, track / 2]] * per_side
    if robot.drive == 'ackermann':
        parameters |= {'steering_names': ['steering'], 'wheelbase': size}
    if robot.drive == 'mecanum':
        parameters['wheelbase'] = size
        rows = [[1, -1, -size], [1, 1, -size], [1, 1, size], [1, -1, size]]
    return _Layout(parameters, left + right, np.array(rows, dtype=float))


def _rim_speeds(
    robot: Traits, truth: Truth, mixing: Array, errors: Errors, lever_scale: float
) -> Array:
    """Return a column for each wheel's speed, m/s, whose slip changes with each radian rolled."""
    sideways_scale = 1 + errors.normal(0.03)
    speeds: Array = truth.twist * [1, sideways_scale, lever_scale] @ mixing.T
    if robot.drive == 'tricycle':
        sideways = truth.twist[:, 2:] * robot.size * lever_scale
        speeds = np.hypot(speeds, sideways) * np.sign(speeds)
    slip = robot.slip
    if robot.ground == 'bumpy':
        slip *= 2
    if robot.drive in ('skid', *HOLONOMIC):
        slip *= 1.5
    for speed in speeds.T:
        angle_rolled = integral(abs(speed)) / robot.radius
        knots = int(angle_rolled[-1]) + 2
        speed *= 1 + np.interp(angle_rolled, np.arange(knots), errors.normal(slip, knots))
    return speeds


def add_wheels(recording: RobotRecording) -> None:
    """Add the joint states, or the odometry that a driver would make of them."""
    robot, truth = recording.robot, recording.truth
    errors = Errors(robot, Part.WHEELS)
    layout = _layout(robot)
    names = layout.names

    lever_scale = 1 + errors.normal(0.05 if robot.drive == 'skid' else 0.02)
    speeds = _rim_speeds(robot, truth, layout.mixing, errors, lever_scale)
    radii = robot.radius * (1 + errors.normal(0.015) + errors.normal(0.003, len(names)))
    timing = errors.timing(robot.wheel_rate, robot.delay)
    one_count = math.tau / robot.counts
    true_angles = truth.at(timing.sampled, integral(speeds) / radii)
    angles = np.floor(true_angles / one_count + errors.rng.random(len(names))) * one_count
    before_first = 2 * angles[:1] - angles[1:2]
    rates = np.diff(angles, axis=0, prepend=before_first) * robot.wheel_rate

    # The steps that the stated geometry gives, by least squares over the wheels.
    rolled = np.diff(angles, axis=0, prepend=angles[:1]) * robot.radius
    steps = rolled @ np.linalg.pinv(layout.mixing).T
    if robot.drive in STEERED:
        steering = truth.at(timing.sampled, np.arctan(np.tan(truth.steering) * lever_scale))
        steering = steering + errors.normal(0.008) + errors.normal(0.001, steering.shape)
        mean_steering = (steering + np.r_[steering[:1], steering[:-1]])[:, 0] / 2
        if robot.drive == 'tricycle':
            steps[:, 0] *= np.cos(mean_steering)
        steps[:, 2] = steps[:, 0] * np.tan(mean_steering) / robot.size
        names = [*names, 'steering']
        angles = np.c_[angles, steering]
        rates = np.c_[rates, np.zeros_like(steering)]
    recording.wheel_poses = Readings(timing.stamped, timing.arrived, chain(steps))

    if robot.report == 'odometry':
        _add_odometry(recording, steps)
        recording.config['drive'] = {'type': 'odometry'}
    else:
        _add_joint_states(recording, timing, names, angles, rates)
        kind = 'differential' if robot.drive == 'skid' else robot.drive
        recording.config['drive'] = layout.parameters | {
            'type': kind,
            'wheel_radius': robot.radius,
        }


def _add_odometry(recording: RobotRecording, steps: Array) -> None:
    for index, (time, arrival, pose) in enumerate(zip(*recording.wheel_poses, strict=True)):
        odometry = new('nav_msgs/Odometry', header=header(stamp(time), 'odom'))
        odometry.child_frame_id = 'base_link'
        odometry.pose.pose = planar_pose(*pose)
        twist = odometry.twist.twist
        step = steps[max(index, 1)]  # The first message has no step before it.
        twist.linear.x, twist.linear.y, twist.angular.z = step * recording.robot.wheel_rate
        recording.add(ODOMETRY, stamp(arrival), odometry)


def _add_joint_states(
    recording: RobotRecording, timing: Timing, names: list[str], angles: Array, rates: Array
) -> None:
    robot = recording.robot
    for index, time in enumerate(timing.stamped):
        joints = new('sensor_msgs/JointState', header=header(stamp(time), ''), name=names)
        if robot.report != 'velocity' or robot.drive in STEERED:  # Steering needs the positions.
            joints.position = angles[index].copy()
        if robot.report != 'position':
            joints.velocity = rates[index].copy()
        recording.add(JOINTS, stamp(timing.arrived[index]), joints)
