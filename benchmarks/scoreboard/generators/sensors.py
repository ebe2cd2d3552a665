"""The healthy sensors of the scripted drives. Each function adds one's messages to a drive."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.bag_writer import (
    Message,
    header,
    new,
    planar_pose,
    sightings,
    stamp_of,
    vector,
    wheel_odometry,
)
from benchmarks.scoreboard.arrays import Array
from benchmarks.scoreboard.generators.drive import (
    DATUM,
    GPS,
    IMU,
    JOINTS,
    MILLISECOND,
    ODOMETRY,
    PLANE,
    Drive,
    stamp,
)
from benchmarks.scoreboard.generators.motion import RATE, Motion, mounted

GRAVITY = 9.81
"""m/s^2."""
ANTENNA = (-0.3, 0.15, 0.6)
"""The GPS antenna's place in base_link, m. It is off the axle, so that a lever arm counts."""
CAMERA = (0.2, 0.0, 0.3)
"""The landmark camera's place in base_link, m."""
WHEEL_HERTZ = 50
WHEEL_DELAY = 2 * MILLISECOND
"""From a wheel message's stamp to its arrival."""
GPS_HERTZ = 5
GPS_DELAY = 150 * MILLISECOND
"""From a fix's stamp to its arrival."""
GPS_MEMORY = 40
"""The time constant of a receiver's wander, s."""
OUTAGE = (180.0, 240.0)
"""The seconds in which there are no fixes. Only the long drives last that long."""
COVARIANCE_DIAGONAL_KNOWN = 2
"""The value of that name in sensor_msgs/NavSatFix."""
_ENCODER_COUNT = math.tau / 4096
"""The angle of one count, rad."""


class FixErrors(NamedTuple):
    """The sigmas of a receiver's errors on each axis, m."""

    wander: float
    white: float


RTK = FixErrors(wander=0.02, white=0.01)
PLAIN = FixErrors(wander=1.0, white=0.3)


class FixQuality(NamedTuple):
    """The sigmas of one fix's errors on each axis, and the sigma that it states, m."""

    wander: float
    white: float
    stated: float


FIXED_RTK = FixQuality(RTK.wander, RTK.white, stated=math.hypot(*RTK))


def gauss_markov_step(rng: np.random.Generator, error: Array, elapsed: float) -> Array:
    """Carry on a first-order Gauss-Markov error of unit sigma by `elapsed` time constants.

    e' = a e + sqrt(1 - a^2) w, with a = exp(-elapsed) and w a standard normal draw.
    """
    kept = math.exp(-elapsed)
    return kept * error + math.sqrt(1 - kept**2) * rng.normal(size=np.shape(error))


