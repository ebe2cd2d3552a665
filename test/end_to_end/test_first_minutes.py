"""What an owner meets at a first launch: the log's words, and ordinary set-ups."""

import math
from pathlib import Path

import numpy as np
import pytest

from kf_localization.common.errors import InputError
from kf_localization.messages import records
from kf_localization.messages.records import SECOND
from kf_localization.models.spatial import Transform, from_yaw
from kf_localization.offline.replay.feed import SET_POSE
from kf_localization.offline.replay.run import Run
from kf_localization.offline.replay.simulated import settings_of
from kf_localization.pipeline.parameter_file import read_parameter_file
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.sim.world import START
from kf_localization.site.map_file import read_map
from support.streams import RTK, Drive, counts, final_pose, warnings


@pytest.fixture(scope='module')
def drive():
    return Drive(seconds=35, world=RTK)


def logged(messages):
    lines = []
    pipeline = Pipeline(settings_of('outdoor'), lambda text: lines.append(f'WARN {text}'))
    pipeline.health.on_news = lambda text: lines.append(f'INFO {text}')
    pipeline.health.on_error = lambda text: lines.append(f'ERROR {text}')
    Run(pipeline).play(messages)
    return lines


def test_the_log_of_a_healthy_robot_ends_with_tracking(drive):
    lines = logged(drive.messages)
    assert all(line.startswith('INFO') for line in lines) and len(lines) <= 3
    assert lines[-1].startswith("INFO tracking: the pose in 'map' is x ")


def test_the_log_says_when_a_fault_has_ended(drive):
    *_, fault, end = logged(drive.changed('gps', lambda _: None, 12, 24))
    assert fault.startswith('WARN gps: no message on')
    assert end.startswith('INFO gps: this has ended: no message on')


def test_wheels_that_are_never_heard_are_an_error_while_other_sensors_run(drive):
    errors = [line for line in logged(drive.changed('drive', lambda _: None)) if 'ERROR' in line]
    assert len(errors) == 1 and 'drive: waiting for a first message on joint_states' in errors[0]


def test_a_receiver_without_a_course_is_no_fault():
    node = {'sensors': ['imu', 'gps', 'velocity'], 'velocity.enu': True}
    drive = Drive(seconds=20, world={**RTK, 'velocity.rate': 5}, node=node)
    nmea = drive.changed('velocity', lambda m: m._replace(linear=(math.nan, math.nan, 0.0)), 0, 6)
    run = drive.run(nmea)
    assert not warnings(run) and counts(run, 'velocity').accepted > 10


def test_a_pose_in_odom_resets_the_local_estimate_and_leaves_the_map_pose(drive):
    when = START + 20 * SECOND
    pose = records.StampedPose(when, 'odom', Transform((100.0, -50.0, 0.0), from_yaw(1.0)))
    messages = sorted([*drive.messages, (SET_POSE, when, pose)], key=lambda each: each[1])
    run, clean = drive.run(messages), drive.run()
    after = np.searchsorted(run.local.stamps, when) + 1
    assert run.local.rows[after, :3] == pytest.approx((100, -50, 1), abs=0.05)
    assert np.abs(run.filtered.rows[after:, :2] - clean.filtered.rows[after:, :2]).max() < 0.05
    assert final_pose(run) == pytest.approx(final_pose(clean), abs=0.01) and not warnings(run)


@pytest.mark.parametrize('read', [read_map, read_parameter_file])
def test_a_file_that_never_ends_is_refused(read):
    with pytest.raises(InputError, match='larger than the limit'):
        read(Path('/dev/zero'))
