"""The node finds each topic's type, and reads /tf only for a camera that moves."""

import time

import pytest

pytest.importorskip('rclpy', reason='rclpy is not installed')

from kf_localization.messages import records
from kf_localization.models.spatial import Transform
from kf_localization.ros.diagnostics import DIAGNOSTIC_ARRAY
from support import ROOT
from support.live import pose_of, probing


def test_types_are_found_and_a_moving_camera_is_followed(tmp_path):
    values = {
        'drive.type': 'odometry',
        'sensors': '[imu, landmarks]',
        'landmarks.map_file': ROOT / 'config/scenarios/landmarks.csv',
        'initial_pose.x': 0.0,
        'initial_pose.yaw': 0.0,
        'publish_tf': False,
    }
    with probing(tmp_path) as probe:
        estimates = probe.collect('odometry/local')
        health = probe.collect('/diagnostics', DIAGNOSTIC_ARRAY)
        ekf = probe.start('ekf_node', values=values)
        probe.wait(lambda: health)

        def drive():
            twist = records.Velocity(time.time_ns(), 'base_link', (1.0, 0, 0), (0, 0, 0))
            probe.send('wheel/odometry', records.TWIST_STAMPED, twist)
            probe.send('imu/data', records.TWIST_STAMPED, twist)
            time.sleep(0.01)

        probe.wait(lambda: estimates and pose_of(estimates[-1])[0] > 0.2, drive)
        probe.wait(lambda: 'carries geometry_msgs/msg/TwistStamped, not' in ekf.log(), drive)
        assert not probe.node.count_subscribers('/tf')

        def look():
            drive()
            seen = [records.Detections(time.time_ns(), 'head', [(1, (2.0, 0.0, 0.0))])]
            probe.send('landmarks', records.MARKER_ARRAY, seen)

        probe.wait(lambda: probe.node.count_subscribers('/tf'), look)
        fixed = [records.FrameLink(0, 'base_link', 'head', Transform())]
        probe.send('/tf_static', records.TF_MESSAGE, fixed)
        probe.wait(lambda: not probe.node.count_subscribers('/tf'), look)
        assert 'Traceback' not in ekf.log()
