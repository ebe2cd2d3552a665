"""Roll, pitch and height on the simulator's lawn, and IMUs that cannot give them."""

import math

import numpy as np
import pytest

from kf_localization.health import causes, wheel_causes
from kf_localization.messages.records import SECOND
from kf_localization.models.spatial import Tilt, conjugate, from_rpy, rotate
from kf_localization.motion.tilt.filter import current_tilt
from kf_localization.offline.replay.feed import play
from kf_localization.offline.replay.simulated import settings_of
from kf_localization.offline.scoring.heights import compare_heights
from kf_localization.pipeline.pipeline import Pipeline
from support.streams import AT_ORIGIN, LIGHT, Drive, calibration, causes_of, seconds, warnings

WORLD = {**LIGHT, 'gps.outage_start': 40, 'gps.outage_duration': 10}
SPARSE = {'max_output_rate': 10}
SHORT_STRIPES = {'route.waypoints': '4 0; 4 1.5; 0 1.5; 0 3; 4 3; 0 0'}


def tilt_errors(run, start=10):
    return compare_heights(run.heights, run.true_heights, start)


@pytest.fixture(scope='module')
def lawn():
    return Drive('lawn', 25, {**WORLD, **SHORT_STRIPES}, SPARSE)


@pytest.mark.parametrize('angles', [(0.3, 0.0), (-0.2, 0.5), (0.6, -0.4)])
def test_levelling_agrees_with_quaternions(angles):
    rotation, point = from_rpy(*angles, 0.0), (0.3, -0.7, 1.1)
    tilt = Tilt(complex(*rotate(conjugate(rotation), (0, 0, 1))[:2]))
    assert tilt.levelled(point) == pytest.approx(rotate(rotation, point)[:2])
    roll, pitch = angles
    by_euler = (0.02 * math.sin(roll) + 0.05 * math.cos(roll)) / math.cos(pitch)
    assert tilt.heading_change(0.02, 0.05) == pytest.approx(by_euler)


@pytest.mark.long
def test_the_covariances_of_pose_height_tilt_and_the_imus_errors_are_true():
    pose, height, learned = [], [], []
    for seed in range(8):
        drive = Drive('lawn', 55, {**WORLD, **SHORT_STRIPES, 'seed': seed}, SPARSE)
        run, imu = drive.run(), drive.world.sensors[0]
        pose.append(run.errors().between(20).nees().mean())
        height.append(tilt_errors(run, 20))
        found = calibration(run)
        true = {
            **dict(zip(('mount_roll', 'mount_pitch'), imu.mount_error, strict=True)),
            **dict(zip(('gyro_bias_x', 'gyro_bias_y'), imu.roll_pitch_rate_bias, strict=True)),
            **dict(
                zip(('acceleration_bias_x', 'acceleration_bias_y'), imu.force_bias, strict=False)
            ),
        }
        entries = [(found[f'imu.{name}'], value) for name, value in true.items()]
        learned.append([((each['value'] - value) / each['sigma']) ** 2 for each, value in entries])
        assert found['imu.mount_pitch']['sigma'] < 0.006
        assert causes_of(run) == causes_of(run, 'gps') and causes_of(run) in ([], [causes.SILENT])
    assert 1 < np.mean(pose) < 4
    assert all(0.25 < each < 2 for each in np.mean([each.nees for each in height], axis=0))
    assert 0.25 < np.mean(learned) < 2 and np.mean(learned, axis=0).max() < 3
    assert all(np.mean([each.rmse for each in height], axis=0) < (0.06, 0.01, 0.01))


def test_the_antennas_swing_is_allowed_for_also_when_the_output_is_flat(lawn):
    flat, spatial = (lawn.run(node={'two_d_mode': mode}) for mode in (True, False))
    np.testing.assert_allclose(flat.filtered.rows, spatial.filtered.rows)
    assert not len(flat.heights) and flat.errors().between(10).rmse < 0.05
    assert lawn.run(node={'imu.use_tilt': False}).errors().between(10).rmse > 0.08


def test_a_cameras_swing_is_allowed_for():
    drive = Drive('warehouse', 20, {**WORLD, 'terrain.slope': 0.2}, {**SPARSE, **AT_ORIGIN})
    errors, flat = (
        drive.run(node={'imu.use_tilt': on}).errors().between(8) for on in (True, False)
    )
    assert errors.coverage > 0.85 and errors.rmse < 0.6 * flat.rmse


def test_distance_and_height_follow_a_slope_on_wheels_and_imu_alone():
    world = {**WORLD, 'terrain.slope': 0.3, 'terrain.uphill': 0, 'robot.radius_error': 0}
    drive = Drive('outdoor', 18, world, {'sensors': ['imu'], 'two_d_mode': False, **AT_ORIGIN})
    run, robot = drive.run(), drive.world.robot
    assert robot.height > 5 and run.errors().distance.max() < 0.25
    assert run.heights.rows[-1, 0] == pytest.approx(robot.height, abs=0.5)
    assert drive.run(node={'imu.use_tilt': False}).errors().distance.max() > 0.6


def test_tilt_and_height_in_odom_never_jump(lawn):
    rows, pipeline = [], Pipeline(settings_of('lawn'))
    for role, result in play(pipeline, lawn.messages):
        if role == 'drive':
            rows.append(result[1].elevation.in_odom)
            if len(rows) == 300:
                pipeline.reset()
    steps = np.abs(np.diff([(each.height[0], *each.tilt) for each in rows], axis=0))
    assert all(steps.max(axis=0) < (0.02, 0.035, 0.035)) and abs(rows[-1].height[0]) > 0.1


