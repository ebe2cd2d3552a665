"""Dead reckoning and self-calibration."""

import math

import numpy as np
import pytest

from kf_localization.health import causes
from kf_localization.messages import records
from kf_localization.messages.records import SECOND
from kf_localization.models.spatial import Transform
from kf_localization.motion.turn import SLIP
from kf_localization.offline.replay.run import Run
from kf_localization.offline.replay.simulated import settings_of, simulate
from kf_localization.offline.scoring.track import compare
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.sim.world import START
from support.streams import (
    LIGHT,
    PERFECT_WHEELS,
    RTK,
    Drive,
    calibration,
    counts,
    final_pose,
    largest_odom_step,
    warnings,
)

GYRO_ONLY = {'sensors': ['imu']}


def half_circle(rate, node=None):
    """Drive half a circle of radius 2 m in 4 s on exact wheels."""
    settings = settings_of('outdoor', {'sensors': [], **(node or {})})
    messages = []
    for tick in range(4 * rate + 1):
        stamp, turn = START + tick * SECOND // rate, math.pi * tick / (4 * rate)
        angles = [turn * (2 + side * 0.275) / 0.15 for side in (-1, 1)]
        record = records.Joints(stamp, ('left', 'right'), angles, ())
        if settings.drive.type == 'odometry':
            twist = (math.pi / 2, 0, math.pi / 4)
            record = records.Odometry(stamp, 'odom', 'base_link', Transform(), twist, (0, 0, 0))
        messages.append(('drive', stamp, record))
    return Run(Pipeline(settings)).play(messages)


@pytest.mark.parametrize('kind', ['differential', 'odometry'])
@pytest.mark.parametrize('rate', [1, 10, 1000])
def test_arcs_are_exact_at_any_rate(rate, kind):
    run = half_circle(rate, {'drive.type': kind})
    assert final_pose(run)[:2] == pytest.approx((0, 4), abs=1e-7)
    assert len(run.filtered) == 4 * rate + 1


def test_covariance_does_not_depend_on_the_tick_rate():
    slow, fast = (half_circle(rate).filtered.rows[-1, 3:] for rate in (20, 500))
    np.testing.assert_allclose(slow, fast, rtol=0.01)
    assert slow[0] > 0.01


def test_output_cap_loses_no_motion():
    capped = half_circle(1000, {'max_output_rate': 25})
    assert len(capped.filtered) == 101
    assert final_pose(capped)[:2] == pytest.approx((0, 4), abs=1e-7)


def test_mecanum_wheels_alone_follow_the_truth():
    drive = Drive('warehouse', 30, PERFECT_WHEELS)
    settings = settings_of('outdoor', {'sensors': []})
    settings.drive = settings_of('warehouse').drive
    run = Run(Pipeline(settings)).play(
        m for m in drive.messages if m[0] not in ('imu', 'landmarks')
    )
    assert run.errors().distance.max() < 0.005


def test_twist_and_its_covariance_match_the_truth():
    drive, estimates = Drive(seconds=40, world=RTK), {}
    Run(Pipeline(settings_of('outdoor'))).play(drive.messages, estimates.__setitem__)
    truths = [record for role, _, record in drive.messages if role == '/truth'][100:]
    errors = np.array([np.subtract(estimates[t.stamp].twist, t.twist) for t in truths])
    variances = np.array([estimates[t.stamp].twist_variance for t in truths])
    normalised = (errors**2 / variances).mean(axis=0)
    assert 0.3 < normalised[0] < 2
    assert 0.3 < normalised[2] < 2


def test_at_a_standstill_the_pose_holds_and_the_bias_is_learned():
    drive = Drive(
        seconds=20, world={'route.wait': 99, 'imu.noise': 2e-3, 'seed': 2}, node=GYRO_ONLY
    )
    run = drive.run()
    assert not run.filtered.rows[:, :3].any()
    bias = calibration(run)['imu.gyro_bias']
    assert bias['sigma'] < 1e-3 < abs(bias['value'])
    assert bias['value'] == pytest.approx(drive.world.sensors[0].bias, abs=3 * bias['sigma'])


