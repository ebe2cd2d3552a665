"""What real wheel and IMU drivers send. Each spoilt stream is held against the clean one."""

import math

import numpy as np
import pytest

from kf_localization.messages.records import SECOND, FrameLink, Joints
from kf_localization.models import spatial
from kf_localization.sim.world import START
from support.streams import (
    PERFECT_WHEELS,
    Drive,
    counts,
    final_pose,
    largest_odom_step,
    seconds,
    warnings,
)

NAN = math.nan


@pytest.fixture(scope='module')
def drive():
    world = {**PERFECT_WHEELS, 'route.waypoints': '6 0; 6 4; 0 4; 0 0', 'gps.rate': 0}
    return Drive(seconds=30, world=world, node={'sensors': ['imu']})


@pytest.fixture(scope='module')
def clean(drive):
    return drive.run()


def assert_like(run, clean, tolerance=1e-6):
    assert final_pose(run) == pytest.approx(final_pose(clean), abs=tolerance)
    assert np.all(np.diff(run.filtered.stamps) > 0)


def positions(function):
    return lambda m: m._replace(positions=[function(p) for p in m.positions])


def velocities(function):
    return lambda m: m._replace(velocities=[function(v) for v in m.velocities])


def test_good_data_give_no_warning(clean):
    assert not warnings(clean)
    assert clean.errors().rmse < 0.15


@pytest.mark.parametrize(
    'change',
    [
        lambda m: Joints(m.stamp, m.names[::-1], m.positions[::-1], m.velocities[::-1]),
        lambda m: Joints(m.stamp, ('arm', *m.names), [NAN, *m.positions], [9.0, *m.velocities]),
        lambda m: m._replace(names=('robot1/left', 'robot1::right')),
        lambda m: m._replace(velocities=()),
        velocities(lambda _: NAN),
        velocities(lambda _: 0.0),
        positions(lambda p: p + 1e6),
        positions(lambda p: math.remainder(p, 2 * math.pi)),
        positions(lambda p: p % (2 * math.pi)),
        lambda m: Joints(m.stamp, m.names, [(p + 3) % (2 * math.pi) for p in m.positions], ()),
    ],
)
def test_harmless_forms_change_nothing(drive, clean, change):
    run = drive.run(drive.changed('drive', change))
    assert_like(run, clean)
    assert not warnings(run)


@pytest.mark.parametrize(
    'change',
    [lambda m: m._replace(positions=()), positions(lambda _: NAN), positions(lambda _: 0.0)],
)
@pytest.mark.parametrize('window', [(0, 99), (0, 12)])
def test_velocities_serve_where_positions_do_not(drive, clean, change, window):
    assert_like(drive.run(drive.changed('drive', change, *window)), clean, 0.05)


def test_joints_split_over_messages(drive, clean):
    messages = []
    for role, arrival, m in drive.messages:
        if role == 'drive':
            messages += [
                (role, arrival, Joints(m.stamp, (n,), [p], [v]))
                for n, p, v in zip(*m[1:], strict=True)
            ]
            m = Joints(m.stamp, ('gripper',), [0.0], ())
        messages.append((role, arrival, m))
    assert_like(drive.run(messages), clean)


def test_wrong_joint_names_are_listed(drive):
    run = drive.run(node={'drive.left_wheel_names': ['lefty']})
    assert "waiting for the joints ['lefty']; messages have ['left', 'right']" in warnings(run)
    assert not len(run.filtered)


def test_velocities_in_metres_a_second_are_noted_once(drive, clean):
    run = drive.run(drive.changed('drive', velocities(lambda v: v * 0.15)))
    assert_like(run, clean)
    (warning,) = run.pipeline.health.warnings
    assert 'm/s' in warning


def test_scales_serve_geared_drivers(drive, clean):
    messages = drive.changed(
        'drive', lambda m: velocities(lambda v: 60 * v)(positions(lambda p: -500 * p)(m))
    )
    assert_like(
        drive.run(messages, {'drive.position_scale': -0.002, 'drive.velocity_scale': 1 / 60}),
        clean,
    )
    assert 'drive.position_scale' in warnings(drive.run(messages))


@pytest.mark.parametrize('with_velocities', [True, False])
@pytest.mark.parametrize('fault', ['overflow', 'reset', 'reset at rest', 'spike'])
def test_encoder_jumps_give_no_false_motion(drive, clean, fault, with_velocities):
    at = {round(seconds(m), 2): m.positions for role, _, m in drive.messages if role == 'drive'}

    def change(m):
        time, p = seconds(m), np.array(m.positions)
        p = {
            'overflow': (p + 50) % 100.5 - 50,
            'reset': p - np.array(at[12.0]) * (time >= 12),
            'reset at rest': p + 2.5 * (time < 1),
            'spike': p + 1e4 * (time == 12),
        }[fault]
        return Joints(m.stamp, m.names, p.tolist(), m.velocities if with_velocities else ())

    run = drive.run(drive.changed('drive', change))
    assert_like(run, clean, 0.02)
    assert largest_odom_step(run)[0] < 0.06
    assert 'drive: the position of' in warnings(run)


