"""GPS."""

import math
from itertools import zip_longest

import numpy as np
import pytest

from kf_localization.health import causes
from kf_localization.messages.records import SECOND
from kf_localization.models.geodesy import Datum, LocalFrame
from support.streams import (
    AT_ORIGIN,
    CLEAN_GPS,
    LIGHT,
    RTK,
    Drive,
    causes_of,
    counts,
    facts_of,
    final_pose,
    largest_odom_step,
    seconds,
    shifted_fix,
    warnings,
)

NO_DATUM = {'datum.latitude': None, 'datum.longitude': None}
MECANUM = {
    'drive.type': 'mecanum',
    'drive.left_wheel_names': ['front_left', 'rear_left'],
    'drive.right_wheel_names': ['front_right', 'rear_right'],
    'drive.wheelbase': 0.4,
}


@pytest.fixture(scope='module')
def field():
    return Drive(seconds=60, world={**CLEAN_GPS, **LIGHT})


@pytest.mark.long
@pytest.mark.parametrize(
    'twist', [(1, 0, 0), (-1, 0, 0), (0, 1, 0)], ids=['ahead', 'back', 'side']
)
@pytest.mark.parametrize('yaw', [-2.0, 0.8, 3.1])
def test_heading_comes_from_motion(twist, yaw):
    world = {**CLEAN_GPS, 'route.start_yaw': yaw, 'robot.drive': 'mecanum', 'seed': int(10 + yaw)}
    steer = lambda time, _: twist if time > 3 else (0, 0, 0)  # noqa: E731
    run = Drive(seconds=23, world=world, node=MECANUM, steer=steer).run()
    assert run.filtered.rows[140, 8] > 3  # Standing, it says that yaw is unknown.
    assert abs(run.errors().error[-1, 2]) < math.radians(10)


def test_a_turn_on_the_spot_does_not_move_the_estimate():
    world = {**RTK, 'gps.x': -0.8, 'route.start_yaw': 1}
    run = Drive(seconds=20, world=world, steer=lambda time, _: (0, 0, 0.8 * (time > 2))).run()
    assert np.abs(run.filtered.rows[300:, :2]).max() < 0.1
    assert abs(run.errors().error[-1, 2]) < 0.06


@pytest.mark.parametrize(('wander', 'noise'), [(0.02, 0.006), (10, 3), (0, 1)])
@pytest.mark.long
def test_covariance_holds_from_rtk_to_ten_metres_and_for_white_noise(wander, noise):
    world = {
        **CLEAN_GPS,
        'gps.wander': wander,
        'gps.noise': noise,
        **LIGHT,
        'route.waypoints': '150 0; 0 50',
    }
    runs = [Drive(seconds=110, world={**world, 'seed': seed}).run() for seed in range(3)]
    assert np.mean([run.errors().coverage for run in runs]) > 0.85
    assert (
        np.mean([run.errors().rmse for run in runs]) < 1.8 * math.hypot(wander, noise / 2) + 0.02
    )
    assert not any(map(warnings, runs))


@pytest.mark.long
def test_receiver_that_changes_between_rtk_and_plain():
    rtk, plain = (Drive(seconds=90, world=w) for w in (RTK, {**CLEAN_GPS, 'gps.wander': 3}))
    fixes = {record.stamp: record for role, _, record in plain.messages if role == 'gps'}
    run = rtk.run(rtk.changed('gps', lambda fix: fixes[fix.stamp], 30, 60))
    errors = run.errors()
    assert errors.between(30, 60).distance.max() < 0.7
    assert errors.between(61).distance.max() < 0.1
    assert errors.coverage > 0.85 and counts(run, 'gps').rejected['outlier'] < 0.01 * len(fixes)


def test_receiver_that_understates_its_error_is_named_and_still_used(field):
    run = field.run(field.changed('gps', lambda fix: fix._replace(covariance=(0.005, 0, 0.005))))
    assert causes.FIXES_SCATTER in causes_of(run, 'gps')
    assert run.errors().rmse < 2.5


def test_outliers_are_gated():
    run = Drive(seconds=60, world={**RTK, 'gps.outliers': 0.1}).run()
    assert counts(run, 'gps').rejected['outlier'] > 15
    assert run.errors().distance.max() < 0.15


@pytest.mark.long
@pytest.mark.parametrize('outage', [0, 20])
def test_a_burst_of_false_fixes_does_not_capture_the_filter(outage):
    drive = Drive(
        seconds=70, world={**CLEAN_GPS, 'gps.outage_start': 30, 'gps.outage_duration': outage}
    )
    run = drive.run(drive.changed('gps', lambda fix: shifted_fix(fix, 15, 10), 50, 55))
    assert run.errors().distance.max() < drive.run().errors().distance.max() + 0.3


def test_false_fixes_that_pass_the_gate_after_an_outage_are_undone():
    drive = Drive(seconds=100, world={**RTK, 'gps.outage_start': 20, 'gps.outage_duration': 70})
    run = drive.run(drive.changed('gps', lambda fix: shifted_fix(fix, 0.3, 0.3), 90, 93))
    assert run.errors().between(91, 93).distance.max() > 0.3
    assert run.errors().between(96.5).distance.max() < 0.1


def test_a_wrong_start_pose_is_recovered_from_without_moving_odom(field):
    run = field.run(node={'initial_pose.x': 40, 'initial_pose.y': 0, 'initial_pose.yaw': 2.5})
    assert run.errors().between(15).distance.max() < 3
    assert causes.POSE_MOVED in causes_of(run, 'gps')
    assert largest_odom_step(run)[0] < 0.07  # At 25 Hz.