@pytest.mark.parametrize('rates', [True, False])
def test_an_orientation_serves_where_there_is_no_accelerometer(lawn, rates):
    def stripped(imu):
        rate = imu.rate if rates else (0.0, 0.0, imu.rate[2])
        return imu._replace(acceleration=(0.0, 0.0, 0.0), rate=rate)

    run = lawn.run(lawn.changed('imu', stripped))
    errors = tilt_errors(run)
    assert all(errors.rmse[1:] < 0.03) and all(errors.nees < 4) and not warnings(run)


def _held_for_a_second():
    kept = {}
    return lambda imu: kept.setdefault(imu.stamp // SECOND, imu.acceleration)


@pytest.mark.parametrize(
    ('acceleration', 'every', 'cause'),
    [
        (lambda imu: (math.nan,) * 3, 1, causes.NOT_GRAVITY),
        (lambda imu: tuple(each / 9.81 for each in imu.acceleration), 1, causes.GRAVITY_IN_G),
        (lambda imu: imu.acceleration, 50, causes.GRAVITY_TOO_SELDOM),
        (_held_for_a_second(), 1, causes.GRAVITY_TOO_SELDOM),
    ],
    ids=['not finite', 'in g', 'slow', 'a slow copy'],
)
def test_an_imu_without_usable_gravity_gives_the_flat_model_once(acceleration, every, cause):
    def spoilt(imu):
        kept = round(seconds(imu) * 50) % every == 0
        blind = imu._replace(acceleration=acceleration(imu), orientation=(0.0, 0.0, 0.0, 1.0))
        return blind if kept else None

    drive, logged = Drive('outdoor', 14, WORLD, {'sensors': ['imu'], **SPARSE, **AT_ORIGIN}), []
    messages = drive.changed('imu', spoilt)
    run = drive.run(messages, log=logged.append)
    assert len(logged) == 1 and causes_of(run) == [cause]
    assert not current_tilt(run.pipeline.snapshot).up
    flat = drive.run(messages, {'imu.use_tilt': False})
    assert run.filtered.rows[-1, :3] == pytest.approx(flat.filtered.rows[-1, :3], abs=0.1)
    assert not warnings(flat)


@pytest.mark.parametrize(
    ('change', 'cause'),
    [
        ({'acceleration': (0.0, math.inf, 9.8)}, causes.IMPOSSIBLE_FORCE),
        ({'acceleration': (1e9, 0.0, 9.8)}, causes.IMPOSSIBLE_FORCE),
        ({'rate': (math.nan, 0.0, 0.0)}, causes.RATES_NOT_FINITE),
        (
            {'acceleration': (0.0, 9.7, 1.0), 'orientation': from_rpy(1.47, 0, 0)},
            causes.TIPPED_OVER,
        ),
    ],
)
def test_impossible_readings_are_named_and_never_reach_the_state(lawn, change, cause):
    run = lawn.run(lawn.changed('imu', lambda imu: imu._replace(**change), 12.1, 15))
    assert cause in causes_of(run) and np.isfinite(run.heights.rows).all()
    assert np.abs(run.heights.rows[:, 1:3]).max() < 0.35 and run.errors().between(10).misled < 0.05
    assert all(tilt_errors(run, 20).rmse[1:] < 0.03)


def test_an_imu_that_is_turned_against_its_transform_is_named_and_left_out():
    route = {'route.waypoints': '4 0; 0 0', 'route.speed': 1.0}
    drive = Drive('lawn', 30, {**WORLD, **route}, SPARSE)
    run = drive.run(node={'imu.mount.yaw': math.pi})
    assert causes.ACCELEROMETER_TURNED in causes_of(run, 'imu')
    assert not current_tilt(run.pipeline.snapshot).up
    assert wheel_causes.FEELS_CARRIED not in causes_of(run)
    assert wheel_causes.FEELS_OTHER_SPEED not in causes_of(run)


@pytest.mark.parametrize('altitude', [math.nan, 410.0], ids=['missing', 'constant'])
def test_an_altitude_that_is_not_measured_leaves_the_tilt_alone(lawn, altitude):
    run = lawn.run(lawn.changed('gps', lambda fix: fix._replace(altitude=altitude)))
    assert all(tilt_errors(run).nees[1:] < 4) and not warnings(run)


def test_a_lasting_step_of_the_altitude_is_covered_and_then_followed(lawn):
    raised = lawn.changed('gps', lambda fix: fix._replace(altitude=fix.altitude + 3), 10)
    errors = tilt_errors(lawn.run(raised, {'gps.recovery_time': 5.0}), 12)
    assert errors.error[0, 0] < 0.2 < 1 < errors.variance[0, 0]
    assert errors.error[-1, 0] == pytest.approx(3, abs=0.2)


def test_a_datum_without_an_altitude_puts_the_start_at_zero(lawn):
    raised = lawn.changed('gps', lambda fix: fix._replace(altitude=fix.altitude + 410))
    run = lawn.run(raised, {'datum.altitude': None})
    assert run.pipeline.georeference.frame.datum.altitude == pytest.approx(410, abs=0.15)
    assert tilt_errors(run).rmse[0] < 0.15
