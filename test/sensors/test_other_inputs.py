"""Headings at rest, orientations that serve as gyros, and cameras that move."""

import math

import numpy as np
import pytest

from kf_localization.messages import records
from kf_localization.messages.frames import StaticFrames
from kf_localization.messages.records import SECOND, FrameLink
from kf_localization.models.planar import wrap
from kf_localization.models.spatial import Transform, from_yaw, multiply
from kf_localization.offline.replay.feed import STATIC, TRUTH
from support.streams import (
    AT_ORIGIN,
    LIGHT,
    RTK,
    Drive,
    final_pose,
    seconds,
    shifted_fix,
    warnings,
)

NONE = (0.0, 0.0, 0.0)
AT_REST = {**RTK, **LIGHT, 'route.wait': 99, 'route.start_yaw': 2.0}


def assert_heading(run, limit):
    error, sigma = abs(wrap(final_pose(run)[2] - 2.0)), run.filtered.rows[-1, -1] ** 0.5
    assert error < 3 * sigma and sigma < limit and not warnings(run)


def test_two_fixes_give_the_heading_at_rest():
    drive, messages = Drive('outdoor', 3, AT_REST), []
    for role, arrival, record in drive.messages:
        messages.append((role, arrival, record))
        if role == 'gps':
            messages.append(('front', arrival, shifted_fix(record, math.cos(2.0), math.sin(2.0))))
    gps = drive.world.scenario.gps
    mount = {'front.mount.x': gps.x + 1, 'front.mount.y': gps.y, 'front.mount.z': gps.z}
    assert_heading(
        drive.run(messages, {'sensors': ['imu', 'gps', 'front'], 'front.type': 'gps', **mount}),
        0.05,
    )
    assert drive.run().located_row is None


def test_a_receivers_heading_in_an_imu_message():
    drive, messages = Drive('outdoor', 6, AT_REST), []
    for role, arrival, record in drive.messages:
        messages.append((role, arrival, record))
        if role == 'gps':
            heading = records.Imu(
                record.stamp, '', from_yaw(2.004), (0, 0, 4e-5), NONE, NONE, NONE
            )
            messages.append(('heading', arrival, heading))
    node = {'sensors': ['imu', 'gps', 'heading'], 'heading.type': 'imu'}
    assert_heading(drive.run(messages, {**node, 'heading.use_heading': True}), 0.05)


@pytest.mark.parametrize('rate_variance', [NONE, (-1.0, 0.0, 0.0)], ids=['zeros', 'marked'])
def test_an_orientation_with_any_zero_serves_as_a_gyro(rate_variance):
    world = {**LIGHT, 'gps.rate': 0, 'imu.heading_sigma': 0.001, 'robot.track_factor': 1.6}
    world['route.waypoints'] = '3 0; 3 3; 0 3; 0 0'
    drive = Drive('outdoor', 16, world, {'sensors': ['imu'], **AT_ORIGIN})

    def without_rates(imu):
        zero = from_yaw(2.5 if seconds(imu) < 9 else -1.0)  # Its driver restarts once.
        orientation = multiply(zero, imu.orientation)
        late = 19_700_000 * (seconds(imu) == 7)  # One stamp comes just before the next.
        return imu._replace(
            stamp=imu.stamp + late, orientation=orientation, rate=NONE, rate_variance=rate_variance
        )

    run = drive.run(drive.changed('imu', without_rates))
    assert np.abs(run.errors().error[:, 2]).max() < 0.06 and not warnings(run)
    unused = drive.run(
        drive.changed('imu', without_rates), {'imu.use_orientation': False, 'imu.use_rate': False}
    )
    assert np.abs(unused.errors().error[:, 2]).max() > 0.5


@pytest.mark.parametrize('as_odometry', [False, True])
def test_a_pose_in_other_messages(as_odometry):
    drive, messages = Drive('outdoor', 6, {**LIGHT, 'route.start_yaw': 2.0}, {'sensors': []}), []
    for role, arrival, record in drive.messages:
        messages.append((role, arrival, record))
        if role == TRUTH:
            plain = records.StampedPose(record.stamp, 'map', record.pose)
            messages.append(('pose', arrival, record if as_odometry else plain))
    run = drive.run(messages, {'sensors': ['pose']})
    assert run.errors().between(1).distance.max() < 0.1 and not warnings(run)


def test_a_moving_joint_is_interpolated_and_not_guessed_for_long():
    frames = StaticFrames()
    frames.add(
        [
            FrameLink(0, 'base', 'mast', Transform((0, 0, 1))),
            FrameLink(0, 'head', 'camera', Transform((1, 0, 0))),
        ]
    )
    turns = [
        FrameLink(i * SECOND // 10, 'mast', 'head', Transform(NONE, from_yaw(i / 10)))
        for i in (1, 2)
    ]
    frames.joints.add(turns)
    assert frames.lookup_at('base', 'camera', SECOND // 10) is None  # Nobody has asked for /tf.
    frames.joints.needed_by.add('camera')
    frames.joints.add(turns)
    for time in (0.15, 0.23):
        found = frames.lookup_at('base', 'camera', round(time * SECOND)).translation
        assert found == pytest.approx((math.cos(time), math.sin(time), 1), abs=1e-3)
    assert frames.lookup_at('base', 'camera', SECOND) is None


def test_tf_is_wanted_only_for_a_camera_with_no_static_transform():
    drive = Drive('warehouse', 0.5)
    assert not drive.run().pipeline.frames.joints.needed_by
    run = drive.run([m for m in drive.messages if m[0] != STATIC])
    assert run.pipeline.frames.joints.needed_by == {'landmarks'}
