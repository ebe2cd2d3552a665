"""Drives of 100 s in which one thing goes wrong, after public bug reports.

The `clean_` drives are the healthy ones to compare with. limits/mishaps.json judges them.
"""

import copy
import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from benchmarks.bag_writer import SECOND, header, new, planar_pose, quaternion, stamp_of, vector
from benchmarks.scoreboard.arrays import Array
from benchmarks.scoreboard.generators.drive import (
    EPOCH,
    GPS,
    IMU,
    JOINTS,
    MILLISECOND,
    ODOMETRY,
    TRUTH,
    Drive,
    seconds_of,
    shift_fix,
    stamp,
    step_of,
)
from benchmarks.scoreboard.generators.motion import (
    RATE,
    STANDING,
    Motion,
    during,
    eased,
    mounted,
    usual_route,
)
from benchmarks.scoreboard.generators.rovers import IMU_PLACE, rover, warehouse_robot
from benchmarks.scoreboard.generators.sensors import (
    ANTENNA,
    CAMERA,
    GPS_DELAY,
    GPS_HERTZ,
    GRAVITY,
    PLAIN,
    RTK,
    FixErrors,
    replace_joints_by_odometry,
)

_LIDAR = (0.2, 0.0, 0.3)
"""The lidar's place in base_link, m."""
_BASELINE = 0.8
"""How far a second antenna is ahead of the first, m."""
_FRONT_ANTENNA = (ANTENNA[0] + _BASELINE, ANTENNA[1], ANTENNA[2])
_ACCELEROMETER_RANGE = 19.6
"""The most that the accelerometer reads, m/s^2, which is 2 g."""

LidarFault = Callable[[float, complex, float], tuple[complex, float]]
"""From the time and a true step, forward + i left and turn, to the step that is reported."""


# Healthy drives


def clean_wheels(seed: int) -> Drive:
    """Wheels and an IMU, from a given start pose."""
    return rover(seed)


def clean_rtk(seed: int) -> Drive:
    """Wheels, an IMU and RTK."""
    return rover(seed, RTK)


def clean_gps(seed: int) -> Drive:
    """Wheels, an IMU and plain GPS."""
    return rover(seed, PLAIN)


def clean_lidar(seed: int) -> Drive:
    """Wheels, an IMU and lidar odometry."""
    return _with_lidar(seed, lambda time, shift, turn: (shift, turn))


def clean_velocity(seed: int) -> Drive:
    """Plain GPS with the receiver's velocity."""
    return _with_velocity(seed, axes=1)


# The IMU


def gyro_zeroes_itself(seed: int, gps: FixErrors | None = None) -> Drive:
    """Four seconds into a 30 s curve of 3 deg/s, the gyro takes that rate for its own bias."""
    turn_rate = 0.05
    drive = rover(seed, gps, motion=eased(during(usual_route(seed), 40, 70, (0.5, 0, turn_rate))))
    for imu in drive.each(IMU, 44, 70.5):
        imu.angular_velocity.z -= turn_rate
    return drive


def gyro_zeroes_itself_rtk(seed: int) -> Drive:
    """The gyro takes a slow curve for its bias, on a robot with RTK."""
    return gyro_zeroes_itself(seed, RTK)


def gyro_warms(seed: int, gps: FixErrors | None = None) -> Drive:
    """Once the motors run, the gyro's bias moves by 1.3 deg/s with a time constant of a minute."""
    drive = rover(seed, gps)
    for imu in drive.each(IMU, 5.01):
        imu.angular_velocity.z -= 0.023 * math.expm1((5 - seconds_of(imu)) / 60)
    return drive


def gyro_warms_rtk(seed: int) -> Drive:
    """The gyro's bias moves as it warms, on a robot with RTK."""
    return gyro_warms(seed, RTK)


def gyro_wrong_range(seed: int) -> Drive:
    """The driver scales for another range than the chip's, so rates read an eighth."""
    drive = rover(seed, RTK)
    for imu in drive.each(IMU):
        imu.angular_velocity.z /= 8
    return drive


def gyro_clock_behind(seed: int) -> Drive:
    """The IMU's computer has a clock that is 0.3 s behind."""
    drive = rover(seed, RTK)
    drive.restamp(IMU, by=-0.3)
    return drive


