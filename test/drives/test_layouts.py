"""Each layout of wheels, from its joint states."""

import math

import numpy as np
import pytest

from kf_localization.common.errors import InputError
from kf_localization.drives import drive_of
from kf_localization.drives.base import WheelTick
from kf_localization.health import wheel_causes
from kf_localization.models.planar import compose
from kf_localization.motion.wheel_faults import WheelFaults, WheelVerdict
from kf_localization.motion.wheel_log import WheelLog
from kf_localization.offline.replay.run import Run
from kf_localization.offline.replay.simulated import settings_of
from kf_localization.pipeline.configuration import build_settings
from kf_localization.pipeline.pipeline import Pipeline
from support.layouts import KINDS, described, simulated
from support.streams import (
    AT_ORIGIN,
    PERFECT_WHEELS,
    RTK,
    Drive,
    calibration,
    causes_of,
    facts_of,
    warnings,
)

EXACT = {**PERFECT_WHEELS, 'robot.steering_error': 0, 'imu.rate': 0, 'gps.rate': 0}
ALONE = {'sensors': [], **AT_ORIGIN}


def driven(kind, seconds, world, node=None, steer=None):
    route = {'route.waypoints': '5 0; 5 4; 0 4; 0 0', 'route.wait': 1, 'imu.rate': 25}
    world = {**simulated(kind), **route, 'wheels.rate': 25, **world}
    return Drive('outdoor', seconds, world, {**described(kind), **(node or {})}, steer)


@pytest.mark.parametrize('kind', KINDS)
def test_exact_wheels_follow_the_truth_also_in_reverse(kind):
    def weave(time, pose):
        speed = math.sin(time / 2)
        return speed, 0.5 * math.sin(time / 3), 0.6 * speed * math.cos(time / 1.5)

    run = driven(kind, 14, {**EXACT, 'wheels.rate': 50}, ALONE, weave).run()
    assert run.errors().distance.max() < 0.03 and not warnings(run)


@pytest.mark.parametrize('kind', KINDS)
def test_the_covariance_holds_and_the_steering_offset_is_learned(kind):
    drive = driven(kind, 30, {**RTK, 'robot.steering_error': 0.02}, AT_ORIGIN)
    run = drive.run(node={'max_output_rate': 10})
    errors = run.errors()
    assert errors.distance.max() < 0.12 and errors.coverage > 0.85 and not warnings(run)
    if kind in ('ackermann', 'tricycle'):
        true, learned = np.mean(drive.world.robot.steering_offsets), calibration(run)
        assert learned['steering_offset']['value'] == pytest.approx(true, abs=0.008)
        assert learned['steering_offset']['sigma'] < 0.005


@pytest.mark.parametrize(
    ('kind', 'wheel'), [('ackermann', 'rear_left'), ('swerve', 'front_left'), ('omni', 'front')]
)
def test_a_dead_encoder_is_named_and_left_out(kind, wheel):
    mishap = {'mishap.type': 'encoder_dies', 'mishap.start': 13, 'mishap.duration': 99}
    run = driven(kind, 30, {**RTK, **mishap}, AT_ORIGIN).run(node={'max_output_rate': 10})
    assert facts_of(run, wheel_causes.WHEEL_IS_DEAD)['wheel'] == wheel
    assert run.errors().distance.max() < 0.4 and run.errors().misled <= 0.05