@pytest.mark.long
@pytest.mark.parametrize(
    'bad',
    [
        {'status': -1},
        {'status': -2},
        {'latitude': 0.0, 'longitude': 0.0},
        {'latitude': math.nan},
        {'latitude': 95.0},
        {'longitude': math.inf},
    ],
    ids=str,
)
def test_what_is_no_fix_is_never_fused_nor_the_datum(field, bad):
    spoilt = field.changed('gps', lambda fix: shifted_fix(fix, 900, 0)._replace(**bad), 0, 8)
    run, without = (
        field.run(m, NO_DATUM) for m in (spoilt, field.changed('gps', lambda _: None, 0, 8))
    )
    assert run.pipeline.georeference.frame.datum == without.pipeline.georeference.frame.datum
    assert final_pose(run) == pytest.approx(final_pose(without))
    assert causes_of(run, 'gps')


def test_unknown_status_is_named_and_can_be_accepted(field):
    messages = field.changed('gps', lambda fix: fix._replace(status=-2))
    assert causes.STATUS_UNKNOWN in causes_of(field.run(messages), 'gps')
    accepted = field.run(messages, {'gps.accept_unknown_status': True})
    assert final_pose(accepted) == pytest.approx(final_pose(field.run()))


def test_a_first_fix_far_off_is_neither_datum_nor_position(field):
    messages = field.changed('gps', lambda fix: shifted_fix(fix, 200, 0), 0, 0.2)
    datum = field.run(messages, NO_DATUM).pipeline.georeference.frame.datum
    assert math.hypot(*LocalFrame(Datum(48, 11, 0)).to_local(*datum[:2])) < 4
    assert np.abs(field.run(messages).filtered.rows[:75, :2]).max() < 4


def test_an_automatic_datum_keeps_a_given_start_pose(field):
    run = field.run(node={**NO_DATUM, **AT_ORIGIN, 'initial_pose.x': 100})
    assert final_pose(run)[0] - run.truth.rows[-1, 0] == pytest.approx(100, abs=3)
    assert not warnings(run)


def test_a_wrong_datum_is_named(field):
    run = field.run(node={'datum.latitude': -48, 'datum.longitude': -169})
    assert causes.FAR_FROM_THE_DATUM in causes_of(run, 'gps')


@pytest.mark.long
@pytest.mark.parametrize('junk', [0.0, -1.0, math.nan, 1e308, math.inf])
def test_unusable_covariances_give_the_configured_noise(field, junk):
    spoilt = {'covariance': (junk,) * 3, 'altitude_variance': junk}
    run = field.run(field.changed('gps', lambda fix: fix._replace(**spoilt)))
    configured = field.run(node={'gps.use_message_covariance': False})
    np.testing.assert_array_equal(run.filtered.rows, configured.filtered.rows)


@pytest.mark.parametrize('place', [(48, 11.9999), (-0.0001, 30), (-17, 179.9999), (89.9, 0)])
def test_routes_across_zone_borders_the_equator_and_the_antimeridian(place):
    world = {**RTK, 'gps.latitude': place[0], 'gps.longitude': place[1]}
    run = Drive(
        seconds=40, world=world, node={'datum.latitude': place[0], 'datum.longitude': place[1]}
    ).run()
    assert run.errors().rmse < 0.06


@pytest.mark.long
def test_time_offset_corrects_a_sensor_clock(field):
    clean = final_pose(field.run())
    for shift in (0.7, -0.8, 3600, -3600):
        messages = field.changed(
            'gps', lambda m, s=shift: m._replace(stamp=m.stamp + round(s * SECOND))
        )
        run = field.run(messages)
        if shift == -0.8:  # Stamps that are a little behind may be a slow link's, and right.
            delay = facts_of(run, causes.MESSAGES_ARE_LATE, 'gps')['size']
            assert delay == pytest.approx(0.95, abs=0.005)
        else:
            advised = facts_of(run, causes.CLOCK_DIFFERS, 'gps')['offset']
            assert advised == pytest.approx(0.15 - shift, abs=0.005)
        assert run.errors().rmse < 3
        corrected = field.run(messages, {'gps.time_offset': -shift})
        assert final_pose(corrected) == pytest.approx(clean)
        assert not warnings(corrected)


def test_a_sensor_that_stops_or_never_starts_is_named(field):
    stopped = field.run(field.changed('gps', lambda fix: fix if seconds(fix) < 30 else None))
    assert facts_of(stopped, causes.SILENT, 'gps')['topic'] == 'gps/fix'
    assert stopped.errors().rmse < 3
    absent = field.run(field.changed('imu', lambda _: None))
    assert facts_of(absent, causes.NEVER_HEARD, 'imu')['topic'] == 'imu/data'
    assert absent.errors().rmse < 3


def test_fixes_slower_than_the_timeout_still_recover_the_pose():
    drive = Drive(seconds=80, world={**CLEAN_GPS, 'gps.rate': 0.16, 'route.waypoints': '99 0'})
    assert (
        drive.run(node={**AT_ORIGIN, 'initial_pose.yaw': 2}).errors().between(60).distance.max()
        < 5
    )


def test_a_stalled_node_that_reads_its_queues_in_turn_keeps_the_stamps(field):
    start = field.messages[0][1] + 20 * SECOND
    stalled = [m for m in field.messages if start <= m[1] < start + 0.9 * SECOND]
    queues = [[m for m in stalled if m[0] == role] for role in ('drive', 'gps', 'imu', '/truth')]
    drained = [
        (m[0], start + 9 * SECOND // 10, m[2]) for turn in zip_longest(*queues) for m in turn if m
    ]
    index = field.messages.index(stalled[0])
    messages = field.messages[:index] + drained + field.messages[index + len(stalled) :]
    run = field.run(messages, {'silent_output_rate': 0})  # A stalled node has no beats either.
    assert final_pose(run) == pytest.approx(final_pose(field.run())) and not warnings(run)
