"""Further inputs in the live node: message types, a moving camera, and each drive."""

import time

import pytest

pytest.importorskip('rclpy', reason='rclpy is not installed')

from kf_localization.messages import records
from kf_localization.models.spatial import Transform
from kf_localization.ros.diagnostics import DIAGNOSTIC_ARRAY
from kf_localization.sim.scenario import scenario_file
from support import ROOT
from support.layouts import KINDS, described, simulated
from support.live import FAST, SIM_TIME, errors_of, pose_of, probing, stamp_of
from support.streams import RTK


@pytest.mark.long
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


@pytest.mark.long
@pytest.mark.parametrize('kind', KINDS)
def test_each_further_drive_follows_the_simulator(tmp_path, kind):
    file = scenario_file('outdoor')
    with probing(tmp_path) as probe:
        estimates, truths = map(probe.collect, ('odometry/filtered', 'ground_truth'))
        health = probe.collect('/diagnostics', DIAGNOSTIC_ARRAY)
        ekf = probe.start('ekf_node', file, {**SIM_TIME, **described(kind)})
        probe.wait(lambda: health)
        probe.start('sim_node', file, {**FAST, 'duration': 25, **simulated(kind), **RTK})
        probe.wait(lambda: estimates and stamp_of(estimates[-1]) > 25 * records.SECOND)
        errors = errors_of(estimates, truths).between(12)
        assert errors.rmse < 0.1 and errors.coverage > 0.85
        assert 'Traceback' not in ekf.log()


def test_unheard_wheels_are_an_error_that_names_topics_and_odom_is_taken(tmp_path):
    def sending(topic):
        def send():
            pose, zero = Transform((1.0, 0.0, 0.0)), (0.0, 0.0, 0.0)
            record = records.Odometry(time.time_ns(), 'odom', 'base_link', pose, zero, zero)
            probe.send(topic, records.ODOMETRY, record)
            time.sleep(0.01)

        return send

    def drive_status():
        return [each for message in health[-1:] for each in message.status if 'drive' in each.name]

    with probing(tmp_path) as probe:
        estimates = probe.collect('odometry/filtered')
        health = probe.collect('/diagnostics', DIAGNOSTIC_ARRAY)
        ekf = probe.start('ekf_node', values={'drive.type': 'odometry'})
        probe.wait(
            lambda: any('would fit: /base/wheels' in each.message for each in drive_status()),
            sending('base/wheels'),
        )
        assert drive_status()[0].level == drive_status()[0].ERROR and '[ERROR]' in ekf.log()
        probe.wait(lambda: estimates and 'this has ended' in ekf.log(), sending('odom'))
        assert 'taking the wheels from /odom' in ekf.log()