@pytest.mark.parametrize('every', [1, 5])
def test_a_second_publisher_of_zeros(drive, clean, every):
    messages = []
    for role, arrival, m in drive.messages:
        messages.append((role, arrival, m))
        if role == 'drive' and round(50 * seconds(m)) % every == 0:
            messages.append((role, arrival, Joints(m.stamp + 1000, m.names, [0.0, 0.0], ())))
    run = drive.run(messages)
    assert_like(run, clean, 0.01)
    assert 'second publisher' in warnings(run)


@pytest.mark.parametrize('field', ['positions', 'velocities'])
def test_a_gap_in_the_wheels_keeps_the_gyros_turn(drive, clean, field):
    def only(m):
        return Joints(m.stamp, m.names, (), ())._replace(**{field: getattr(m, field)})

    run = drive.run(drive.changed('drive', lambda m: None if 7 < seconds(m) < 10.5 else only(m)))
    assert final_pose(run)[2] == pytest.approx(final_pose(clean)[2], abs=0.02)
    after = run.errors().between(10.6, 11)
    assert after.distance.max() < 1.5 and after.coverage == 1
    assert after.covariance[0].trace() > 2 * clean.errors().between(10.6).covariance[0].trace()


@pytest.mark.parametrize('rate', [1, 1000])
def test_very_slow_and_very_fast_joints(rate):
    run = Drive(seconds=30, world={'wheels.rate': rate}, node={'sensors': ['imu']}).run()
    assert run.errors().between(29.9).distance.max() < 1.0 and not warnings(run)


def test_swapped_and_reversed_wheels_are_named(drive, clean):
    swapped = drive.run(
        node={'drive.left_wheel_names': ['right'], 'drive.right_wheel_names': ['left']}
    )
    assert 'swapped' in warnings(swapped)
    messages = drive.changed(
        'drive', lambda m: Joints(m.stamp, m.names, [-m.positions[0], m.positions[1]], ())
    )
    assert 'one wheel is reversed' in warnings(drive.run(messages))
    assert_like(drive.run(messages, {'drive.reversed_wheel_names': ['left']}), clean)


@pytest.mark.parametrize('rpy', [(math.pi, 0, 0), (math.pi / 2, 0, -math.pi / 2), (0.4, -0.7, 2)])
def test_imu_in_any_attitude(drive, clean, rpy):
    rotation = spatial.from_rpy(*rpy)

    def turned(m):
        rate, gravity = (
            spatial.rotate(spatial.conjugate(rotation), v) for v in (m.rate, m.acceleration)
        )
        return m._replace(frame='/tilted', rate=rate, acceleration=gravity)

    messages = drive.changed('imu', turned)
    links = [
        FrameLink(0, 'imu_link', 'bracket', spatial.Transform((1, 0, 0), spatial.from_yaw(1))),
        FrameLink(
            0,
            'bracket',
            'tilted',
            spatial.Transform(rotation=spatial.multiply(spatial.from_yaw(-1), rotation)),
        ),
    ]
    by_parameters = dict(
        zip(('imu.mount.roll', 'imu.mount.pitch', 'imu.mount.yaw'), rpy, strict=True)
    )
    for run in (
        drive.run([('/static', START, links), *messages]),
        drive.run(messages, by_parameters),
    ):
        assert_like(run, clean)
        assert not warnings(run)
    unknown = drive.run(messages)
    assert "'/tilted'" in warnings(unknown)
    assert_like(unknown, clean, 0.01)


def test_an_imu_upside_down_against_its_transform_is_named(drive):
    messages = drive.changed(
        'imu', lambda m: m._replace(rate=(0, 0, -m.rate[2]), acceleration=(0, 0, -9.8))
    )
    assert "frame 'imu_link' is upside down" in warnings(drive.run(messages))


@pytest.mark.parametrize('frame', ['', '/imu_link', 'robot/imu_link/imu_sensor'])
def test_frame_id_forms(drive, clean, frame):
    run = drive.run(drive.changed('imu', lambda m: m._replace(frame=frame)))
    assert_like(run, clean)
    assert not warnings(run)


def test_a_gyro_in_degrees_is_not_fused(drive):
    run = drive.run(
        drive.changed('imu', lambda m: m._replace(rate=(0, 0, math.degrees(m.rate[2]))))
    )
    assert 'seems to be in deg/s' in warnings(run)
    assert run.errors().distance.max() < 0.5


@pytest.mark.parametrize('junk', [0.0, NAN, -3.0, 1e308])
def test_junk_gyro_covariance_gives_the_configured_noise(drive, clean, junk):
    assert_like(
        drive.run(drive.changed('imu', lambda m: m._replace(rate_variance=(junk,) * 3))), clean
    )


