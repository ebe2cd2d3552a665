"""What real wheel drivers send. Each spoilt stream is held against the clean one."""

import math

import numpy as np
import pytest

from kf_localization.health import wheel_causes
from kf_localization.messages.records import Joints
from support.streams import (
    LIGHT,
    PERFECT_WHEELS,
    Drive,
    assert_like,
    causes_of,
    counts,
    facts_of,
    final_pose,
    largest_odom_step,
    seconds,
    warnings,
)

NAN = math.nan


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
def test_harmless_forms_change_nothing(lap, clean, change):
    run = lap.run(lap.changed('drive', change))
    assert_like(run, clean)
    assert not warnings(run)


@pytest.mark.parametrize(
    'change',
    [lambda m: m._replace(positions=()), positions(lambda _: NAN), positions(lambda _: 0.0)],
)
@pytest.mark.parametrize('window', [(0, 99), (0, 12)])
def test_velocities_serve_where_positions_do_not(lap, clean, change, window):
    assert_like(lap.run(lap.changed('drive', change, *window)), clean, 0.05)


def test_joints_split_over_messages(lap, clean):
    messages = []
    for role, arrival, m in lap.messages:
        if role == 'drive':
            messages += [
                (role, arrival, Joints(m.stamp, (n,), [p], [v]))
                for n, p, v in zip(*m[1:], strict=True)
            ]
            m = Joints(m.stamp, ('gripper',), [0.0], ())
        messages.append((role, arrival, m))
    assert_like(lap.run(messages), clean)


def test_wrong_joint_names_are_listed(lap):
    run = lap.run(node={'drive.left_wheel_names': ['lefty']})
    facts = facts_of(run, wheel_causes.JOINTS_MISSING)
    assert facts['missing'] == ['lefty'] and facts['present'] == ['left', 'right']
    assert not len(run.filtered)


def test_velocities_in_metres_a_second_are_noted_once(lap, clean):
    run = lap.run(lap.changed('drive', velocities(lambda v: v * 0.15)))
    assert_like(run, clean)
    assert causes_of(run) == [wheel_causes.VELOCITIES_IN_METRES]


def test_scales_serve_geared_drivers(lap, clean):
    messages = lap.changed(
        'drive', lambda m: velocities(lambda v: 60 * v)(positions(lambda p: -500 * p)(m))
    )
    assert_like(
        lap.run(messages, {'drive.position_scale': -0.002, 'drive.velocity_scale': 1 / 60}),
        clean,
    )
    assert wheel_causes.POSITION_JUMPED in causes_of(lap.run(messages))


@pytest.mark.parametrize('with_velocities', [True, False])
@pytest.mark.parametrize('fault', ['overflow', 'reset', 'reset at rest', 'spike'])
def test_encoder_jumps_give_no_false_motion(lap, clean, fault, with_velocities):
    at = {round(seconds(m), 2): m.positions for role, _, m in lap.messages if role == 'drive'}

    def change(m):
        time, p = seconds(m), np.array(m.positions)
        p = {
            'overflow': (p + 50) % 100.5 - 50,
            'reset': p - np.array(at[12.0]) * (time >= 12),
            'reset at rest': p + 2.5 * (time < 1),
            'spike': p + 1e4 * (time == 12),
        }[fault]
        return Joints(m.stamp, m.names, p.tolist(), m.velocities if with_velocities else ())

    run = lap.run(lap.changed('drive', change))
    assert_like(run, clean, 0.02)
    assert largest_odom_step(run)[0] < 0.06
    cause = wheel_causes.POSITION_RESET if 'reset' in fault else wheel_causes.POSITION_JUMPED
    assert cause in causes_of(run, 'drive')


@pytest.mark.parametrize('every', [1, 5])
def test_a_second_publisher_of_zeros(lap, clean, every):
    messages = []
    for role, arrival, m in lap.messages:
        messages.append((role, arrival, m))
        if role == 'drive' and round(50 * seconds(m)) % every == 0:
            messages.append((role, arrival, Joints(m.stamp + 1000, m.names, [0.0, 0.0], ())))
    run = lap.run(messages)
    assert_like(run, clean, 0.01)
    assert wheel_causes.SECOND_PUBLISHER in causes_of(run)