def test_a_robot_turned_by_hand_follows_its_gyro():
    drive = Drive(seconds=12, world={'route.wait': 99}, node=GYRO_ONLY)
    run = drive.run(drive.changed('imu', lambda m: m._replace(rate=(0, 0, m.rate[2] + 0.5)), 5, 7))
    assert final_pose(run)[2] == pytest.approx(1.0, abs=0.02)


@pytest.mark.parametrize('factor', [1.0, 2.0])
@pytest.mark.long
def test_geometry_is_learned_with_its_uncertainty(factor):
    drive = Drive(seconds=90, world={**RTK, 'robot.track_factor': factor, 'seed': 4})
    run, robot = drive.run(), drive.world.robot
    truth = {
        'wheel_radius': np.mean(robot.radii),
        'wheel_separation': robot.separation,
        'imbalance': robot.radii[1] / robot.radii[0] - 1,
    }
    for name, bound in (('wheel_radius', 5e-4), ('wheel_separation', 0.02), ('imbalance', 0.003)):
        entry = calibration(run)[name]
        assert entry['sigma'] < bound
        assert entry['value'] == pytest.approx(truth[name], abs=3 * entry['sigma'])
    assert not warnings(run)


def test_mecanum_side_scale_is_learned():
    drive = Drive('warehouse', 40, {'robot.side_error': 0.1, 'seed': 2})
    assert abs(drive.world.robot.side_scale - 1) > 0.04
    learned = calibration(drive.run())['side_scale']['value']
    assert learned == pytest.approx(drive.world.robot.side_scale, abs=0.02)


@pytest.mark.long
def test_calibration_can_be_turned_off_and_is_bounded():
    drive = Drive(seconds=40, world=RTK)
    held = calibration(drive.run(node={'calibration.wheel_scale': False}))
    assert held['wheel_radius'] == {'value': 0.15, 'sigma': 0.0}
    assert held['imbalance']['sigma'] > 0
    none = calibration(drive.run(node={'calibration.enabled': False}))
    assert not any(entry['sigma'] for entry in none.values())
    run = drive.run(node={'drive.wheel_radius': 0.012, 'calibration.wheel_scale_sigma': 0.5})
    assert calibration(run)['wheel_scale']['value'] <= 10
    notices = [notice for _, notice in run.pipeline.health.notices]
    at_bound = [
        each.facts['state'] for each in notices if each.cause == causes.CALIBRATION_AT_BOUND
    ]
    assert 'wheel_scale' in at_bound


@pytest.mark.long
def test_long_straights_on_wheels_and_gyro_do_not_walk_the_calibration():
    world = {
        'route.type': 'random',
        'route.size': 150,
        'wheels.rate': 20,
        'imu.rate': 20,
        'gps.rate': 0,
    }
    drive = Drive(seconds=900, world=world, node={**GYRO_ONLY, 'max_output_rate': 1})
    found, robot = calibration(drive.run()), drive.world.robot
    assert (
        found['wheel_scale']['value'] == found['gyro_scale']['value'] == pytest.approx(1, abs=1e-9)
    )
    ratio = found['wheel_separation']['value'] / found['wheel_radius']['value']
    assert ratio == pytest.approx(robot.separation / np.mean(robot.radii), rel=0.04)


def test_slip_is_noticed_widens_the_noise_and_spares_the_calibration():
    slipping, gripping = (
        Drive(seconds=33, world={'robot.slip_period': period}, node=GYRO_ONLY).run()
        for period in (30, 0)
    )
    assert counts(slipping, 'drive').rejected[SLIP] > 15 > counts(gripping, 'drive').rejected[SLIP]
    assert abs(slipping.errors().error[-1, 2] - gripping.errors().error[-1, 2]) < 0.01
    assert (
        slipping.filtered.rows[-1, [3, 6]].sum() > gripping.filtered.rows[-1, [3, 6]].sum() + 0.1
    )
    for name in ('imbalance', 'imu.gyro_bias'):
        ours, theirs = calibration(slipping)[name], calibration(gripping)[name]
        assert ours['value'] == pytest.approx(theirs['value'], abs=theirs['sigma'])