def test_steering_in_messages_of_its_own_and_then_no_more():
    drive, split = driven('tricycle', 12, EXACT, ALONE), []
    for role, arrival, record in drive.messages:
        if role == 'drive':
            stamp, names, positions, _ = record
            split.append((role, arrival, record._make((stamp, names[1:], positions[1:], ()))))
            record = record._make((stamp, names[:1], positions[:1], ()))
        split.append((role, arrival, record))
    run = drive.run(split)
    assert run.errors().distance.max() < 0.05 and not warnings(run)
    late = split[len(split) // 3][1]
    run = drive.run([m for m in split if m[1] < late or m[0] != 'drive' or 'drive' in m[2].names])
    assert facts_of(run, wheel_causes.STEERING_SILENT)['joint'] == 'drive_steer'
    assert not run.errors().misled


def test_an_omni_wheel_turns_as_in_ros2_control():
    values = {**described('omni'), 'drive.wheel_offset': 0.4}
    twist, angles = (0.3, -0.2, 0.5), 0.4 + np.arange(3) * math.tau / 3
    rims = np.sin(angles) * twist[0] - np.cos(angles) * twist[1] - 0.275 * twist[2]
    assert drive_of(build_settings(values)).kinematics().twist(rims) == pytest.approx(twist)


@pytest.mark.parametrize(
    ('kind', 'changes', 'cause'),
    [
        ('omni', {'drive.wheel_names': ['a', 'b']}, 'cannot observe'),
        ('omni', {'drive.robot_radius': None}, 'drive.robot_radius must be set'),
        ('tricycle', {'drive.steering_names': []}, 'drive.steering_names must be set'),
        ('tricycle', {'drive.wheel_names': ['a', 'b']}, 'each list one joint'),
        ('swerve', {'drive.steering_names': ['a']}, 'must list 4 joints'),
        ('ackermann', {'drive.steering_names': ['rear_left']}, 'name a joint twice'),
    ],
)
def test_a_layout_that_cannot_work_is_refused_in_one_line(kind, changes, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        build_settings({**described(kind), **changes})
    assert '\n' not in str(refusal.value)


def test_a_car_needs_no_gyro_to_find_a_dead_encoder():
    mishap = {'mishap.type': 'encoder_dies', 'mishap.start': 4, 'mishap.duration': 99}
    run = driven('ackermann', 15, {**EXACT, **mishap}, ALONE).run()
    assert facts_of(run, wheel_causes.WHEEL_IS_DEAD)['wheel'] == 'rear_left'
    assert run.errors().distance.max() < 0.5


@pytest.mark.parametrize(
    ('kind', 'sensors', 'cause'),
    [
        ('tricycle', ['imu'], wheel_causes.STEERING_AGAINST_GYRO),
        ('swerve', [], wheel_causes.WHEELS_AT_ODDS),
    ],
)
def test_steering_with_the_wrong_sign_is_named(kind, sensors, cause):
    node = {**AT_ORIGIN, 'sensors': sensors, 'drive.steering_scale': -1}
    assert cause in causes_of(driven(kind, 15, {'gps.rate': 0}, node).run())


def test_an_encoder_that_falters_before_it_dies_is_dead():
    drive = drive_of(settings_of('outdoor'))
    kinematics, verdict = drive.kinematics(), WheelVerdict((1.0, 0.0))
    faults, log = (
        WheelFaults(drive.wheels(), kinematics.lever),
        WheelLog(kinematics, drive.settings, 0.0),
    )
    for count, left in enumerate([0.03, 0.03] + [0.0] * 20):
        log.add(WheelTick((count + 1) / 10, (left, 0.1), (10 * left, 1.0)))
        verdict, twist = faults.judge(
            verdict, log.between(count / 10, (count + 1) / 10), 0.0, 0.01, 0.1
        )
    assert twist == pytest.approx((0.1, 0, 0))
    assert faults.notice(verdict).cause == wheel_causes.WHEEL_IS_DEAD


def test_a_car_with_one_joint_on_its_rear_axle():
    def one_joint(joints):
        left, right, *steering = joints.positions
        names = ('rear', *joints.names[2:])
        return joints._replace(
            names=names, positions=((left + right) / 2, *steering), velocities=()
        )

    drive = driven('ackermann', 20, EXACT, ALONE)
    two = described('ackermann')
    one = {f'drive.{name}': two[f'drive.{name}'] for name in ('type', 'wheel_radius', 'wheelbase')}
    one |= {'drive.wheel_names': ['rear'], 'drive.steering_names': two['drive.steering_names']}
    assert 'between the two steered wheels' in build_settings(one).doubts[0]
    assert not build_settings(one | {'drive.steering_names': ['steering']}).doubts
    one['drive.wheel_separation'] = two['drive.wheel_separation']
    run = Run(Pipeline(build_settings(one))).play(drive.changed('drive', one_joint))
    assert run.errors().distance.max() < 0.03 and not warnings(run)
    with pytest.raises(InputError, match='one rear joint'):
        build_settings(one | {'drive.wheel_names': ['a', 'b']})


def test_a_given_turning_point_moves_the_base_frame_round_it():
    pivot = {'drive.pivot_x': -0.4, 'drive.pivot_y': 0.1}
    run = Drive('outdoor', 4, EXACT, ALONE | pivot, lambda *_: (0.0, 0.0, 0.8)).run()
    x, y, yaw = run.filtered.rows[-1, :3]
    assert abs(yaw) > 2 and not warnings(run)
    assert compose((x, y, yaw), (-0.4, 0.1, 0.0))[:2] == pytest.approx((-0.4, 0.1), abs=0.01)
