"""Wheel odometry as drivers send it."""

import math
from random import Random

import numpy as np
import pytest

from kf_localization.health import causes, wheel_causes
from kf_localization.messages import records
from kf_localization.messages.records import SECOND
from kf_localization.models.planar import ORIGIN, arc, between
from kf_localization.models.spatial import Transform, conjugate, from_rpy, from_yaw, rotate
from kf_localization.offline.replay.run import Run
from kf_localization.pipeline.configuration import build_settings
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.sim.world import START
from support.streams import causes_of, facts_of, final_pose, largest_odom_step, warnings

TWIST, NONE, RATE, SECONDS = (0.5, 0.0, 0.25), (0.0, 0.0, 0.0), 20, 8


def pose_at(time):
    return arc([each * time for each in TWIST])


def message(time, pose=None, twist=TWIST, variance=NONE):
    x, y, yaw = pose or pose_at(time)
    placed, stamp = Transform((x, y, 0.0), from_yaw(yaw)), START + round(time * SECOND)
    return records.Odometry(stamp, 'odom', 'base_link', placed, twist, variance)


def played(make, node=None, times=None, gyro=None):
    messages = []
    for time in times or np.arange(SECONDS * RATE + 1) / RATE:
        record = make(time)
        if gyro is not None:
            rate = (0.0, 0.0, gyro + 1e-4 * math.sin(time * 50))
            imu = records.Imu(record.stamp, '', (0, 0, 0, 1), (-1, 0, 0), rate, NONE, NONE)
            messages.append(('imu', record.stamp, imu))
        messages.append(('drive', record.stamp, record))
    sensors = {} if gyro is None else {'sensors': ['imu'], 'imu.use_tilt': False}
    settings = build_settings({'drive.type': 'odometry', **sensors, **(node or {})})
    return Run(Pipeline(settings)).play(messages)


@pytest.mark.parametrize(
    ('make', 'cause'),
    [
        (lambda t: message(t, twist=NONE), None),
        (lambda t: message(t, twist=[each * min(t, 1.0) for each in TWIST]), None),
        (lambda t: message(t, twist=(math.nan,) * 3 if t > 1 else TWIST), None),
        (lambda t: message(t, twist=(30.0, 0, 0) if t == 3 else TWIST), None),
        (lambda t: message(t, ORIGIN), None),
        (lambda t: message(t, ORIGIN, (30.0, 0, 0) if t == 3 else TWIST), None),
        (lambda t: message(t, (*pose_at(t)[:2], 0.0)), None),
        (lambda t: message(t, pose_at(math.floor(t * 4) / 4)), None),
        (lambda t: records.Velocity(message(t).stamp, '', (0.5, 0, 0), (0, 0, 0.25)), None),
        (lambda t: message(t, pose_at(t - 3 * (t >= 3))), wheel_causes.POSE_RESET),
        (lambda t: message(t, pose_at(t + 4 * (t >= 3))), wheel_causes.POSE_JUMPED),
        (
            lambda t: message(t, pose_at(min(t, 3)), (0.5 + 1e-3 * math.sin(99 * t), 0, 0.25)),
            wheel_causes.POSE_FROZEN,
        ),
        (lambda t: message(t, twist=(1.0, 0.0, 0.5)), wheel_causes.TWIST_DIFFERS),
    ],
)
def test_the_motion_survives(make, cause):
    run = played(make)
    assert final_pose(run) == pytest.approx(pose_at(SECONDS), abs=0.03)
    assert causes_of(run) == ([cause] if cause else [])
    if cause == wheel_causes.TWIST_DIFFERS:
        assert facts_of(run, cause)['ratio'] == pytest.approx(2, abs=0.05)
    assert largest_odom_step(run)[0] < 0.1


