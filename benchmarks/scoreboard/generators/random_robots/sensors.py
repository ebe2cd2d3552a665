"""A random robot's IMU, fixes or poses, landmark camera and lidar odometry."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.bag_writer import Triple, header, new, planar_pose, sightings, vector
from benchmarks.scoreboard.arrays import Array
from benchmarks.scoreboard.generators.drive import DATUM, GPS, IMU, PLANE, POSE_VARIANCES, stamp
from benchmarks.scoreboard.generators.random_robots.errors import Errors, Part
from benchmarks.scoreboard.generators.random_robots.recording import Readings, RobotRecording
from benchmarks.scoreboard.generators.random_robots.truth import (
    RATE,
    Truth,
    chain,
    integral,
    steps_of,
)
from benchmarks.scoreboard.generators.sensors import COVARIANCE_DIAGONAL_KNOWN, GRAVITY

_LONGEST_AVERAGING = 0.02
"""An IMU averages over its period, but no longer than this, s. A slower one aliases."""
_OUTAGE_BEFORE_END = 30
"""How long before the drive's end an outage of GPS begins, s."""


def _xyz(place: Array) -> Triple:
    x, y, z = place
    return x, y, z


def _six_axes(gyro: float, accelerometer: float) -> Array:
    """Return one value for the three rates, followed by another for the three forces."""
    return np.repeat([gyro, accelerometer], 3)


def _true_imu_signal(truth: Truth, place: Array, mount: Rotation) -> Array:
    """Return rows of the three rates and the specific force, in the IMU's frame at its place."""
    axes = truth.attitude * mount
    position = truth.position + truth.attitude.apply(place)
    both_ends = ((1, 1), (0, 0))  # Central differences leave out the first and the last step.
    acceleration = np.pad(np.diff(position, 2, axis=0) * RATE**2, both_ends, 'edge')
    rates = np.pad((axes[:-2].inv() * axes[2:]).as_rotvec() * RATE / 2, both_ends, 'edge')
    return np.asarray(np.c_[rates, axes.inv().apply(acceleration + np.array([0, 0, GRAVITY]))])


def add_imu(recording: RobotRecording) -> None:
    """Add an IMU that is a little askew, shaken while driving, and has scale errors and biases."""
    robot, truth = recording.robot, recording.truth
    errors = Errors(robot, Part.IMU)
    place = errors.rng.uniform([-0.3, -0.2, 0.05], [0.4, 0.2, 0.5]) * robot.size
    roll, twice_pitch, yaw = errors.rng.uniform(-3, 3, 3)
    mounts: dict[str, Triple] = {
        'level': (0, 0, 0),
        'turned': (0, 0, math.pi / 2),
        'inverted': (math.pi, 0, 0),
        'any': (roll, twice_pitch / 2, yaw),
    }
    stated_mount = Rotation.from_euler('xyz', mounts[robot.imu_mount])
    true_mount = stated_mount * Rotation.from_rotvec(errors.normal(0.01, 3))
    signal = _true_imu_signal(truth, place, true_mount)

    # Three tones of vibration, which rise and grow with the motors' effort.
    for hertz in errors.rng.uniform(12, 70, 3):
        cycles = integral(hertz * (0.5 + truth.effort / 2))
        phase = math.tau * cycles[:, None] + errors.rng.uniform(0, 7, 6)
        tone = np.sin(phase) * np.sqrt(truth.effort)[:, None]
        signal += tone * robot.errors * robot.vibration * _six_axes(0.03, 0.8)

    # Each reading is the signal's mean over a window that ends at its time.
    timing = errors.timing(robot.imu_rate, delay=errors.rng.uniform(0.001, 0.015))
    window = min(1 / robot.imu_rate, _LONGEST_AVERAGING)
    began = np.maximum(timing.sampled - window, 0)
    total = integral(signal)
    readings = truth.at(timing.sampled, total) - truth.at(began, total)
    readings /= (timing.sampled - began)[:, None]

    white_sigmas = _six_axes(robot.gyro_noise, 10 * robot.gyro_noise) / math.sqrt(window)
    scales = 1 + errors.normal(0.005, 6)
    biases = errors.normal(_six_axes(robot.gyro_bias, 0.07), 6)
    readings = readings * scales + biases + errors.normal(white_sigmas, readings.shape)
    rates, forces = readings[:, :3], readings[:, 3:]
    rates += errors.wander(robot.gyro_noise, 100 * robot.imu_rate, rates.shape)
    recording.yaw_rates = Readings(timing.stamped, timing.arrived, stated_mount.apply(rates)[:, 2])

    rate_variance = white_sigmas[0] ** 2 if robot.imu_states else 0.0
    force_variance = white_sigmas[3] ** 2 if robot.imu_states else 0.0
    for time, arrival, rate, force in zip(
        timing.stamped, timing.arrived, rates.tolist(), forces.tolist(), strict=True
    ):
        imu = new('sensor_msgs/Imu', header=header(stamp(time), 'imu_link'))
        imu.orientation_covariance[0] = -1  # ROS's mark of an absent field.
        imu.angular_velocity = vector(*rate)
        imu.angular_velocity_covariance[::4] = rate_variance
        if robot.imu == 'six':
            imu.linear_acceleration = vector(*force)
            imu.linear_acceleration_covariance[::4] = force_variance
        else:
            imu.linear_acceleration_covariance[0] = -1
        recording.add(IMU, stamp(arrival), imu)
    recording.add_mount('imu_link', _xyz(place), mounts[robot.imu_mount])
    recording.add_sensor('imu')


