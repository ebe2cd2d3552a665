"""Wheels that send nothing: at rest, in motion, or ever."""

import math

import numpy as np
import pytest

from kf_localization.common.errors import InputError
from kf_localization.health import causes
from kf_localization.messages.records import SECOND
from kf_localization.models.planar import wrap
from kf_localization.offline.replay.feed import play
from kf_localization.offline.replay.simulated import settings_of
from kf_localization.offline.scoring.track import compare
from kf_localization.pipeline.checkup import Bridging
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.ros.diagnostics import diagnostics
from kf_localization.sim.world import START
from support.streams import (
    AT_ORIGIN,
    CLEAN_GPS,
    LIGHT,
    RTK,
    Drive,
    calibration,
    causes_of,
    facts_of,
    final_pose,
    largest_odom_step,
    warnings,
)

WORLD = {**LIGHT, 'route.waypoints': '9 0; 9 6; 0 6; 0 0'}
IMU_ONLY = {'sensors': ['imu'], **AT_ORIGIN}
NO_WHEELS = {'drive.type': 'none'}
QUIET = {**WORLD, 'wheels.silent_at_rest': True}


def outage(start, duration):
    return {**WORLD, 'wheels.outage_start': start, 'wheels.outage_duration': duration}


def stop_and_go(time, pose):
    return (0.6, 0.0, 0.2) if 4 < time < 10 or time > 40 else (0.0, 0.0, 0.0)


def assert_steady(run):
    assert np.diff(run.filtered.stamps).min() > 0 and np.diff(run.times).max() < 0.25
    assert max(largest_odom_step(run)) < 0.25


def until(messages, seconds):
    """Cut a bag off, but let its clock run to the end."""
    end = START + seconds * SECOND
    return [*(each for each in messages if each[1] < end), ('/static', end, [])]


def levels(run):
    statuses = diagnostics(run.pipeline, 'node', 0)['status']
    return {each['name'].removeprefix('node: '): each['level'][0] for each in statuses}


def test_a_driver_that_is_silent_at_rest_gets_output_a_held_pose_and_a_learned_bias():
    drive = Drive(seconds=45, world={**QUIET, 'imu.bias': 0.02}, node=IMU_ONLY, steer=stop_and_go)
    run = drive.run()
    assert_steady(run)
    times, rows = np.array(run.times), run.filtered.rows
    resting = (times > 15) & (times < 39)
    assert resting.sum() == pytest.approx(24 * 20, abs=2)
    assert np.ptp(rows[resting, :3], axis=0).max() < 1e-3
    assert run.errors().coverage > 0.9 and not warnings(run)
    bias = calibration(run)['imu.gyro_bias']['value']
    assert bias == pytest.approx(drive.world.sensors[0].bias, abs=5e-4)