def coarsely_counted(time):
    """The encoders count once in four messages, and the twist is that count over one period."""
    tick = round(time * RATE)
    return message(time, (0.025 * (tick // 4), 0, 0), (0.025 * RATE * (tick % 4 == 0), 0, 0))


def lagging(time):
    """The robot speeds up by 1 m/s^2, and the twist is a rolling mean that lags by 0.3 s."""
    return message(time, (time**2 / 2, 0, 0), (max(time - 0.3, 0), 0, 0))


@pytest.mark.parametrize('make', [coarsely_counted, lagging])
def test_a_twist_that_adds_up_to_the_pose_gets_no_warning(make):
    assert not warnings(played(make))


def test_a_twist_that_is_the_mean_over_an_uneven_interval():
    random = Random(1)
    times = [tick / RATE + random.uniform(0, 0.045) for tick in range(SECONDS * RATE + 1)]
    intervals = dict(zip(times, np.diff([-1 / RATE, *times]), strict=True))
    run = played(
        lambda t: message(t, ORIGIN, [v / RATE / intervals[t] for v in TWIST]), times=times
    )
    assert final_pose(run) == pytest.approx(pose_at(SECONDS), abs=0.08)


@pytest.mark.parametrize('at_rest', [(0.004, 0.0, 0.02), TWIST], ids=['biased', 'left in place'])
def test_a_parked_robot_stays_whatever_its_twist_says(at_rest):
    times = list(np.arange(0, 60, 0.1))
    run = played(
        lambda t: message(t, pose_at(min(t, 2)), TWIST if t <= 2 else at_rest), None, times
    )
    assert final_pose(run) == pytest.approx(pose_at(2), abs=0.01) and not warnings(run)


def test_a_gap_loses_no_motion_where_there_is_a_pose():
    run = played(lambda t: message(t, twist=NONE), times=[0, 0.05, 0.1, 0.15, 4, 4.05, 4.1])
    assert final_pose(run) == pytest.approx(pose_at(4.1), abs=0.03)


def test_the_switches():
    def wrong_pose(time):
        return message(time, pose_at(1.2 * time), (0.5, 0.2, 0.25))

    run = played(wrong_pose, {'drive.use_pose': False, 'drive.use_sideways': False})
    assert final_pose(run) == pytest.approx(pose_at(SECONDS), abs=1e-6)
    run = played(message, {'drive.use_turn': False})
    assert 'no sensor measures turning' in facts_of(run, causes.NOTE)['text']
    assert run.filtered.rows[-1, -1] > 1


@pytest.mark.parametrize(
    ('turn', 'variance', 'node'),
    [(0.0, NONE, {}), (-0.4, (0.001, 0.001, 1e6), {}), (-0.4, NONE, {'drive.use_turn': False})],
    ids=['absent', 'marked', 'switched off'],
)
@pytest.mark.parametrize('speed', [0.5, 0.0], ids=['driving', 'on the spot'])
def test_without_a_turn_the_gyro_leads(turn, variance, node, speed):
    run = played(lambda t: message(t, ORIGIN, (speed, 0.0, turn), variance), node, gyro=0.15)
    x, y, yaw = between(arc((speed * SECONDS, 0.0, 0.15 * SECONDS)), final_pose(run))
    assert math.hypot(x, y) < 0.06 and abs(yaw) < 0.03 and not warnings(run)


@pytest.mark.parametrize('part', ['pose', 'twist'])
@pytest.mark.parametrize('fixed_frame', ['level', 'as the camera began'])
@pytest.mark.parametrize(('roll', 'pitch'), [(0.0, 0.6), (math.pi, 0.0), (math.pi, 0.4)])
def test_a_camera_that_looks_down_or_is_upside_down(roll, pitch, fixed_frame, part):
    mount = Transform((0.3, 0.1, 0.5), from_rpy(roll, pitch, 0.2))
    origin = Transform() if fixed_frame == 'level' else mount.inverse()
    speed, _, turn = TWIST
    back = conjugate(mount.rotation)
    linear = rotate(back, (speed - turn * 0.1, turn * 0.3, 0.0))
    twist = *linear[:2], rotate(back, (0.0, 0.0, turn))[2]
    values = {'drive.type': 'odometry', 'drive.use_pose': part == 'pose'}
    pipeline = Pipeline(build_settings(values))
    pipeline.frames.add([records.FrameLink(0, 'base_link', 'camera', mount)])
    made = [message(tick / RATE, twist=twist) for tick in range(SECONDS * RATE + 1)]
    seen = [m._replace(child='camera', pose=origin.then(m.pose).then(mount)) for m in made]
    run = Run(pipeline).play([('drive', each.stamp, each) for each in seen])
    assert final_pose(run) == pytest.approx(pose_at(SECONDS), abs=0.03) and not warnings(run)


def test_a_camera_that_says_it_is_lost_is_not_taken_for_a_restart():
    def camera(time):
        if not 3 <= time < 3.5:
            return message(time)
        null = Transform((0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0))
        lost = message(time, twist=NONE, variance=(9999.0,) * 3)
        return lost._replace(pose=null, pose_covariance=(9999.0, 0.0, 9999.0))

    run = played(camera, gyro=0.25)
    assert final_pose(run) == pytest.approx(pose_at(SECONDS), abs=0.05)
    assert causes_of(run) == [wheel_causes.TRACK_IS_LOST]
