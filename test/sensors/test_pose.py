"""Pose sources."""

import pytest

from kf_localization.health import causes
from kf_localization.messages.records import FrameLink
from kf_localization.models.spatial import Transform, from_yaw
from support.streams import (
    Drive,
    facts_of,
    final_pose,
    warnings,
)

POSE_WORLD = {'gps.rate': 0, 'pose.rate': 5, 'route.start_yaw': 2}
POSE_NODE = {'sensors': ['imu', 'pose']}


@pytest.mark.parametrize('position_only', [False, True])
def test_pose_sensor(position_only):
    drive = Drive(
        seconds=50, world=POSE_WORLD, node={**POSE_NODE, 'pose.position_only': position_only}
    )
    run = drive.run()
    assert (run.located_row < 5) != position_only
    assert run.errors().rmse < 0.07 and run.errors().coverage > 0.9 and not warnings(run)


def test_a_lasting_error_of_the_yaw_is_not_averaged_away():
    """As AMCL's while the robot stands: one stated sigma off, and the same in every message."""
    drive = Drive(seconds=20, world={**POSE_WORLD, 'route.speed': 0.01}, node=POSE_NODE)
    turned = Transform(rotation=from_yaw(0.05))
    messages = drive.changed('pose', lambda m: m._replace(pose=m.pose.then(turned)))
    errors = drive.run(messages).errors().between(10)
    assert (errors.error[:, 2] ** 2 / errors.covariance[:, 2, 2]).max() < 5**2


def test_pose_with_a_zero_quaternion_gives_its_position():
    drive = Drive(seconds=20, world=POSE_WORLD, node=POSE_NODE)
    messages = drive.changed('pose', lambda m: m._replace(pose=Transform(m.pose[0], (0, 0, 0, 0))))
    expected = final_pose(drive.run(node={'pose.position_only': True}))
    assert final_pose(drive.run(messages, {'calibration.crab_angle': False})) == pytest.approx(
        expected
    )


def test_pose_of_a_marker_in_another_world_frame():
    drive = Drive(seconds=40, world=POSE_WORLD, node=POSE_NODE)
    room, marker = Transform((5, 1, 0), from_yaw(1)), Transform((0.4, 0, 0.5), from_yaw(-0.5))
    messages = drive.changed(
        'pose', lambda m: m._replace(frame='room', pose=room.inverse().then(m.pose).then(marker))
    )
    node = {'pose.mount.x': 0.4, 'pose.mount.yaw': -0.5}
    assert facts_of(drive.run(messages, node), causes.OTHER_WORLD_FRAME)['frame'] == 'room'
    link = ('/static', messages[0][1], [FrameLink(0, 'map', 'room', room)])
    assert drive.run([link, *messages], node).errors().rmse < 0.07


def test_a_pose_sensor_that_relocalizes_is_followed():
    drive = Drive(seconds=30, world=POSE_WORLD, node=POSE_NODE)
    messages = drive.changed(
        'pose', lambda m: m._replace(pose=Transform((4, 0, 0)).then(m.pose)), 15
    )
    assert drive.run(messages).errors().between(18).error[:, 0] == pytest.approx(4, abs=0.3)
