"""Healthy robots that are set up in unusual ways. limits/setups.json judges them."""

import math

import numpy as np
from rosbags.typesys import get_types_from_msg
from scipy.spatial.transform import Rotation

from benchmarks.bag_writer import SECOND, STORE, Triple, header, new, planar_pose, stamp_of
from benchmarks.scoreboard.generators.drive import (
    JOINTS,
    MILLISECOND,
    ODOMETRY,
    POSE_VARIANCES,
    TRUTH,
    Drive,
    seconds_of,
    stamp,
    step_of,
)
from benchmarks.scoreboard.generators.motion import (
    RATE,
    STANDING,
    during,
    eased,
    integrated,
    roam,
    usual_route,
)
from benchmarks.scoreboard.generators.rovers import WHEEL_RADIUS, rover
from benchmarks.scoreboard.generators.sensors import (
    FIXED_RTK,
    RTK,
    WHEEL_DELAY,
    add_changing_gps,
    replace_joints_by_odometry,
)
from benchmarks.scoreboard.generators.sites import (
    MAP_YAW,
    RANGES,
    add_range,
    among_beacons,
    on_slam_map,
)

_CAMERA_ODOMETRY = '/camera/odometry'


def odometry_on_odom(seed: int) -> Drive:
    """The shortest file: the type is `odometry` with no topic, and the driver publishes `odom`."""
    drive = rover(seed)
    replace_joints_by_odometry(drive)
    drive.messages = [
        (arrival, '/odom' if topic == ODOMETRY else topic, message)
        for arrival, topic, message in drive.messages
    ]
    return drive


def odometry_without_position(seed: int) -> Drive:
    """The driver fills in the twist and the pose's yaw, and leaves the position at zero."""
    drive = rover(seed)
    replace_joints_by_odometry(drive)
    for odometry in drive.each(ODOMETRY):
        odometry.pose.pose.position.x = odometry.pose.pose.position.y = 0.0
    return drive


def backlog_at_start(seed: int) -> Drive:
    """The wheels' first 3 s come in one burst, rightly stamped, while the IMU is prompt."""
    drive = rover(seed)
    drive.messages = [
        (max(arrival, stamp(3)) if topic == JOINTS else arrival, topic, message)
        for arrival, topic, message in drive.messages
    ]
    return drive


def _camera_as_drive(seed: int, rpy: Triple = (0, 0, 0), *, is_level: bool = True) -> Drive:
    """Return a robot whose drive is visual odometry, from a camera that is turned by `rpy`.

    The odometry's fixed frame is level, or else it is the camera's first pose.
    """
    drive = rover(seed)
    drive.drop(JOINTS)
    mount = Rotation.from_euler('xyz', rpy)
    to_fixed_frame = Rotation.identity() if is_level else mount.inv()
    first_pose = drive.motion.pose[0]
    for step in drive.motion.every(20):
        east, north, turned = drive.motion.pose[step] - first_pose
        place = complex(east, north) * np.exp(-1j * first_pose[2])
        x, y, z = to_fixed_frame.apply([place.real, place.imag, 0])
        qx, qy, qz, qw = (to_fixed_frame * Rotation.from_euler('z', turned) * mount).as_quat()
        odometry = new('nav_msgs/Odometry', header=header(stamp(step / RATE), 'camera_odom'))
        odometry.child_frame_id = 'camera_link'
        odometry.pose.pose.position = new('geometry_msgs/Point', x=x, y=y, z=z)
        odometry.pose.pose.orientation = new('geometry_msgs/Quaternion', x=qx, y=qy, z=qz, w=qw)
        drive.add(_CAMERA_ODOMETRY, stamp(step / RATE + 0.03), odometry)
    drive.add_mount('camera_link', (0.0, 0.0, 0.0), rpy)
    drive.config['drive'] = {'type': 'odometry', 'topic': _CAMERA_ODOMETRY}
    return drive


def camera_tilted(seed: int) -> Drive:
    """The camera that serves as the drive looks 25 degrees down."""
    return _camera_as_drive(seed, (0, math.radians(25), 0), is_level=False)


def camera_upside_down(seed: int) -> Drive:
    """The camera that serves as the drive hangs upside down, and its transform says so."""
    return _camera_as_drive(seed, (math.pi, 0, 0))


def camera_lost(seed: int) -> Drive:
    """For 6 s the camera is lost, and says so as rtabmap does: a null pose, variances of 9999."""
    drive = _camera_as_drive(seed)
    for odometry in drive.each(_CAMERA_ODOMETRY, 50, 56):
        odometry.pose.pose = new('geometry_msgs/Pose')
        odometry.pose.covariance[::7] = odometry.twist.covariance[::7] = 9999
    return drive


def one_rear_wheel(seed: int) -> Drive:
    """A car as ros2_control's bicycle controller has it: one rear joint, and one that steers."""
    wheelbase = 0.65
    motion = during(usual_route(seed), 0, 5, STANDING)
    for start in range(5, 100, 5):
        motion = during(motion, start, start + 5, (1, 0, 0.9 * math.sin(start * seed)))
    drive = rover(seed, motion=eased(motion))
    for joints in drive.each(JOINTS):
        forward, _, turn_rate = drive.motion.twist[step_of(joints)]
        steering = math.atan2(wheelbase * turn_rate, max(forward, 1e-6))
        joints.name = ['rear', 'steering']
        joints.position = np.array([joints.position.mean(), steering])
        joints.velocity = np.zeros(0)
    drive.config['drive'] = {
        'type': 'ackermann',
        'wheel_names': ['rear'],
        'steering_names': ['steering'],
        'wheel_radius': WHEEL_RADIUS,
        'wheelbase': wheelbase,
    }
    return drive