def add_fixes(recording: RobotRecording) -> None:
    """Add GPS fixes or poses, with a wander and a white error. They state the sum's variance."""
    robot, truth = recording.robot, recording.truth
    errors = Errors(robot, Part.FIXES)
    is_pose = robot.fix == 'pose'
    antenna = errors.rng.uniform([-0.4, -0.2, 0.3], [0.5, 0.2, 1]) * robot.size
    place = np.zeros(3) if is_pose else antenna
    timing = errors.timing(robot.fix_rate, robot.fix_delay, robot.fix_lag)

    # The columns are x, y, yaw and z, as in `Truth.poses`.
    sigmas = robot.sigma * np.array([1, 1, 0.3 / robot.size**0.5, 2])
    x_variance, y_variance, yaw_variance, z_variance = sigmas**2
    shape = (len(timing.sampled), len(sigmas))
    wander = errors.wander(math.sqrt(1 - robot.white**2), robot.memory * robot.fix_rate, shape)
    offsets = sigmas * (wander + errors.normal(robot.white, shape))

    outage_start = robot.seconds - _OUTAGE_BEFORE_END
    kept = (timing.sampled < outage_start) | (timing.sampled >= outage_start + robot.outage)
    sampled, stamped, arrived = (times[kept] for times in timing)
    of_base_link = truth.poses(sampled) + offsets[kept]
    recording.positions = Readings(stamped, arrived, of_base_link[:, :2])
    measured = truth.poses(sampled, place) + offsets[kept]
    for time, arrival, (x, y, yaw, z) in zip(map(stamp, stamped), arrived, measured, strict=True):
        if is_pose:
            pose = new('geometry_msgs/PoseWithCovarianceStamped', header=header(time, 'map'))
            pose.pose.pose = planar_pose(x, y, yaw)
            pose.pose.covariance[POSE_VARIANCES] = x_variance, y_variance, yaw_variance
            recording.add('/pose', stamp(arrival), pose)
        else:
            fix = new('sensor_msgs/NavSatFix', header=header(time, 'gps_link'))
            fix.longitude, fix.latitude = PLANE(x, y, inverse=True)
            fix.altitude = DATUM['altitude'] + z
            fix.position_covariance[::4] = x_variance, y_variance, z_variance
            fix.position_covariance_type = COVARIANCE_DIAGONAL_KNOWN
            recording.add(GPS, stamp(arrival), fix)
    if is_pose:
        recording.add_sensor('pose')
    else:
        recording.add_sensor('gps')
        recording.add_mount('gps_link', _xyz(antenna))
        recording.config['datum'] = dict(DATUM)


