"""What the accelerometer notices where no other sensor could."""

import pytest

from kf_localization.health import wheel_causes
from support.streams import (
    AT_ORIGIN,
    LIGHT,
    RTK,
    Drive,
    causes_of,
    final_pose,
    largest_odom_step,
    warnings,
)

WORLD = {**LIGHT, 'robot.radius_error': 0}
IMU_ONLY = {'sensors': ['imu'], **AT_ORIGIN}


def mishap(kind, size, duration):
    values = {'type': kind, 'size': size, 'start': 12, 'duration': duration}
    return {**WORLD, **{f'mishap.{name}': value for name, value in values.items()}}


@pytest.mark.parametrize(
    ('scenario', 'world', 'cause'),
    [
        ('outdoor', mishap('stuck', 1, 8), wheel_causes.FEELS_OTHER_SPEED),
        ('warehouse', mishap('stuck', 1, 8), wheel_causes.FEELS_OTHER_SPEED),
        ('lawn', mishap('slides', 0.7, 2.5), None),
    ],
)
def test_it_widens_the_ellipse_and_never_moves_the_pose(scenario, world, cause):
    drive = Drive(scenario, 24, world, IMU_ONLY)
    run, flat = (drive.run(node={'imu.use_tilt': on}) for on in (True, False))
    assert run.errors().between(5).misled <= 0.05 < flat.errors().between(5).misled
    assert final_pose(run) == pytest.approx(final_pose(flat), abs=0.3)
    assert cause is None or cause in causes_of(run)
    assert max(largest_odom_step(run)) < 0.1


@pytest.mark.parametrize(
    'change',
    [
        lambda imu: imu._replace(acceleration=(0.0, 0.0, 9.81)),
        lambda imu: imu._replace(acceleration=(imu.rate[0], imu.rate[1], 9.81)),
        lambda imu: imu._replace(stamp=imu.stamp - 200_000_000),
    ],
    ids=['constant', 'only noise', 'clock behind'],
)
def test_an_accelerometer_that_misses_the_motion_does_not_overrule_healthy_wheels(change):
    drive = Drive('outdoor', 24, {**WORLD, 'route.waypoints': '5 0; 0 0'}, IMU_ONLY)
    run, flat = (
        drive.run(drive.changed('imu', change), {'imu.use_tilt': on}) for on in (True, False)
    )
    assert not warnings(run) and final_pose(run) == pytest.approx(final_pose(flat), abs=0.1)


def jolted(drive, force, duration, start=10.01):
    def change(imu):
        return imu._replace(acceleration=(imu.acceleration[0] + force, *imu.acceleration[1:]))

    return drive.changed('imu', change, start, start + duration)


def test_a_swing_in_the_hands_widens_the_ellipse_and_does_not_run_off_with_the_pose():
    drive = Drive('outdoor', 24, mishap('lifted', 0.8, 6), IMU_ONLY)
    steady, swung = drive.run(), drive.run(jolted(drive, 2, 0.6, 14.01))
    assert swung.errors().between(5).distance.max() < 0.4
    assert swung.filtered.rows[-1, 3] > steady.filtered.rows[-1, 3] + 1


@pytest.mark.parametrize('sensors', [['imu'], ['imu', 'gps']])
def test_a_false_jolt_does_not_leave_it_sure_of_being_stuck(sensors):
    world = {**WORLD, **RTK, 'route.waypoints': '99 0', 'route.speed': 0.6}
    drive = Drive('outdoor', 30, world, {**IMU_ONLY, 'sensors': sensors})
    run = drive.run(jolted(drive, -30, 0.02))
    assert run.errors().between(12).misled == 0
    assert 'gps' not in sensors or run.local.rows[-1, 0] > 14


@pytest.mark.parametrize('force', [20, 130])
def test_an_impossible_gain_of_speed_does_not_overrule_the_wheels(force):
    drive = Drive('lawn', 16, WORLD)
    run = drive.run(jolted(drive, force, 0.3))
    assert largest_odom_step(run)[0] < 0.1 and run.errors().between(9).distance.max() < 0.4
