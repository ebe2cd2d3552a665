"""Sensors that measure motion: lidar or visual odometry, and velocities."""

import cmath
import math

import numpy as np
import pytest

from kf_localization.health import causes
from kf_localization.messages import records
from kf_localization.models.spatial import Transform, conjugate, from_rpy, rotate
from kf_localization.motion.doubted import dissent
from kf_localization.offline.replay.feed import INITIAL_POSE, TRUTH
from kf_localization.offline.scoring.track import compare
from kf_localization.sim.world import START
from support.streams import (
    AT_ORIGIN,
    CLEAN_GPS,
    Drive,
    calibration,
    causes_of,
    counts,
    largest_odom_step,
    warnings,
)

LOOP = {'route.waypoints': '7 0; 7 4; 0 4; 0 0', 'wheels.rate': 20, 'imu.rate': 40}
LIDAR = {**LOOP, 'gps.rate': 0, 'odometry.rate': 10, 'odometry.latency': 0.1}
INDOORS = {'sensors': ['imu', 'odometry'], **AT_ORIGIN}
OPTICAL = from_rpy(-math.pi / 2, 0.0, -math.pi / 2)


def mishap(kind, start=14, duration=5):
    return {'mishap.type': kind, 'mishap.start': start, 'mishap.duration': duration}


def assert_holds(run, limit):
    errors = run.errors()
    assert errors.distance.max() < limit and errors.coverage > 0.85 and not errors.misled
    assert largest_odom_step(run)[0] < 0.1


@pytest.fixture(scope='module')
def lidar():
    return Drive('outdoor', 25, LIDAR, INDOORS)


def test_it_narrows_the_error_of_wheels_alone(lidar):
    run = lidar.run([m for m in lidar.messages if m[0] != 'imu'], {'sensors': ['odometry']})
    alone = lidar.run([m for m in lidar.messages if m[0] in ('drive', TRUTH)], {'sensors': []})
    assert_holds(run, alone.errors().distance.max() / 2)
    assert run.filtered.rows[-1, 3] < alone.filtered.rows[-1, 3] / 4 and not warnings(run)


@pytest.mark.parametrize(
    ('kind', 'expected'), [('odometry_restarts', []), ('corridor', [causes.OTHER_MOTION])]
)
def test_its_faults_do_no_harm(kind, expected):
    run = Drive('outdoor', 25, {**LIDAR, **mishap(kind)}, INDOORS).run()
    assert_holds(run, 0.4)
    assert causes_of(run) == expected


def test_it_helps_odom_under_a_map_frame():
    world = {**LIDAR, **CLEAN_GPS, 'gps.rate': 1, 'robot.wheel_noise': 0.04}
    drive = Drive('outdoor', 22, world, {'sensors': ['gps', 'odometry'], **AT_ORIGIN})
    alone = drive.run([m for m in drive.messages if m[0] != 'odometry'], {'sensors': ['gps']})
    run = drive.run()
    assert compare(run.local, run.truth).rmse < compare(alone.local, alone.truth).rmse / 2
    assert largest_odom_step(run)[0] < 0.1


@pytest.mark.parametrize('kind', ['carried', 'stuck', 'corridor'])
def test_where_nothing_tells_whose_fault_it_is_the_ellipse_covers_both(kind):
    world = {**LIDAR, **mishap(kind, 6, 3), 'mishap.size': 0.3}
    run = Drive('outdoor', 13, world, {**INDOORS, 'sensors': ['odometry']}).run()
    assert run.errors().misled <= 0.05 and run.errors().between(10).coverage > 0.85


def test_a_camera_in_its_optical_frame_with_a_scale_of_its_own_is_set_aside(lidar):
    axes = Transform(rotation=OPTICAL)

    def as_a_camera(record):
        place, rotation = axes.inverse().then(record.pose).then(axes)
        return record._replace(pose=Transform(tuple(0.6 * each for each in place), rotation))

    mount = {'x': 0.15, 'roll': -math.pi / 2, 'yaw': -math.pi / 2}
    node = {f'odometry.mount.{name}': value for name, value in mount.items()}
    run = lidar.run(lidar.changed('odometry', as_a_camera), node)
    assert calibration(run)['wheel_scale']['value'] == pytest.approx(1, abs=0.02)
    assert causes.OTHER_SCALE in causes_of(run)
    assert_holds(run, 0.4)


def test_lost_tracking_is_passed_over(lidar):
    lost = Transform(rotation=(0.0, 0.0, 0.0, 0.0))
    run = lidar.run(lidar.changed('odometry', lambda r: r._replace(pose=lost), 8, 12))
    assert_holds(run, 0.4)
    assert counts(run, 'odometry').rejected['lost'] == 40