def test_mecanum_wheels_show_their_own_slip():
    drive = Drive('warehouse', 22, {'robot.slip_period': 20, 'robot.slip_ratio': 2, 'imu.rate': 0})
    run = drive.run()
    assert counts(run, 'drive').rejected[SLIP] > 5
    slip = run.errors().between(18, 21)
    assert slip.distance.max() < 0.3 and slip.coverage > 0.7


@pytest.mark.long
def test_local_odometry_never_jumps_and_has_a_true_covariance_of_its_own():
    runs = [Drive(seconds=60, world={'seed': seed}).run() for seed in range(6)]
    for run in runs:
        distance, turn = largest_odom_step(run)
        assert distance < 0.035 and turn < 0.025
        assert np.hypot(*np.diff(run.filtered.rows[:, :2], axis=0).T).max() > 0.1
    assert (
        1 < np.mean([compare(run.local, run.truth).between(10).nees().mean() for run in runs]) < 6
    )


def test_two_gyros_share_the_work():
    drive = Drive(seconds=30, node=GYRO_ONLY)
    messages = []
    for role, arrival, record in drive.messages:
        messages.append((role, arrival, record))
        if role == 'imu':
            messages.append(
                ('spare', arrival, record._replace(rate=(0, 0, record.rate[2] + 0.02)))
            )
    run = drive.run(messages, {'sensors': ['imu', 'spare'], 'spare.type': 'imu'})
    found = calibration(run)
    difference = found['spare.gyro_bias']['value'] - found['imu.gyro_bias']['value']
    assert difference == pytest.approx(0.02, abs=5e-4)
    assert final_pose(run) == pytest.approx(final_pose(drive.run()), abs=0.1)


def test_heading_is_used_only_when_asked_and_steers_odom_smoothly():
    drive = Drive(
        seconds=10,
        world={'route.start_yaw': 2, 'route.wait': 99, 'imu.heading_offset': 0},
        node=GYRO_ONLY,
    )
    assert final_pose(drive.run())[2] == 0
    run = drive.run(node={'imu.use_heading': True})
    assert final_pose(run)[2] == pytest.approx(2, abs=0.05)
    assert run.local.rows[-1, 2] == pytest.approx(final_pose(run)[2], abs=0.01)
    assert largest_odom_step(run)[1] < 0.011


@pytest.mark.parametrize(
    ('scenario', 'seconds'), [('outdoor', 100), ('warehouse', 25), ('mapping', 60)]
)
@pytest.mark.long
def test_covariance_is_consistent_over_seeds(scenario, seconds):
    runs = (
        simulate(scenario, seconds, {**LIGHT, 'seed': s}, {'max_output_rate': 10})
        for s in range(10)
    )
    nees = [run.errors().between(5).nees().mean() for run in runs]
    assert 2 < np.mean(nees) < 4
    assert max(nees) < 15


@pytest.mark.parametrize(
    ('topic', 'frame', 'x'),
    [('/initialpose', 'map', 0), ('/initialpose', 'odom', 5), ('/set_pose', 'map', 5)],
)
def test_without_a_map_frame_a_pose_meant_for_amcl_leaves_odom_alone(topic, frame, x):
    drive = Drive(seconds=2, node=GYRO_ONLY)
    pose = (topic, drive.messages[100][1], records.StampedPose(0, frame, Transform((5, 0, 0))))
    run = drive.run([*drive.messages[:100], pose, *drive.messages[100:]])
    assert run.local.rows[-1, 0] == final_pose(run)[0] == x