def heading_reversed(seed: int) -> Drive:
    """The driver's conversion from NED leaves the heading half a turn off."""
    drive = rover(seed, RTK)
    for imu in drive.each(IMU):
        _, _, yaw = drive.pose_at(imu)
        imu.orientation = quaternion(0, 0, yaw + math.pi)
        imu.orientation_covariance[0] = 0
    drive.config['imu'] = {'use_heading': True}
    return drive


def orientation_only(seed: int) -> Drive:
    """The IMU sends a yaw that starts at zero and drifts. Its rates are zero, and unmarked."""
    drive = rover(seed)
    _, _, first_yaw = drive.motion.pose[0]
    for imu in drive.each(IMU):
        _, _, yaw = drive.pose_at(imu)
        imu.orientation = quaternion(0, 0, yaw - first_yaw + 1.5e-4 * seconds_of(imu))
        imu.orientation_covariance[0] = 0
        imu.angular_velocity = vector(0.0, 0.0, 0.0)
    return drive


def _shaken(drive: Drive, error_at: Callable[[float], Array]) -> Drive:
    """Add an error to the accelerometer, which clips at the end of its range."""
    for imu in drive.each(IMU):
        true = imu.linear_acceleration
        read = np.add([true.x, true.y, true.z], error_at(seconds_of(imu)))
        imu.linear_acceleration = vector(*read.clip(-_ACCELEROMETER_RANGE, _ACCELEROMETER_RANGE))
    return drive


def blade_starts(seed: int) -> Drive:
    """The accelerometer's z reads a third high. From 35 s a mower's blade shakes and shifts it."""
    rng = np.random.default_rng(seed)
    offset = np.array([0, 0, 3.28])

    def error_at(time: float) -> Array:
        blade = rng.normal(loc=[-0.45, 0.85, 0.06], scale=[0.35, 0.25, 0.15])
        return offset + blade if time > 35 else offset

    return _shaken(rover(seed, RTK), error_at)


def accelerometer_clips(seed: int) -> Drive:
    """For 45 s, vibration of 1 g drives the accelerometer into the end of its range."""
    rng = np.random.default_rng(seed)

    def error_at(time: float) -> Array:
        vibration = rng.normal(loc=0, scale=[4, 4, 10])
        return vibration if 35 < time < 80 else np.zeros(3)

    return _shaken(rover(seed), error_at)


# The wheels


def stuck(seed: int) -> Drive:
    """For 15 s both wheels turn at 0.5 m/s and the robot goes nowhere."""
    route = usual_route(seed)
    held = during(route, 45, 60, STANDING)
    return rover(seed, RTK, motion=held, wheel_motion=during(route, 45, 60, (0.5, 0, 0)))


def carried(seed: int) -> Drive:
    """The robot is carried 5 m in 8 s under open sky, with its wheels still."""
    paused = eased(during(usual_route(seed), 44, 56, STANDING))
    return rover(seed, RTK, motion=during(paused, 46, 54, (0.3, 0.6, 0.2)), wheel_motion=paused)


def encoder_dies(seed: int) -> Drive:
    """From 45 s on, the left encoder counts no more."""
    drive = rover(seed, RTK)
    later = list(drive.each(JOINTS, 45))
    last_angle = later[0].position[0]
    for joints in later:
        joints.position[0] = last_angle
        joints.velocity[0] = 0.0
    return drive


def diameter_for_radius(seed: int) -> Drive:
    """The parameter file has the wheels' diameter where their radius belongs."""
    drive = rover(seed, PLAIN)
    drive.config['drive']['wheel_radius'] *= 2
    return drive


def silent_at_rest(seed: int) -> Drive:
    """The wheels' driver sends nothing while they stand, as from 41 to 70 s."""
    drive = rover(seed, motion=eased(during(usual_route(seed), 40, 70, STANDING)))
    drive.drop(JOINTS, 41.2, 70)
    drive.drop(JOINTS, 0.1, 5)
    return drive


def wheels_drop_out(seed: int) -> Drive:
    """The wheels' driver is down for 20 s while the robot drives on."""
    drive = rover(seed, RTK)
    drive.drop(JOINTS, 45, 65)
    return drive