def test_of_two_sources_only_the_one_that_goes_blind_is_named(lidar):
    blind = Drive('outdoor', 25, {**LIDAR, **mishap('corridor'), 'seed': 2}, INDOORS)
    second = [('camera', *m[1:]) for m in blind.messages if m[0] == 'odometry']
    node = {'sensors': ['imu', 'odometry', 'camera'], 'camera.type': 'odometry'}
    run = lidar.run(sorted(lidar.messages + second, key=lambda m: m[1]), node)
    assert_holds(run, 0.4)
    assert [source for source, _ in run.pipeline.health.notices] == ['camera']


def test_a_pose_that_is_set_is_not_pulled_back(lidar):
    when = START + 12 * records.SECOND
    moved = (INITIAL_POSE, when, records.StampedPose(when, 'odom', Transform((50.0, 0.0, 0.0))))
    messages = sorted(
        [m for m in lidar.messages if m[1] < when + records.SECOND] + [moved], key=lambda m: m[1]
    )
    assert lidar.run(messages).filtered.rows[-1, 0] == pytest.approx(50.5, abs=0.7)


def test_without_wheels_it_carries_the_robot(lidar):
    run = lidar.run([m for m in lidar.messages if m[0] != 'drive'], {'drive.type': 'none'})
    assert run.errors().distance.max() < 0.8 and run.errors().misled <= 0.05
    assert np.diff(run.times).max() < 0.25


def test_a_velocity_in_a_turned_frame_with_no_turn_of_its_own():
    drive = Drive('outdoor', 25, {**LOOP, 'gps.rate': 0}, {'sensors': ['imu'], **AT_ORIGIN})
    messages, back = [], conjugate(from_rpy(0.0, 0.0, 1.0))
    for role, arrival, record in drive.messages:
        messages.append((role, arrival, record))
        if role == TRUTH:
            linear = rotate(back, (record.twist[0], 0.0, 0.0))
            messages.append(
                ('flow', arrival, records.Velocity(record.stamp, '', linear, (0, 0, 0)))
            )
    flow = {'flow.type': 'velocity', 'flow.mount.yaw': 1.0, 'flow.sigma': 0.02}
    run = drive.run(messages, {'sensors': ['imu', 'flow'], 'flow.scale_sigma': 0.001, **flow})
    true = np.mean(drive.world.robot.radii) / 0.15
    assert calibration(run)['wheel_scale']['value'] == pytest.approx(true, abs=0.007)
    assert abs(calibration(run)['flow.mount_x']['value']) < 0.04
    assert calibration(run)['wheel_scale']['sigma'] < 0.007 and not warnings(run)


def test_a_receivers_velocity_alone_gives_the_heading():
    world = {**LOOP, 'gps.rate': 0, 'velocity.rate': 5, 'route.start_yaw': 0.4}
    run = Drive('outdoor', 25, world, {'sensors': ['imu', 'velocity'], 'velocity.enu': True}).run()
    errors = compare(run.filtered, run.truth).between(run.times[run.located_row])
    assert np.abs(errors.error[:, 2]).max() < 0.2 and not warnings(run)


def test_north_east_and_down_is_named():
    world = {**LOOP, **CLEAN_GPS, 'velocity.rate': 5}
    node = {'sensors': ['imu', 'gps', 'velocity'], 'velocity.enu': True}
    drive = Drive('outdoor', 30, world, node)
    run = drive.run(drive.changed('velocity', lambda r: r._replace(linear=(*r.linear[1::-1], 0))))
    assert causes.COURSE_MIRRORED in causes_of(run)
    assert not run.errors().between(22).misled


@pytest.mark.parametrize('yaw', [0.0, 2.0])
def test_a_receivers_velocity_objects_along_the_way_that_the_robot_drives(yaw):
    def doubled(record):
        return record._replace(linear=tuple(2 * each for each in record.linear))

    world = {**LOOP, 'gps.rate': 0, 'velocity.rate': 5, 'route.start_yaw': yaw}
    node = {
        **AT_ORIGIN,
        'initial_pose.yaw': yaw,
        'sensors': ['imu', 'velocity'],
        'velocity.enu': True,
    }
    drive = Drive('outdoor', 10, world, node, lambda time, _: (0.8 * (time > 1), 0.0, 0.0))
    snapshot = drive.run(drive.changed('velocity', doubled, 6)).pipeline.snapshot
    missed = dissent.standing(snapshot)['velocity'].missed
    ahead = missed * cmath.exp(-1j * snapshot.odom_pose[2])
    assert ahead.real > 1.5 and abs(ahead.imag) < 0.4


def test_with_nothing_else_odom_turns_as_fast_as_the_robot(lidar):
    alone = [m for m in lidar.messages if m[0] not in ('drive', 'imu')]
    run = lidar.run(alone, {'drive.type': 'none', 'sensors': ['odometry']})
    assert np.abs(run.errors().error[:, 2]).max() < 0.6 and run.errors().misled <= 0.05