def add_landmarks(recording: RobotRecording) -> None:
    """Add a camera and surveyed landmarks. The map holds those that are seen at some time."""
    robot, truth = recording.robot, recording.truth
    errors = Errors(robot, Part.LANDMARKS)
    place = np.array([0.4, 0, 0.4]) * robot.size
    timing = errors.timing(robot.fix_rate, robot.fix_delay, robot.fix_lag)
    cameras = truth.poses(timing.sampled, place)

    # One landmark lies in each cell of a grid, so that the view holds `in_view` cells.
    cell = robot.reach * math.sqrt(robot.view / robot.in_view)
    east, north = (
        np.arange(axis.min() - robot.reach, axis.max() + robot.reach, cell)
        for axis in cameras.T[:2]
    )
    landmarks = (east[:, None] + 1j * north).ravel()
    landmarks = landmarks + errors.rng.uniform(-0.4, 0.4, (len(landmarks), 2)) @ [cell, 1j * cell]

    attitudes = truth.attitude[(timing.sampled * RATE).astype(int)].as_euler('xyz')
    range_scale = 1 + errors.normal(0.01)
    for time, arrival, (x, y, yaw, _), (roll, pitch, _) in zip(
        timing.stamped, timing.arrived, cameras, attitudes, strict=True
    ):
        relative = (landmarks - complex(x, y)) * np.exp(-1j * yaw)
        is_in_range = (abs(relative) < robot.reach) & (abs(relative) > 0.05 * robot.reach)
        in_view = np.flatnonzero(is_in_range & (abs(np.angle(relative)) < robot.view)).tolist()
        detected = [index for index in in_view if errors.rng.random() < 0.9]
        seen = []
        for index in detected:
            point = relative[index] * (range_scale + errors.normal(robot.range_error))
            point = point * np.exp(1j * errors.normal(robot.bearing_error))
            seen.append((index + 1, abs(point), np.angle(point)))
            recording.landmarks[index + 1] = landmarks[index].real, landmarks[index].imag
        message = sightings(stamp(time), 'camera_link', seen)
        if robot.ground == 'bumpy':  # The camera tilts with the robot.
            to_camera = Rotation.from_euler('xy', [roll, pitch]).inv()
            for marker in message.markers:
                point = marker.pose.position
                point.x, point.y, point.z = to_camera.apply([point.x, point.y, 0])
        recording.add('/landmarks', stamp(arrival), message)
    if not recording.landmarks:  # The owner's file names a map, so there must be one.
        recording.landmarks = {1: (landmarks[0].real, landmarks[0].imag)}
    recording.add_mount('camera_link', _xyz(place))
    recording.add_sensor('landmarks', map_file='landmarks.csv')


def add_lidar(recording: RobotRecording) -> None:
    """Add a scan matcher that drifts with the distance, and whose poses jitter by millimetres."""
    robot = recording.robot
    errors = Errors(robot, Part.LIDAR)
    place = np.array([0.3, 0, 0.5]) * robot.size
    timing = errors.timing(robot.lidar_rate, delay=errors.rng.uniform(0.03, 0.12))
    steps = steps_of(recording.truth.poses(timing.sampled, place))
    root_distances = np.sqrt(np.hypot(steps[:, 0], steps[:, 1]))
    steps += errors.normal(root_distances[:, None] * [0.008, 0.008, 0.002], steps.shape)
    scale = 1 + errors.normal(0.005)
    jitter = errors.normal(errors.rng.uniform(0.001, 0.005), steps.shape) * [1, 1, 0.3]
    poses = chain(steps * [scale, scale, 1]) + jitter
    for time, arrival, pose in zip(timing.stamped, timing.arrived, poses, strict=True):
        odometry = new('nav_msgs/Odometry', header=header(stamp(time), 'lidar_odom'))
        odometry.child_frame_id = 'lidar_link'
        odometry.pose.pose = planar_pose(*pose)
        recording.add('/lidar/odometry', stamp(arrival), odometry)
    recording.add_mount('lidar_link', _xyz(place))
    recording.add_sensor('lidar', type='odometry')
