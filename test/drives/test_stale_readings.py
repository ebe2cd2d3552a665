"""Drivers that repeat their readings with new stamps, or that leave the position out."""

import math

import numpy as np
import pytest

from kf_localization.health import wheel_causes
from kf_localization.messages import records
from kf_localization.messages.polling import Polling
from kf_localization.messages.records import SECOND
from kf_localization.models.planar import ORIGIN, arc, compose
from kf_localization.models.spatial import Transform, from_yaw
from kf_localization.offline.replay.run import Run
from kf_localization.pipeline.configuration import build_settings
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.sim.world import START
from support.streams import causes_of, counts, final_pose, largest_odom_step, warnings

RATE, RADIUS, TRACK, STOPS_AT = 50, 0.1, 0.5, 6.0
FINE = np.arange(7001) / 1000
"""The times of the true motion: it speeds up, weaves, and is stopped dead."""
SPEED = np.interp(FINE, [0.2, 2.2], [0, 1]) * (FINE < STOPS_AT)
TURN = 0.5 * SPEED * np.sin(FINE)
POSES = [ORIGIN]
for _speed, _turn in zip(SPEED[1:], TURN[1:], strict=True):
    POSES.append(compose(POSES[-1], arc((_speed / 1000, 0.0, _turn / 1000))))
WHEEL_RATES = np.column_stack((SPEED - TURN * TRACK / 2, SPEED + TURN * TRACK / 2)) / RADIUS
WHEEL_ANGLES = np.cumsum(WHEEL_RATES, axis=0) / 1000
TIMES = np.arange(7 * RATE) / RATE
NONE = (0.0, 0.0, 0.0)
JOINTED = {
    'drive.left_wheel_names': ['left'],
    'drive.right_wheel_names': ['right'],
    'drive.wheel_radius': RADIUS,
    'drive.wheel_separation': TRACK,
}
BY_ODOMETRY = {'drive.type': 'odometry'}


def stamp(time):
    return START + round(time * SECOND)


def last_read(time, hertz):
    """Return the index of the true motion at which a driver last read it."""
    return round(1000 * math.floor(time * hertz + 1e-6) / hertz)


def joints(time, hertz=RATE):
    at = last_read(time, hertz)
    return records.Joints(
        stamp(time), ('left', 'right'), WHEEL_ANGLES[at].tolist(), WHEEL_RATES[at].tolist()
    )


def bare_joints(time, hertz):
    return joints(time, hertz)._replace(velocities=())


def odometry(time, hertz=RATE):
    at = last_read(time, hertz)
    x, y, yaw = POSES[at]
    pose, twist = Transform((x, y, 0.0), from_yaw(yaw)), (float(SPEED[at]), 0.0, float(TURN[at]))
    return records.Odometry(stamp(time), 'odom', 'base_link', pose, twist, NONE)


def bare_odometry(time, hertz):
    return odometry(time, hertz)._replace(twist=NONE)


def differenced_odometry(time, hertz):
    """The twist is the difference of two messages, so it flickers as the pose does."""
    now, before = last_read(time, hertz), last_read(max(time - 1 / RATE, 0), hertz)
    speed, turn = (float(each[before:now].sum()) / 1000 * RATE for each in (SPEED, TURN))
    return odometry(time, hertz)._replace(twist=(speed, 0.0, turn))


def without_position(message):
    return message._replace(pose=Transform(rotation=message.pose.rotation))


def played(values, **makers):
    messages = [(name, stamp(t), make(t)) for t in TIMES for name, make in makers.items()]
    return Run(Pipeline(build_settings(values))).play(messages)


@pytest.mark.parametrize('hertz', [5, 10, 15, 40])
@pytest.mark.parametrize(
    'make', [joints, bare_joints, odometry, bare_odometry, differenced_odometry]
)
def test_repeated_readings_give_a_steady_speed_and_a_prompt_stop(make, hertz):
    values = JOINTED if make in (joints, bare_joints) else BY_ODOMETRY
    pipeline, speeds = Pipeline(build_settings(values)), []
    for time in TIMES:
        _, estimate = pipeline.receive('drive', make(time, hertz), stamp(time))
        speeds.append(estimate.twist[0])
    errors = np.abs(speeds - np.interp(TIMES, FINE, SPEED))
    assert errors[(TIMES > 2) & (TIMES < STOPS_AT)].max() < 0.15
    assert errors[STOPS_AT + 2.5 / hertz + 2 / RATE < TIMES].max() < 0.02
    run = played(values, drive=lambda time: make(time, hertz))
    assert final_pose(run) == pytest.approx(POSES[-1], abs=0.02) and not warnings(run)


def test_a_coarse_encoder_and_a_robot_that_stops_often_are_not_slowly_read():
    coarse = np.diff(np.floor(WHEEL_ANGLES[::20, 0] / 0.4))
    stop_and_go = np.tile([0.001, *[0.02] * 15, 0.0, 0.0, 0.0], 20)
    for steps in (coarse * 0.04, stop_and_go):
        polling = Polling()
        assert not any(polling.is_repeat(step, k / RATE) for k, step in enumerate(steps))


@pytest.mark.parametrize('twist_turns', [True, False])
def test_a_pose_that_is_only_a_yaw_keeps_its_distance(twist_turns):
    def make(time):
        message = without_position(odometry(time))
        return message if twist_turns else message._replace(twist=(*message.twist[:2], 0.0))

    run = played(BY_ODOMETRY, drive=make)
    assert final_pose(run) == pytest.approx(POSES[-1], abs=0.03)
    assert causes_of(run) == [wheel_causes.POSITION_STUCK]


def test_a_position_that_sticks_for_a_while_is_bridged_without_a_jump():
    def make(time):
        message = odometry(time)
        place = odometry(0.6 if 0.6 < time < 4 else time).pose.translation
        return message._replace(
            pose=Transform(place, message.pose.rotation),
            twist=(message.twist[0] * (1 + 1e-3 * math.sin(99 * time)), *message.twist[1:]),
        )

    run = played(BY_ODOMETRY, drive=make)
    assert final_pose(run) == pytest.approx(POSES[-1], abs=0.35)
    assert largest_odom_step(run)[0] < 0.03 and wheel_causes.POSITION_STUCK in causes_of(run)


def test_turning_on_the_spot_is_no_fault():
    def make(time):
        pose = Transform(rotation=from_yaw(0.3 * time))
        return odometry(time)._replace(pose=pose, twist=(0.004, 0.0, 0.3))

    run = played(BY_ODOMETRY, drive=make)
    assert final_pose(run) == pytest.approx((0, 0, 0.3 * TIMES[-1]), abs=1e-3)
    assert not warnings(run)


@pytest.mark.parametrize(
    ('make', 'expected'),
    [
        (lambda time: odometry(time, 5), []),
        (lambda time: without_position(odometry(time)), [wheel_causes.POSITION_STUCK]),
        (lambda time: without_position(bare_odometry(time, RATE)), []),
    ],
    ids=['repeated', 'no position', 'only a yaw'],
)
def test_an_odometry_sensor_with_such_a_fault_agrees_with_the_wheels(make, expected):
    run = played({**JOINTED, 'sensors': ['odometry']}, drive=joints, odometry=make)
    assert final_pose(run) == pytest.approx(POSES[-1], abs=0.05)
    assert causes_of(run) == expected
    heard = counts(run, 'odometry')
    assert heard.accepted > 10 and sum(heard.rejected.values()) <= 2