def test_minus_one_and_a_zero_quaternion_mean_no_data(drive):
    run = drive.run(drive.changed('imu', lambda m: m._replace(rate_variance=(-1, 0, 0))))
    assert 'means no gyro' in warnings(run) and not counts(run, 'imu').accepted
    for absent in ({'orientation': (0, 0, 0, 0)}, {'orientation_variance': (-1, 0, 0)}):
        run = drive.run(
            drive.changed('imu', lambda m, a=absent: m._replace(**a)), {'imu.use_heading': True}
        )
        assert 'no orientation' in warnings(run) and run.errors().rmse < 0.15


def test_messages_that_are_not_finite_are_dropped_and_counted(drive, clean):
    for role, spoil in (
        ('imu', lambda m: m._replace(rate=(0, 0, NAN))),
        ('drive', lambda m: Joints(m.stamp, m.names, [math.inf, 1.0], [NAN, 1.0])),
    ):
        run = drive.run(drive.changed(role, spoil, 6, 6.1))
        assert counts(run, role).rejected['not finite'] == (10 if role == 'imu' else 5)
        assert_like(run, clean, 0.02)


@pytest.mark.parametrize('role', ['drive', 'imu'])
@pytest.mark.parametrize('stamp', [0, START])
def test_zero_or_frozen_stamps_give_way_to_arrival_times(drive, clean, role, stamp):
    run = drive.run(drive.changed(role, lambda m: m._replace(stamp=stamp)))
    assert_like(run, clean, 0.05)
    assert 'arrival times are used' in warnings(run)


def test_repeated_messages_count_once():
    drive = Drive('all_sensors', 10)
    doubled = drive.run([message for message in drive.messages for _ in range(2)])
    np.testing.assert_array_equal(doubled.filtered.rows, drive.run().filtered.rows)


@pytest.mark.parametrize('role', ['drive', 'imu'])
@pytest.mark.parametrize('when', [0, 12])
@pytest.mark.parametrize('leap', [0.9, 5, 10**8])
def test_one_stamp_far_in_the_future(drive, clean, role, when, leap):
    messages = drive.changed(
        role, lambda m: m._replace(stamp=m.stamp + round(leap * SECOND)), when, when + 0.005
    )
    run = drive.run(messages)
    assert_like(run, clean, 0.01)
    assert len(run.filtered) >= len(clean.filtered) - 2 and not run.pipeline.restarts


def test_a_clock_that_is_set_forward(drive, clean):
    def later(role, arrival, m):
        step = 10**7 * SECOND * (role != '/static' and seconds(m) >= 12)
        return role, arrival + step, m._replace(stamp=m.stamp + step) if step else m

    assert_like(drive.run([later(*message) for message in drive.messages]), clean, 0.1)


def test_a_looping_bag_starts_over(drive, clean):
    again = [(role, arrival + 31 * SECOND, m) for role, arrival, m in drive.messages]
    run = drive.run(drive.messages + again)
    assert run.pipeline.restarts == 1 and 'time jumped back' in warnings(run)
    assert_like(run, clean, 0.02)


def test_a_forgotten_use_sim_time_is_named(drive, clean):
    def simulated(m):
        return m._replace(stamp=m.stamp - START)

    messages = [(r, a, m if r == '/static' else simulated(m)) for r, a, m in drive.messages]
    run = drive.run(messages)
    assert 'use_sim_time' in warnings(run)
    assert_like(run, clean, 0.02)
    assert not warnings(drive.run(messages, {'use_sim_time': True}))


def test_coarse_encoders_do_not_turn_slow_motion_into_bias():
    world = {**PERFECT_WHEELS, 'wheels.counts': 90}
    drive = Drive(
        seconds=60,
        world=world,
        node={'sensors': ['imu']},
        steer=lambda t, _: (0, 0, 0.04 * (t > 3)),
    )
    run = drive.run()
    assert abs(run.errors().error[-1, 2]) < 0.08 and 'reversed' not in warnings(run)


def test_encoders_read_more_slowly_than_they_are_published(drive, clean):
    held = {}
    run = drive.run(
        drive.changed(
            'drive',
            lambda m: Joints(
                m.stamp, m.names, held.setdefault(round(50 * seconds(m)) // 10, m.positions), ()
            ),
        )
    )
    assert_like(run, clean, 0.4)


def test_a_driver_that_restarts_while_parked():
    drive = Drive(seconds=10, world={'route.wait': 99}, node={'sensors': []})

    def restart(m):
        return (
            None
            if 3 < seconds(m) < 7
            else m._replace(positions=[50.0 if seconds(m) < 5 else 0.01] * 2)
        )

    assert not drive.run(drive.changed('drive', restart)).local.rows[:, :3].any()


def test_a_gyro_that_freezes_is_dropped(drive, clean):
    run = drive.run(drive.changed('imu', lambda m: m._replace(rate=(0, 0, 0.3)), 15))
    assert 'repeats one value' in warnings(run)
    assert run.errors().distance.max() < 2.5 and run.errors().between(17).coverage > 0.85


def test_a_large_gyro_bias_is_learned_at_rest(drive, clean):
    assert_like(
        drive.run(drive.changed('imu', lambda m: m._replace(rate=(0, 0, m.rate[2] + 0.12)))),
        clean,
        0.2,
    )