def add_wheels(
    drive: Drive,
    rng: np.random.Generator,
    motion: Motion,
    *,
    names: Sequence[str],
    mixing: Sequence[Sequence[float]],
    radius: float,
    slip: float,
) -> None:
    """Add encoders on wheels that are 2 % small, unequal, and slip as they roll.

    Each row of `mixing` turns the body's twist into one wheel's speed over the ground. A wheel
    that rolls by d metres slips by a random walk of sigma `slip` * sqrt(d).
    """
    radii = radius * (0.98 + rng.normal(0, 0.004, len(names)))
    rolled = motion.twist @ np.array(mixing).T / RATE
    rolled += rng.normal(size=rolled.shape) * slip * np.sqrt(np.abs(rolled))
    first_angles = rng.uniform(0, 90, len(names))
    counts = np.round((np.cumsum(rolled / radii, 0) + first_angles) / _ENCODER_COUNT)
    angles = counts * _ENCODER_COUNT
    for step in motion.every(WHEEL_HERTZ):
        last_step = max(step - RATE // WHEEL_HERTZ, 0)
        time = stamp(motion.time[step])
        joints = new('sensor_msgs/JointState', header=header(time, ''), name=list(names))
        joints.position = angles[step].copy()
        joints.velocity = (angles[step] - angles[last_step]) * WHEEL_HERTZ
        drive.add(JOINTS, time + WHEEL_DELAY, joints)


def add_imu(drive: Drive, rng: np.random.Generator) -> None:
    """Add a consumer IMU: a bias that walks, a scale error, no orientation and no covariance."""
    motion = drive.motion
    steps = len(motion.time)
    gyro_sigma = 0.003  # Of one sample, rad/s.
    first_bias = rng.choice([-1, 1]) * 0.008
    bias = first_bias + np.cumsum(rng.normal(0, 5e-5 / RATE**0.5, steps))
    scale = 1 + rng.normal(0, 0.003)
    yaw_rates = motion.twist[:, 2] * scale + bias + rng.normal(0, gyro_sigma, steps)
    twist_rates = np.gradient(motion.twist[:, :2], axis=0) * RATE
    for step in motion.every(100, phase=1):
        time = stamp(motion.time[step])
        imu = new('sensor_msgs/Imu', header=header(time, 'imu_link'))
        imu.orientation_covariance[0] = -1  # ROS's mark of an absent field.
        rates = [*rng.normal(0, gyro_sigma, 2), yaw_rates[step]]
        imu.angular_velocity = vector(*np.round(rates, 4))

        # In the body frame, f = dv/dt + w x v - g.
        forward, left, turn_rate = motion.twist[step]
        forward_rate, left_rate = twist_rates[step]
        specific_force = np.array(
            [forward_rate - left * turn_rate, left_rate + forward * turn_rate, GRAVITY]
        )
        imu.linear_acceleration = vector(*np.round(specific_force + rng.normal(0, 0.05, 3), 2))
        drive.add(IMU, time + int(rng.uniform(1 * MILLISECOND, 6 * MILLISECOND)), imu)


def _fix(time: int, place: Array | None, variance: float = 0.0) -> Message:
    """Build a NavSatFix at a place on the map, or with no place one that has no fix."""
    fix = new('sensor_msgs/NavSatFix', header=header(time, 'gps_link'), altitude=DATUM['altitude'])
    if place is None:
        fix.status.status = -1
        fix.latitude = fix.longitude = math.nan
    else:
        fix.longitude, fix.latitude = PLANE(place[0], place[1], inverse=True)
        fix.position_covariance[::4] = variance
        fix.position_covariance_type = COVARIANCE_DIAGONAL_KNOWN
    return fix


def add_gps(
    drive: Drive, rng: np.random.Generator, errors: FixErrors, outlier_share: float = 0
) -> None:
    """Add late fixes that wander, state their true variance, and stop during the `OUTAGE`."""
    motion = drive.motion
    wander = rng.normal(0, errors.wander, 2)
    kept = math.exp(-1 / GPS_HERTZ / GPS_MEMORY)
    outage_start, outage_end = OUTAGE
    for step in motion.every(GPS_HERTZ, phase=3):
        wander = kept * wander + rng.normal(0, errors.wander * math.sqrt(1 - kept**2), 2)
        place = mounted(motion.pose[step], ANTENNA) + wander + rng.normal(0, errors.white, 2)
        if rng.random() < outlier_share and motion.time[step] > 2:
            place += rng.normal(0, 25, 2)
        if not outage_start <= motion.time[step] < outage_end:
            time = stamp(motion.time[step])
            drive.add(GPS, time + GPS_DELAY, _fix(time, place, errors.wander**2 + errors.white**2))


def add_changing_gps(
    drive: Drive,
    seed: int,
    quality_at: Callable[[int], FixQuality | None],
    *,
    hertz: int = GPS_HERTZ,
    memory: float = GPS_MEMORY,
) -> None:
    """Add a receiver in place of the start pose. Its quality at a step is None with no fix."""
    rng = np.random.default_rng(seed + 7000)
    wander = rng.normal(size=2)
    for step in drive.motion.every(hertz, phase=3):
        wander = gauss_markov_step(rng, wander, 1 / hertz / memory)
        quality = quality_at(step)
        time = stamp(step / RATE)
        if quality is None:
            fix = _fix(time, None)
        else:
            antenna = mounted(drive.motion.pose[step], ANTENNA)
            place = antenna + quality.wander * wander + rng.normal(0, quality.white, 2)
            fix = _fix(time, place, quality.stated**2)
        drive.add(GPS, time + GPS_DELAY, fix)
    drive.config.pop('initial_pose', None)
    drive.add_sensor('gps')
    drive.config['datum'] = dict(DATUM)


def add_camera(drive: Drive, rng: np.random.Generator) -> None:
    """Add 49 landmarks, and a camera that is 80 ms late and sees 75 degrees each way and 6 m far.

    Its sigmas are 5 % in range and 2 degrees in bearing, and it misses a fifth of those in view.
    """
    motion = drive.motion
    grid = [(x, y) for x in range(-9, 10, 3) for y in range(-9, 10, 3)]
    for key, corner in enumerate(grid, start=1):
        x, y = corner + rng.uniform(-0.8, 0.8, 2)
        drive.landmarks[key] = x, y
    for step in motion.every(10, phase=2):
        camera = mounted(motion.pose[step], CAMERA)
        seen = []
        for key, landmark in drive.landmarks.items():
            east, north = landmark - camera
            distance = math.hypot(east, north)
            bearing = math.remainder(math.atan2(north, east) - motion.pose[step, 2], math.tau)
            is_in_view = 0.5 < distance < 6 and abs(bearing) < math.radians(75)
            if is_in_view and rng.random() < 0.8:
                distance *= rng.normal(1, 0.05)
                seen.append((key, distance, rng.normal(bearing, math.radians(2))))
        time = stamp(motion.time[step])
        drive.add('/landmarks', time + 80 * MILLISECOND, sightings(time, 'camera_link', seen))


def replace_joints_by_odometry(drive: Drive, *, window: int = 1, turns: bool = True) -> None:
    """Publish what a differential drive's controller would, at half the joints' rate.

    Its twist is the mean of the last `window` samples. Unless it `turns`, it leaves the turn out.
    """
    radius = drive.config['drive']['wheel_radius']
    track = drive.config['drive']['wheel_separation']
    readings = list(drive.each(JOINTS))[::2]
    drive.drop(JOINTS)
    place = 0j
    yaw = 0.0
    twists = []
    for before, joints in itertools.pairwise(readings):
        left, right = radius * (joints.position - before.position)
        forward = (left + right) / 2
        turn = (right - left) / track if turns else 0.0
        place += forward * np.exp(1j * (yaw + turn / 2))
        yaw += turn
        twists.append(np.array([forward, turn]) * WHEEL_HERTZ / 2)
        odometry = wheel_odometry(stamp_of(joints), *np.mean(twists[-window:], axis=0))
        odometry.pose.pose = planar_pose(place.real, place.imag, yaw)
        drive.add(ODOMETRY, stamp_of(joints) + WHEEL_DELAY, odometry)
    drive.config['drive'] = {'type': 'odometry'}