def slam_map_given(seed: int, origin: complex = 0j) -> Drive:
    """RTK, and until 55 s poses on a SLAM map that is turned from east. The truth is on it too."""
    drive = rover(seed, RTK)
    rng = np.random.default_rng(seed + 4000)
    for index, truth in enumerate(drive.each(TRUTH)):
        true_pose = on_slam_map(drive.pose_at(truth), origin)
        truth.pose.pose = planar_pose(*true_pose)
        if seconds_of(truth) < 55 and index % 4 == 0:
            pose = new('geometry_msgs/PoseWithCovarianceStamped', header=truth.header)
            pose.pose.pose = planar_pose(*rng.normal(loc=true_pose, scale=[0.04, 0.04, 0.01]))
            pose.pose.covariance[POSE_VARIANCES] = 0.05**2, 0.05**2, 0.02**2
            drive.add('/pose', stamp_of(truth) + SECOND // 10, pose)
    drive.add_sensor('pose')
    drive.config['datum']['yaw'] = MAP_YAW
    return drive


def slam_map_learned(seed: int) -> Drive:
    """RTK and poses on a SLAM map, but nobody knows where on Earth the map lies."""
    drive = slam_map_given(seed, origin=12 - 30j)
    drive.config['datum'] = {'learn': True}
    return drive


def beacons(seed: int) -> Drive:
    """Ranges to four beacons in turn, 3 % long and a tenth up to 3 m more, and no start pose."""
    drive = rover(seed)
    rng = np.random.default_rng(seed + 6000)
    drive.landmarks = {1: (-18, -17), 2: (19, -16), 3: (17, 18), 4: (-16, 19)}
    for count, step in enumerate(drive.motion.every(10, phase=2)):
        key = count % len(drive.landmarks) + 1
        true_distance = math.dist(drive.motion.pose[step, :2], drive.landmarks[key])
        distance = 1.03 * true_distance + rng.normal(0, 0.1)
        is_reflected = rng.random() < 0.1
        detour = rng.uniform(0, 3)
        add_range(drive, step, key, distance + detour if is_reflected else distance)
    del drive.config['initial_pose']
    drive.add_sensor('ranges', map_file='landmarks.csv', frame_prefix='beacon_')
    return drive


def wheels_at_5_hz(seed: int) -> Drive:
    """A slow bus holds the control loop to 5 Hz, and each reading is stamped up to 40 ms late."""
    route_rng = np.random.default_rng(seed)
    motion = roam(route_rng, seconds=100, reach=6, top_speed=0.5, holonomic=False)
    drive = rover(seed, RTK, motion=motion)
    rng = np.random.default_rng(seed)
    readings = list(drive.each(JOINTS))[::10]
    drive.drop(JOINTS)
    for joints in readings:
        time = stamp_of(joints) + int(rng.uniform(0, 40 * MILLISECOND))
        joints.header = header(time, '')
        drive.add(JOINTS, time + WHEEL_DELAY, joints)
    return drive


def encoders_polled_slowly(seed: int) -> Drive:
    """Joint states come at 50 Hz with fresh stamps, but the encoders are read at 10 Hz."""
    drive = rover(seed, RTK)
    readings = list(drive.each(JOINTS))
    for index, joints in enumerate(readings):
        polled = readings[index - index % 5]
        joints.position, joints.velocity = polled.position, polled.velocity
    return drive


def fast_cornering(seed: int) -> Drive:
    """At 6 m/s with RTK. In corners of up to 3 m/s^2 the tyres slip by 7 degrees for each g."""
    top_speed = 6
    compliance = 0.012  # The slip angle for each m/s^2 sideways, rad.
    rng = np.random.default_rng(seed)
    time = np.arange(100 * RATE) / RATE
    forward = np.interp(time, [5, 11], [0, top_speed])
    turn_rates = rng.choice([-1, 0, 0, 1], 20) * rng.uniform(0.25, 0.5, 20)  # One for each 5 s.
    wanted = np.repeat(turn_rates, 5 * RATE) * forward / top_speed
    turn_rate = np.convolve(wanted, np.ones(RATE) / RATE)[: len(time)]
    twists = np.c_[forward, -compliance * forward**2 * turn_rate, turn_rate]
    drive = rover(seed, motion=integrated(time, twists, first_yaw=rng.uniform(-3, 3)))
    add_changing_gps(drive, seed, lambda step: FIXED_RTK, hertz=10)
    return drive


def ranges_in_own_message(seed: int) -> Drive:
    """The radio's driver sends each round in a type of its own, in millimetres, with no header."""
    STORE.register(get_types_from_msg('uint8 id\nuint32 distance_mm', 'radio_msgs/msg/Reading'))
    STORE.register(get_types_from_msg('radio_msgs/Reading[] nodes', 'radio_msgs/msg/Round'))
    drive = among_beacons(seed, wander_sigma=0.0)
    ranges = list(drive.each(RANGES))
    drive.drop(RANGES)
    for first in range(0, len(ranges), len(drive.beacons)):
        one_round = ranges[first : first + len(drive.beacons)]
        nodes = [
            new(
                'radio_msgs/Reading',
                id=int(each.header.frame_id.removeprefix('beacon_')),
                distance_mm=round(1000 * each.range),
            )
            for each in one_round
        ]
        drive.add(RANGES, stamp_of(one_round[-1]), new('radio_msgs/Round', nodes=nodes))
    drive.config['ranges'] |= {
        'message_type': 'radio_msgs/msg/Round',
        'fields': {'each': 'nodes', 'id': 'id', 'range': 'distance_mm', 'unit': 0.001},
    }
    return drive