def test_the_pose_goes_on_while_wheels_and_imu_stall_together():
    drive = Drive(seconds=20, node=IMU_ONLY, steer=lambda time, _: (1, 0, 0.4 * (time > 3)))
    run = drive.run()
    pipeline, (_, last) = run.pipeline, run.pipeline.latest
    stalled_at = drive.messages[-1][1]
    beats = [pipeline.beat(stalled_at + step * SECOND // 50) for step in range(1, 40)]
    estimates = [beat[1] for beat in beats if beat]
    assert len(estimates) > 10
    for estimate in estimates:
        waited = estimate.time - last.time
        assert math.dist(estimate.pose[:2], last.pose[:2]) == pytest.approx(waited, rel=0.1)
        assert wrap(estimate.pose[2] - last.pose[2]) == pytest.approx(0.4 * waited, rel=0.1)
    assert estimates[-1].covariance.yaw > last.covariance.yaw + 0.01


def test_it_starts_on_the_imu_before_the_wheels_have_ever_spoken():
    drive = Drive(seconds=9, world=QUIET, node=IMU_ONLY, steer=stop_and_go)
    run = drive.run(drive.changed('drive', lambda _: None, 0, 3))
    assert run.filtered.stamps[0] - START < 1.7 * SECOND and not run.pipeline.restarts
    assert_steady(run)
    assert run.errors().distance.max() < 0.2


def test_wheels_that_turn_out_to_have_another_clock_start_it_over():
    drive = Drive(seconds=8, world=WORLD, node=IMU_ONLY)
    behind = drive.changed('drive', lambda m: m._replace(stamp=m.stamp - 100 * SECOND))
    run = drive.run([m for m in behind if m[0] != 'drive' or m[1] > START + 2.5 * SECOND])
    assert run.pipeline.restarts == 1 and final_pose(run)[0] > 4


@pytest.mark.parametrize('rate', [0, 5])
def test_the_rate_in_silence_is_a_parameter(rate):
    world = {**QUIET, 'route.wait': 99}
    drive = Drive(seconds=8, world=world, node={'sensors': [], 'silent_output_rate': rate})
    run = drive.run(until(drive.messages, 8))
    assert sum(time > 2 for time in run.times) == pytest.approx(6 * rate, abs=1)


def test_a_driver_that_used_to_report_at_rest_is_missed():
    run = Drive(seconds=10, world={**outage(5, 99), 'route.wait': 99}, node=IMU_ONLY).run()
    assert facts_of(run, causes.SILENT, 'drive')['effect'].endswith(Bridging.HOLDING.value)
    assert run.times[-1] > 9.8
    assert levels(run)['drive'] == 1


def test_counts_that_show_a_drive_during_a_supposed_rest_are_used_without_a_jump():
    def sneak(time, pose):
        return (0.4, 0.0, 0.0) if 5 < time < 8 else (0.0, 0.0, 0.0)

    drive = Drive(seconds=16, world=outage(3, 8), node={'sensors': [], **AT_ORIGIN}, steer=sneak)
    run = drive.run()
    assert final_pose(run)[0] == pytest.approx(1.2, abs=0.1)
    assert_steady(run)
    assert run.errors().between(11.1).misled == 0


@pytest.mark.parametrize(
    ('scenario', 'world', 'node', 'limit'),
    [
        ('outdoor', RTK, {}, 0.3),
        ('outdoor', RTK, {'sensors': ['gps']}, 1.5),
        ('outdoor', CLEAN_GPS, {}, 3.0),
        ('warehouse', {}, {}, 0.3),
    ],
    ids=['rtk', 'rtk and no imu', 'plain gps', 'landmarks'],
)
def test_other_sensors_carry_a_moving_robot(scenario, world, node, limit):
    route = {'route.waypoints': '3 0; 3 3; 0 3; 0 0'} if scenario == 'warehouse' else {}
    run = Drive(scenario, 32, {**world, **outage(15, 12), **route}, node).run()
    errors = compare(run.filtered, run.truth).between(12)
    assert_steady(run)
    assert errors.distance.max() < limit and errors.misled < 0.02
    assert causes_of(run) == [causes.SILENT]
    assert facts_of(run, causes.SILENT)['effect'].endswith(Bridging.COASTING.value)


@pytest.mark.parametrize('seed', [1, 2])
def test_the_imu_alone_bridges_a_gap_and_the_counts_count_once(seed):
    drive = Drive(seconds=28, world={**outage(15, 6), 'seed': seed}, node=IMU_ONLY)
    run, heard = drive.run(), Drive(seconds=28, world={**WORLD, 'seed': seed}, node=IMU_ONLY).run()
    assert_steady(run)
    assert run.errors().between(5).coverage > 0.95
    assert math.dist(final_pose(run)[:2], final_pose(heard)[:2]) < 0.25
    ours, theirs = (np.interp(20.9, each.times, each.filtered.rows[:, 3]) for each in (run, heard))
    assert ours > theirs


@pytest.mark.parametrize('delay', [0.4, 3.0])
def test_wheel_messages_that_come_in_a_late_burst_lose_nothing(delay):
    drive = Drive(seconds=20, world=WORLD, node=IMU_ONLY)
    start, end = START + 10 * SECOND, START + round((10 + delay) * SECOND)
    held = [(r, end if r == 'drive' and start < a < end else a, m) for r, a, m in drive.messages]
    run = drive.run(sorted(held, key=lambda message: message[1]))
    assert_steady(run)
    assert final_pose(run) == pytest.approx(final_pose(drive.run()), abs=0.05 * delay)


@pytest.mark.parametrize(
    'node', [{'sensors': []}, {'sensors': ['imu'], 'imu.use_tilt': False}], ids=['wheels', 'gyro']
)
def test_with_nothing_to_follow_a_moving_robot_the_output_stops_with_an_error(node):
    straight = {**outage(8, 6), 'route.waypoints': '99 0'}
    drive = Drive(seconds=16, world=straight, node={**node, **AT_ORIGIN})
    cut = drive.run(until(drive.messages, 10))
    assert 7.9 < cut.times[-1] < 10 and levels(cut)['filter'] == levels(cut)['drive'] == 2
    run = drive.run()
    assert facts_of(run, causes.SILENT_WHILE_MOVING)['effect'].endswith(Bridging.SUSPENDED.value)
    assert levels(run)['filter'] == 0
    assert final_pose(run)[0] == pytest.approx(drive.world.robot.pose[0], abs=1.0)
    assert run.errors().between(14.5).misled == 0


def test_the_output_stops_when_the_other_sensors_fall_silent_too():
    ends = {f'{name}.outage_start': 13 for name in ('gps', 'imu')}
    ends.update({f'{name}.outage_duration': 99 for name in ('gps', 'imu')})
    drive = Drive(seconds=18, world={**RTK, **outage(10, 99), **ends})
    run = drive.run(until(drive.messages, 18))
    assert 12.9 < run.times[-1] < 15 and run.pipeline.is_suspended


def test_a_gentle_start_in_silence_is_noticed():
    def creep(time, pose):
        return min(max(0.05 * (time - 8), 0.0), 0.5), 0.0, 0.0

    errors = Drive(seconds=22, world=outage(5, 99), node=IMU_ONLY, steer=creep).run().errors()
    assert errors.between(12).misled == 0


def test_a_frozen_accelerometer_confirms_nothing():
    drive = Drive(seconds=16, world=outage(10, 99), node=IMU_ONLY)
    run = drive.run(drive.changed('imu', lambda m: m._replace(acceleration=(0.0, 0.0, 9.8)), 9))
    assert 10 < run.times[-1] < 12


def test_a_reset_in_silence_does_not_count_the_gap_again():
    drive = Drive(seconds=18, world={**RTK, **outage(10, 5), 'route.waypoints': '99 0'})
    pipeline, estimates = Pipeline(settings_of('outdoor')), []
    for role, result in play(pipeline, drive.messages):
        if role == 'drive':
            estimates.append(result[1])
            if estimates[-2:][0].time < 14 <= result[1].time:
                pipeline.reset()
    assert estimates[-1].odom_pose[0] == pytest.approx(drive.world.robot.pose[0], abs=1.0)


@pytest.mark.parametrize(('wait', 'pause'), [(99, 7200), (3, 80)], ids=['at rest', 'moving'])
def test_a_long_pause_in_a_bag_is_no_step_back(wait, pause):
    drive = Drive(seconds=10, world={**WORLD, 'route.wait': wait}, node=IMU_ONLY)
    late = START + 6 * SECOND
    run = drive.run(
        [
            (role, at, m)
            if at < late
            else (role, at + pause * SECOND, m._replace(stamp=m.stamp + pause * SECOND))
            for role, at, m in drive.messages
            if role != 'drive' or not late <= at < late + SECOND // 4
        ]
    )
    assert not run.pipeline.timebase.has_stepped and not run.pipeline.restarts
    assert run.filtered.stamps[-1] > START + (pause + 9) * SECOND


def test_travel_in_a_pause_of_over_a_minute_is_not_taken_for_a_clock_being_set():
    drive = Drive(seconds=85, world={**LIGHT, 'route.waypoints': '200 0'}, node=IMU_ONLY)
    run = drive.run([m for m in drive.messages if not 10 < (m[1] - START) / SECOND < 80])
    errors = run.errors().between(81)
    assert errors.misled == 0 and run.filtered.rows[-1, 0] > 0.7 * drive.world.robot.pose[0]
    assert facts_of(run, causes.RECORDING_PAUSED)['pause'] == pytest.approx(70, abs=0.5)


def test_a_paused_bag_on_the_wall_clock_does_not_run_ahead():
    drive = Drive(seconds=8, world={**WORLD, 'route.wait': 99}, node=IMU_ONLY)
    played = [
        (role, arrival + (1000 + 30 * (arrival > START + 4 * SECOND)) * SECOND, record)
        for role, arrival, record in drive.messages
    ]
    assert drive.run(played).times == drive.run().times


def reversing(time, pose):
    return -0.8, 0.0, 0.4 * math.sin(time / 3)


@pytest.mark.parametrize(
    ('world', 'node', 'steer', 'start', 'limit'),
    [
        (RTK, {}, None, 0, 0.2),
        (RTK, {}, None, 5, 0.2),
        (RTK, {}, reversing, 5, 0.2),
        (CLEAN_GPS, {}, None, 0, 3.0),
        ({**RTK, 'route.waypoints': '99 0'}, {'sensors': ['gps']}, None, 0, 0.5),
    ],
    ids=['from rest', 'on the move', 'reversing', 'plain gps', 'no imu'],
)
def test_without_wheels_the_heading_is_found_from_motion(world, node, steer, start, limit):
    turned = {**WORLD, 'route.start_yaw': 2.0, **world}
    drive = Drive(seconds=35, world=turned, node={**NO_WHEELS, **node}, steer=steer)
    heard = [m for m in drive.messages if m[0] == '/static' or m[1] >= START + start * SECOND]
    run = drive.run([(role, max(at, START + start * SECOND), m) for role, at, m in heard])
    errors = compare(run.filtered, run.truth).between(20)
    assert_steady(run)
    assert errors.distance.max() < limit and errors.coverage > 0.85 and not warnings(run)
    assert np.abs(errors.error[:, 2]).max() < 0.2


def test_without_wheels_a_holonomic_robot_is_followed_among_landmarks():
    node = {**NO_WHEELS, 'drive.holonomic': True}
    errors = Drive('warehouse', 20, {'imu.rate': 50}, node).run().errors().between(3)
    assert errors.rmse < 0.15 and errors.coverage > 0.85


def test_no_wheels_needs_a_sensor_and_a_rate():
    for changes, words in (
        ({'sensors': []}, 'one sensor'),
        ({'silent_output_rate': 0}, 'not be 0'),
    ):
        with pytest.raises(InputError, match=words):
            settings_of('outdoor', {**NO_WHEELS, **changes})
    assert 'stops some seconds' in settings_of('outdoor', {**NO_WHEELS, **IMU_ONLY}).doubts[-1]


def test_with_no_gyro_a_short_gap_does_not_turn_the_heading_round():
    def back_up(time, pose):
        return (-0.4 if 10 < time < 12 else 0.5 * (time > 1)), 0.0, 0.0

    world = {**RTK, **outage(10, 1.5), 'gps.x': 0, 'gps.y': 0}
    run = Drive(seconds=13, world=world, node={'sensors': ['gps']}, steer=back_up).run()
    errors = compare(run.filtered, run.truth).between(8)
    assert np.abs(errors.error[:, 2]).max() < math.pi / 4


def test_with_no_gyro_a_robot_that_turns_round_in_a_long_gap_is_taken_to_drive_forward():
    def there_and_back(time, pose):
        return (0.0, 0.0, math.pi / 2) if 8 < time < 10 else (0.5 * (time > 1), 0.0, 0.0)

    world = {**RTK, **outage(7, 99), 'gps.x': 0, 'gps.y': 0}
    run = Drive(seconds=16, world=world, node={'sensors': ['gps']}, steer=there_and_back).run()
    assert np.abs(compare(run.filtered, run.truth).between(14).error[:, 2]).max() < 0.7


def bend(time, pose):
    return (0.8, 0.0, 0.3) if time > 1 else (0.0, 0.0, 0.0)


def test_after_a_gap_odom_keeps_its_own_yaw_variance():
    def local_yaw_variance(world):
        run = Drive(
            seconds=22, world={**RTK, **world}, node={'sensors': ['gps']}, steer=bend
        ).run()
        return run.pipeline.snapshot.pose_covariances()[1][-1]

    assert local_yaw_variance(outage(19, 2)) == pytest.approx(local_yaw_variance(WORLD), rel=0.3)


def test_odom_takes_the_turn_of_a_gap_before_the_pose_is_found():
    def local_yaw(world):
        run = Drive(
            seconds=6,
            world={**CLEAN_GPS, 'gps.wander': 5, 'gps.noise': 3, **world},
            node={'sensors': ['gps']},
            steer=bend,
        ).run()
        assert not run.pipeline.snapshot.located
        return run.pipeline.snapshot.odom_pose[2]

    assert local_yaw(outage(2, 2)) == pytest.approx(local_yaw(WORLD), abs=0.05)