def no_wheels(seed: int) -> Drive:
    """The robot has no encoders."""
    drive = rover(seed, RTK)
    drive.drop(JOINTS)
    drive.config['drive'] = {'type': 'none'}
    return drive


# A driver's odometry


def odometry_averaged(seed: int) -> Drive:
    """The twist is a rolling mean of ten samples, as ros2_control sends it. The pose is prompt."""
    drive = rover(seed, RTK)
    replace_joints_by_odometry(drive, window=10)
    return drive


def odometry_without_twist(seed: int) -> Drive:
    """The driver fills in the pose, and leaves the twist at zero."""
    drive = rover(seed)
    replace_joints_by_odometry(drive)
    for odometry in drive.each(ODOMETRY):
        odometry.twist.twist.linear.x = odometry.twist.twist.angular.z = 0.0
    return drive


def odometry_without_turn(seed: int) -> Drive:
    """The driver knows only the forward speed, and leaves the turn at zero."""
    drive = rover(seed)
    replace_joints_by_odometry(drive, turns=False)
    return drive


def twist_message(seed: int) -> Drive:
    """The wheels come as a TwistWithCovarianceStamped."""
    drive = rover(seed)
    replace_joints_by_odometry(drive)
    for index, (arrival, topic, message) in enumerate(drive.messages):
        if topic == ODOMETRY:
            twist = new(
                'geometry_msgs/TwistWithCovarianceStamped',
                header=header(stamp_of(message), 'base_link'),
                twist=message.twist,
            )
            drive.messages[index] = arrival, '/wheel/twist', twist
    drive.config['drive']['topic'] = 'wheel/twist'
    return drive


def speed_unsigned(seed: int) -> Drive:
    """The driver sends only a twist, whose speed is never negative. The robot reverses for 6 m."""
    motion = during(usual_route(seed), 43, 60, STANDING)
    drive = rover(seed, motion=eased(during(motion, 46, 58, (-0.5, 0, 0.05))))
    replace_joints_by_odometry(drive)
    for odometry in drive.each(ODOMETRY):
        odometry.pose.pose = planar_pose(0, 0, 0)
        odometry.twist.twist.linear.x = abs(odometry.twist.twist.linear.x)
    return drive


# GPS


def fix_repeats(seed: int) -> Drive:
    """For 30 s the driver sends its last position with fresh stamps."""
    drive = rover(seed, PLAIN)
    first, *repeats = drive.each(GPS, 45, 75)
    for fix in repeats:
        fix.latitude, fix.longitude = first.latitude, first.longitude
    return drive


def fix_stamped_on_arrival(seed: int) -> Drive:
    """RTK fixes take 150 ms to arrive, as in the clean drive, but are stamped only then."""
    drive = rover(seed, RTK)
    drive.restamp(GPS, by=GPS_DELAY / SECOND)
    return drive


def fix_wrong_for_long(seed: int) -> Drive:
    """For 25 s RTK fixes are 0.8 m off and still claim 2 cm."""
    drive = rover(seed, RTK)
    for fix in drive.each(GPS, 45, 70):
        shift_fix(fix, east=0.64, north=0.48)
    return drive


def multipath(seed: int) -> Drive:
    """Beside a building, fixes slide 8 m off in 15 s, stay for 10 s and slide back."""
    drive = rover(seed, PLAIN)
    for fix in drive.each(GPS):
        shift_fix(fix, east=np.interp(seconds_of(fix), [45, 60, 70, 80], [0, 8, 8, 0]), north=0)
    return drive


def fix_wanders_on_dock(seed: int) -> Drive:
    """While the robot is parked, RTK creeps 2.4 m off and claims 2 cm. At 85 s it snaps back."""
    drive = rover(seed, RTK, motion=eased(during(usual_route(seed), 35, 90, STANDING)))
    for fix in drive.each(GPS):
        share = np.interp(seconds_of(fix), [40, 75, 85, 85.1], [0, 1, 1, 0])
        shift_fix(fix, east=1.6 * share, north=-1.8 * share)
    return drive