@pytest.mark.parametrize('field', ['positions', 'velocities'])
def test_a_gap_in_the_wheels_keeps_the_gyros_turn(lap, clean, field):
    def only(m):
        return Joints(m.stamp, m.names, (), ())._replace(**{field: getattr(m, field)})

    run = lap.run(lap.changed('drive', lambda m: None if 7 < seconds(m) < 10.5 else only(m)))
    assert final_pose(run)[2] == pytest.approx(final_pose(clean)[2], abs=0.02)
    after = run.errors().between(10.6, 11)
    assert after.distance.max() < 1.5 and after.coverage == 1
    assert after.covariance[0].trace() > 2 * clean.errors().between(10.6).covariance[0].trace()


@pytest.mark.long
@pytest.mark.parametrize('rate', [1, 1000])
def test_very_slow_and_very_fast_joints(rate):
    run = Drive(seconds=30, world={'wheels.rate': rate}, node={'sensors': ['imu']}).run()
    assert run.errors().between(29.9).distance.max() < 1.0 and not warnings(run)


def test_swapped_and_reversed_wheels_are_named(lap, clean):
    swapped = lap.run(
        node={'drive.left_wheel_names': ['right'], 'drive.right_wheel_names': ['left']}
    )
    assert wheel_causes.WHEELS_AGAINST_GYRO in causes_of(swapped)
    messages = lap.changed(
        'drive', lambda m: Joints(m.stamp, m.names, [-m.positions[0], m.positions[1]], ())
    )
    assert wheel_causes.GYRO_SEES_NO_TURN in causes_of(lap.run(messages))
    assert_like(lap.run(messages, {'drive.reversed_wheel_names': ['left']}), clean)


def test_messages_that_are_not_finite_are_dropped_and_counted(lap, clean):
    for role, spoil in (
        ('imu', lambda m: m._replace(rate=(0, 0, NAN))),
        ('drive', lambda m: Joints(m.stamp, m.names, [math.inf, 1.0], [NAN, 1.0])),
    ):
        run = lap.run(lap.changed(role, spoil, 6, 6.1))
        assert counts(run, role).rejected['not finite'] == (10 if role == 'imu' else 5)
        assert_like(run, clean, 0.02)


def test_coarse_encoders_do_not_turn_slow_motion_into_bias():
    world = {**PERFECT_WHEELS, 'wheels.counts': 90}
    lap = Drive(
        seconds=60,
        world=world,
        node={'sensors': ['imu']},
        steer=lambda t, _: (0, 0, 0.04 * (t > 3)),
    )
    run = lap.run()
    assert abs(run.errors().error[-1, 2]) < 0.08 and not warnings(run)


def test_encoders_read_more_slowly_than_they_are_published(lap, clean):
    held = {}
    run = lap.run(
        lap.changed(
            'drive',
            lambda m: Joints(
                m.stamp, m.names, held.setdefault(round(50 * seconds(m)) // 10, m.positions), ()
            ),
        )
    )
    assert_like(run, clean, 0.4)


def test_a_driver_that_restarts_while_parked():
    lap = Drive(seconds=10, world={'route.wait': 99}, node={'sensors': []})

    def restart(m):
        return (
            None
            if 3 < seconds(m) < 7
            else m._replace(positions=[50.0 if seconds(m) < 5 else 0.01] * 2)
        )

    assert not lap.run(lap.changed('drive', restart)).local.rows[:, :3].any()


def test_swapped_sides_bring_no_remedies_for_other_faults():
    sides = {'drive.left_wheel_names': ['right'], 'drive.right_wheel_names': ['left']}
    run = Drive('outdoor', 45, LIGHT, sides).run()
    assert causes_of(run) == causes_of(run, 'imu') == [wheel_causes.WHEELS_AGAINST_GYRO]
