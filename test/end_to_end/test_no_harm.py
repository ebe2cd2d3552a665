"""Adding a sensor never makes a robot worse, and a healthy robot gets no warning."""

import math
from itertools import pairwise
from random import Random

import numpy as np
import pytest

from kf_localization.health import causes, wheel_causes
from kf_localization.messages import records
from kf_localization.models.spatial import Transform, from_rpy
from kf_localization.offline.replay.feed import INITIAL_POSE
from kf_localization.sim.chassis import drive_parameters
from kf_localization.sim.scenario import RobotScenario
from kf_localization.sim.world import START
from support import with_long
from support.streams import AT_ORIGIN, CLEAN_GPS, LIGHT, RTK, Drive, causes_of, warnings

SENSORS = ('imu', 'odometry', 'gps')
LOOP = {**LIGHT, 'route.waypoints': '7 0; 7 4; 0 4; 0 0'}
GYRO_ONLY = {'sensors': ['imu'], **AT_ORIGIN}
BLAME_THE_GEOMETRY = (
    wheel_causes.DISTANCES_DIFFER,
    wheel_causes.TURNS_DIFFER,
    wheel_causes.TURNS_OR_GYRO_DIFFER,
    causes.CALIBRATION_AT_BOUND,
)


def random_robot(seed):
    random = Random(seed)
    size = random.uniform(0.2, 1.2)
    robot = {
        'drive': ('differential', 'ackermann', 'mecanum', 'tricycle', 'swerve', 'omni')[seed % 6],
        'wheel_radius': size * random.uniform(0.1, 0.3),
        'wheel_separation': size,
        'wheelbase': size * random.uniform(0.8, 1.3),
    }
    world = {
        **{f'robot.{name}': value for name, value in robot.items()},
        **random.choice((RTK, CLEAN_GPS)),
        'seed': seed,
        'route.waypoints': '{0} 0; {0} {1}; 0 {1}; 0 0'.format(8 * size + 2, 5 * size + 1),
        'route.speed': size * random.uniform(0.7, 1.5),
        'wheels.rate': random.choice((10, 20, 30)),
        'wheels.counts': random.choice((90, 1024, 16384)),
        'imu.rate': random.choice((20, 50)),
        'odometry.rate': 10,
    }
    described = drive_parameters(RobotScenario(**robot))
    node = {f'drive.{k}': list(v) if isinstance(v, tuple) else v for k, v in described.items()}
    start = {**AT_ORIGIN, 'initial_pose.position_sigma': 0.001, 'initial_pose.yaw_sigma': 0.001}
    return Drive('outdoor', 30, world, {**node, **start, 'sensors': list(SENSORS)})


def run_with(drive, sensors):
    unused = set(SENSORS) - set(sensors)
    messages = [each for each in drive.messages if each[0] not in unused]
    return drive.run(messages, {'sensors': list(sensors), 'max_output_rate': 10})


@pytest.mark.parametrize('seed', with_long(range(3), range(30)))
def test_a_random_healthy_robot(seed):
    drive = random_robot(seed)
    runs = [run_with(drive, SENSORS[:count]) for count in range(len(SENSORS) + 1)]
    for before, run in pairwise(runs):
        assert not warnings(run) and run.errors().misled <= 0.02
        # One run may be lucky, so a sensor may cost as much as the ellipse had allowed for.
        stated = math.sqrt(np.mean(before.filtered.rows[:, [3, 6]].sum(axis=1)))
        assert run.errors().rmse < max(1.3 * before.errors().rmse, stated) + 0.02
    assert not warnings(runs[0])


@pytest.mark.parametrize('seed', with_long([1], [3, 6, 18, 24]))
def test_stray_fixes_do_not_rescale_the_wheels(seed):
    world = {'seed': seed, 'gps.outliers': 0.15, 'imu.rate': 25, 'wheels.rate': 25}
    run = Drive('lawn', 25, world).run()
    assert run.errors().between(20).rmse < 0.1
    assert not [cause for cause in causes_of(run) if cause in BLAME_THE_GEOMETRY]


def test_an_imu_that_marks_its_acceleration_as_absent():
    drive = Drive('outdoor', 12, LOOP, GYRO_ONLY)
    bare = {'acceleration': (0.0, 0.0, 0.0), 'orientation_variance': (-1, 0, 0)}
    assert not warnings(drive.run(drive.changed('imu', lambda imu: imu._replace(**bare))))


@pytest.mark.parametrize(
    ('world', 'node'),
    [
        ({'robot.wheel_radius': 0.015}, {'drive.wheel_radius': 0.015}),
        ({'wheels.counts': 16}, {}),
        ({'wheels.counts': 20, 'route.speed': 5.0, 'route.waypoints': '60 0; 60 40'}, {}),
    ],
    ids=['small wheels', 'coarse encoders', 'coarse and fast'],
)
def test_unusual_wheels(world, node):
    run = Drive('outdoor', 20, {**LOOP, **world}, {**GYRO_ONLY, **node}).run()
    assert not warnings(run) and run.errors().misled <= 0.02


def test_a_slight_steering_offset():
    robot = {'drive': 'ackermann', 'wheel_radius': 0.15, 'wheel_separation': 0.5, 'wheelbase': 0.7}
    described = drive_parameters(RobotScenario(**robot))
    node = {f'drive.{k}': list(v) if isinstance(v, tuple) else v for k, v in described.items()}
    world = {f'robot.{name}': value for name, value in robot.items()}
    world.update({**LIGHT, 'route.waypoints': '90 0; 90 9', 'route.speed': 4.0})
    run = Drive('outdoor', 25, world, {**GYRO_ONLY, **node, 'drive.steering_offset': 0.04}).run()
    assert not warnings(run) and not run.errors().misled


def test_doubt_ends_soon_after_a_click_with_the_wrong_heading():
    drive, when = Drive('outdoor', 40, {**LOOP, **RTK}), START + 12 * records.SECOND
    x, y, yaw = drive.run().truth.at(np.zeros(1), when)[0, :3]
    click = records.StampedPose(when, 'map', Transform((x, y, 0.0), from_rpy(0.0, 0.0, yaw + 2.5)))
    run = drive.run(sorted([*drive.messages, (INITIAL_POSE, when, click)], key=lambda m: m[1]))
    stated = np.sqrt(run.filtered.rows[np.array(run.times) > 20][:, [3, 6]].sum(axis=1))
    assert stated.max() < 0.2 and run.errors().between(20).distance.max() < 0.15


def test_the_distance_driven_bounds_the_stated_error():
    world = {'route.waypoints': '900 0', 'route.speed': 8.0, 'wheels.rate': 10, 'imu.rate': 0}
    run = Drive('outdoor', 100, {**world, 'gps.rate': 0}, {'sensors': []}).run()
    assert math.sqrt(run.filtered.rows[-1, [3, 6]].sum()) < 2 * run.distance


def test_wheels_that_bridge_a_gap_in_the_gyro_at_their_first_turn_are_doubted():
    drive = Drive('outdoor', 25, {**LOOP, 'robot.track_factor': 1.6}, GYRO_ONLY)
    run = drive.run(drive.changed('imu', lambda imu: None, 7, 12))
    assert run.errors().distance.max() > 1 and not run.errors().misled