def two_antennas(seed: int) -> Drive:
    """A second RTK receiver sits 0.8 m ahead of the first. The robot stands for its first 40 s."""
    drive = rover(seed, RTK, motion=during(usual_route(seed), 0, 40, STANDING))
    rng = np.random.default_rng(seed)
    for fix in drive.each(GPS):
        _, _, yaw = drive.pose_at(fix)
        baseline = _BASELINE * np.array([math.cos(yaw), math.sin(yaw)])
        front = copy.deepcopy(fix)
        front.header.frame_id = 'front_antenna'
        shift_fix(front, *(baseline + rng.normal(0, 0.012, 2)))
        drive.add('/front/fix', stamp_of(fix) + GPS_DELAY, front)
    drive.add_mount('front_antenna', _FRONT_ANTENNA)
    drive.add_sensor('front', type='gps', topic='front/fix')
    return drive


def antennas_swapped(seed: int) -> Drive:
    """Each of two RTK receivers is plugged into the other's antenna."""
    drive = two_antennas(seed)
    drive.remount('gps_link', _FRONT_ANTENNA)
    drive.remount('front_antenna', ANTENNA)
    return drive


def antenna_forgotten(seed: int) -> Drive:
    """The antenna's transform is left at zero, 34 cm off. No data show that, so a warning asks."""
    drive = rover(seed, RTK)
    drive.remount('gps_link', (0.0, 0.0, 0.0))
    return drive


def _with_velocity(seed: int, axes: complex) -> Drive:
    """Return plain GPS with the antenna's velocity, which is east + i north, times `axes`."""
    drive = rover(seed, PLAIN)
    rng = np.random.default_rng(seed + 3000)
    for step in drive.motion.every(GPS_HERTZ, phase=3):
        forward, left, turn_rate = drive.motion.twist[step]
        _, _, yaw = drive.motion.pose[step]
        in_body = complex(forward, left) + 1j * turn_rate * complex(*ANTENNA[:2])
        velocity = axes * (in_body * np.exp(1j * yaw) + complex(*rng.normal(0, 0.05, 2)))
        time = stamp(step / RATE)
        twist = new('geometry_msgs/TwistStamped', header=header(time, 'gps_link'))
        twist.twist.linear = vector(velocity.real, velocity.imag, 0.0)
        drive.add('/gps/vel', time + GPS_DELAY, twist)
    drive.add_sensor('speed', type='velocity', enu=True)
    return drive


def velocity_north_west(seed: int) -> Drive:
    """The receiver's velocity is north, west and up: a quarter turn off, and not mirrored."""
    return _with_velocity(seed, axes=-1j)


# Frames and the ground


def slope(seed: int) -> Drive:
    """The field rises to the east by 12 degrees, and the IMU reports the tilt."""
    rise = math.radians(12)
    on_slope = usual_route(seed)
    x, y, yaw = on_slope.pose.T
    yaw_from_above = np.arctan2(np.sin(yaw), np.cos(yaw) * math.cos(rise))
    from_above = np.c_[x * math.cos(rise), y, yaw_from_above]
    drive = rover(seed, RTK, motion=replace(on_slope, pose=from_above))
    for fix in drive.each(GPS):  # The antenna's mast leans downhill.
        shift_fix(fix, east=-ANTENNA[2] * math.sin(rise), north=0)
    for imu in drive.each(IMU):
        step = step_of(imu)
        # The vertical in the body frame is (up_x, up_y, cos(rise)).
        up_x = math.sin(rise) * math.cos(yaw[step])
        up_y = math.sin(rise) * -math.sin(yaw[step])
        imu.linear_acceleration.x += GRAVITY * up_x
        imu.linear_acceleration.y += GRAVITY * up_y
        imu.linear_acceleration.z *= math.cos(rise)
        roll = math.atan2(up_y, math.cos(rise))
        imu.orientation = quaternion(roll, -math.asin(up_x), yaw_from_above[step])
        imu.orientation_covariance[0] = 0
    return drive


def base_off_axle(seed: int) -> Drive:
    """base_link is 25 cm ahead of the axle. The truth and the sensors' transforms say so."""
    ahead = 0.25
    drive = rover(seed, RTK)
    for truth in drive.each(TRUTH):
        axle = drive.pose_at(truth)
        x, y = mounted(axle, (ahead, 0))
        truth.pose.pose = planar_pose(x, y, axle[2])
    for frame, (x, y, z) in (('gps_link', ANTENNA), ('imu_link', IMU_PLACE)):
        drive.remount(frame, (x - ahead, y, z))
    return drive


def camera_pans(seed: int) -> Drive:
    """The camera sweeps 29 degrees each way, on a joint whose transform is on /tf."""

    def pan_at(time: float) -> float:
        return 0.5 * math.sin(time / 4)

    drive = warehouse_robot(seed, seconds=80)
    drive.mounts().transforms.pop()  # The camera's is the last.
    for step in drive.motion.every(20):
        time = stamp(step / RATE)
        joint = new('geometry_msgs/TransformStamped', header=header(time, 'base_link'))
        joint.child_frame_id = 'camera_link'
        joint.transform.translation = vector(*CAMERA)
        joint.transform.rotation = quaternion(0, 0, pan_at(step / RATE))
        drive.add('/tf', time + 2 * MILLISECOND, new('tf2_msgs/TFMessage', transforms=[joint]))
    for sightings in drive.each('/landmarks'):
        for marker in sightings.markers:
            point = marker.pose.position
            seen = complex(point.x, point.y) * np.exp(-1j * pan_at(seconds_of(marker)))
            point.x, point.y = seen.real, seen.imag
    return drive


# Lidar odometry


def _with_lidar(seed: int, fault: LidarFault, motion: Motion | None = None) -> Drive:
    """Return the rover with lidar odometry at 10 Hz, which drifts as the distance grows."""
    drive = rover(seed, motion=motion)
    rng = np.random.default_rng(seed + 2000)
    place = 0j
    yaw = 0.0
    for last_step, step in itertools.pairwise(drive.motion.every(10, phase=2)):
        before, after = drive.motion.pose[[last_step, step]]
        in_map = complex(*(mounted(after, _LIDAR) - mounted(before, _LIDAR)))
        shift = in_map * np.exp(-1j * before[2])
        root_distance = math.sqrt(abs(shift))
        shift += 0.01 * root_distance * complex(*rng.normal(size=2))
        turn = after[2] - before[2] + 0.003 * root_distance * rng.normal()
        shift, turn = fault(step / RATE, shift, turn)

        place += shift * np.exp(1j * yaw)
        yaw += turn
        time = stamp(step / RATE)
        odometry = new('nav_msgs/Odometry', header=header(time, 'lidar_odom'))
        odometry.child_frame_id = 'lidar_link'
        jittered = rng.normal(loc=[place.real, place.imag, yaw], scale=[0.002, 0.002, 0.0005])
        odometry.pose.pose = planar_pose(*jittered)
        drive.add('/lidar/odometry', time + 60 * MILLISECOND, odometry)
    drive.add_mount('lidar_link', _LIDAR)
    drive.add_sensor('lidar', type='odometry')
    return drive


def lidar_mirrored(seed: int) -> Drive:
    """The lidar hangs upside down and its odometry ignores that, so left and right are swapped."""
    return _with_lidar(seed, lambda time, shift, turn: (shift.conjugate(), -turn))


def corridor_fades(seed: int) -> Drive:
    """On a straight, the lidar loses the forward motion over 8 s, and finds it 18 s later."""

    def fault(time: float, shift: complex, turn: float) -> tuple[complex, float]:
        share_seen = np.interp(time, [42, 50, 68, 72], [1, 0, 0, 1])
        return complex(shift.real * share_seen, shift.imag), turn

    return _with_lidar(seed, fault, eased(during(usual_route(seed), 38, 75, (0.6, 0, 0))))


def tracker_starts_short(seed: int) -> Drive:
    """A tracking camera shows a seventh of the distance in the first 15 s of driving."""
    return _with_lidar(seed, lambda time, shift, turn: (shift / 7 if time < 20 else shift, turn))


# Clocks. These have no limits and no score, since their stamps do not match the truth's.


def clock_steps_back(seed: int) -> Drive:
    """The board with the wheels and the IMU sets its clock back by 2 s. The encoders count on."""
    drive = rover(seed)
    for topic in (JOINTS, IMU):
        drive.restamp(topic, by=-2.0, start=45)
    return drive


def clock_counts_from_boot(seed: int) -> Drive:
    """The board with the wheels and the IMU stamps with its uptime."""
    drive = rover(seed)
    for topic in (JOINTS, IMU):
        drive.restamp(topic, by=20 - EPOCH / SECOND)
    return drive
