"""The nodes as real processes over real DDS."""

import json
import math
import signal
import sys
import time

import numpy as np
import pytest
import yaml

pytest.importorskip('rclpy', reason='rclpy is not installed')

from geometry_msgs.msg import Twist, TwistStamped
from rcl_interfaces.srv import GetParameters, ListParameters, SetParameters
from rclpy import parameter as rclpy_parameter
from rclpy.parameter import Parameter
from rclpy.qos import qos_profile_sensor_data
from std_srvs.srv import Trigger

from kf_localization.messages import records
from kf_localization.messages.convert import CONVERTERS
from kf_localization.messages.records import SECOND
from kf_localization.models.spatial import Transform, from_yaw, tilt_of
from kf_localization.offline.bags.bag import Bag
from kf_localization.offline.replay.simulated import world_of
from kf_localization.ros.diagnostics import DIAGNOSTIC_ARRAY
from kf_localization.ros.interfaces import build
from kf_localization.ros.processes import node_command
from kf_localization.sim.scenario import scenario_file
from kf_localization.tools.cli import main
from support import ROOT
from support.live import (
    FAST,
    SIM_TIME,
    assert_tf_matches,
    errors_of,
    pose_of,
    probing,
    stamp_of,
    track_of,
)

ROBOTS = ROOT / 'config' / 'robots'
WHEELS = ('left_wheel_joint', 'right_wheel_joint')


@pytest.fixture
def probe(tmp_path):
    with probing(tmp_path) as opened:
        yield opened


def stop(process):
    process.send_signal(signal.SIGINT)
    assert process.wait(30) == 0, process.log()
    assert 'Traceback' not in process.log()


def standing(probe):
    """Return a function that sends the wheels of a robot at rest."""

    def send():
        probe.send(
            'joint_states', records.JOINT_STATE, records.Joints(time.time_ns(), WHEELS, (1, 1), ())
        )
        time.sleep(0.005)

    return send


def statuses(messages):
    return {each.name.partition(': ')[2]: each for each in messages[-1].status} if messages else {}


@pytest.mark.long
@pytest.mark.parametrize(('scenario', 'most'), [('outdoor', 2.5), ('warehouse', 0.06)])
def test_both_drives_live_and_replayed(probe, tmp_path, scenario, most):
    pytest.importorskip('rosbags', reason='rosbags is not installed')
    estimates, local, truths = map(
        probe.collect, ('odometry/filtered', 'odometry/local', 'ground_truth')
    )
    transforms, health = (
        probe.collect('/tf', records.TF_MESSAGE),
        probe.collect('/diagnostics', DIAGNOSTIC_ARRAY),
    )
    markers, fixes = (
        probe.collect('ekf_node/markers', records.MARKER_ARRAY),
        probe.collect('gps/filtered', records.NAV_SAT_FIX),
    )
    file = scenario_file(scenario)
    # Easing would draw out each difference in the order of arrival, which the replay lacks.
    ekf = probe.start('ekf_node', file, {**SIM_TIME, 'correction_speed': 0})
    probe.wait(lambda: health)
    sim = probe.start('sim_node', file, {**FAST, 'duration': 30, 'bag': tmp_path / 'bag'})
    probe.wait(lambda: sim.poll() is not None and stamp_of(estimates[-1]) > 30.9 * SECOND)
    assert sim.returncode == 0
    stop(ekf)

    assert errors_of(estimates, truths).between(15).rmse < most
    assert np.all(np.diff(track_of(estimates).stamps) > 0)
    assert (estimates[-1].header.frame_id, local[-1].header.frame_id) == ('map', 'odom')
    assert estimates[-1].twist.twist.linear.x > 0.1 and 0 < estimates[-1].twist.covariance[0] < 0.1
    assert_tf_matches(transforms, estimates)
    drawn = {marker.ns for message in markers for marker in message.markers if not marker.action}
    assert {
        'uncertainty',
        'dead_reckoning',
        'fixes' if scenario == 'outdoor' else 'landmarks',
    } <= drawn
    assert bool(fixes) == (scenario == 'outdoor')
    assert not fixes or fixes[-1].latitude == pytest.approx(48, abs=1e-3)
    report = statuses(health)
    assert report['filter'].message == 'tracking'
    assert {'rate', 'age', 'delay', 'accepted', 'rejected', 'mean_nis'} <= {
        v.key for v in report['imu'].values
    }

    out = tmp_path / 'out'
    options = '--config', str(file), '--set=correction_speed=0', '--out', str(out), '--no-report'
    assert not main(['replay', str(tmp_path / 'bag'), *options])
    replayed = np.loadtxt(out / 'trajectory.csv', delimiter=',', skiprows=1)
    live = track_of(estimates).at(replayed[:, 0], 0)
    # Rows differ only by which messages had arrived by each tick, which is a few ticks' worth.
    gaps = np.hypot(*(live[750:, :2] - replayed[750:, 1:3]).T)
    assert np.median(gaps) < most / 50
    assert live[-1, 3] == pytest.approx(replayed[-1, 4], rel=0.3)
    assert json.loads((out / 'summary.json').read_text())['warnings'] == []


@pytest.mark.long
def test_two_robots_in_namespaces(probe):
    transforms, file, runs = (
        probe.collect('/tf', records.TF_MESSAGE),
        scenario_file('warehouse'),
        [],
    )
    for seed, name in enumerate(('one', 'two')):
        frames = {'odom_frame': f'{name}/odom', 'base_link_frame': f'{name}/base_link'}
        runs.append(
            (name, *(probe.collect(f'/{name}/{t}') for t in ('odometry/filtered', 'ground_truth')))
        )
        probe.start('ekf_node', file, frames, f'/{name}')
        world = {
            'seed': seed,
            'frame_prefix': f'{name}/',
            'route.wait': 1,
            'wait_for_subscribers': True,
        }
        probe.start('sim_node', file, world, f'/{name}')
    probe.wait(
        lambda: all(len(truths) > 70 and len(estimates) > 300 for _, estimates, truths in runs)
    )
    for name, estimates, truths in runs:
        assert errors_of(estimates, truths).between(3).rmse < 0.1
        assert_tf_matches(transforms, estimates, f'{name}/')
    assert not any('also publishes' in each.log() for each in probe.started)


@pytest.mark.parametrize('kind', [Twist, TwistStamped])
def test_cmd_vel_drives_the_simulator(probe, kind):
    truths, command = (
        probe.collect('ground_truth'),
        probe.publisher('cmd_vel', f'geometry_msgs/msg/{kind.__name__}'),
    )
    sim = probe.start('sim_node', values={'route.type': 'cmd_vel', 'route.start_yaw': 0})
    forward = kind()
    getattr(forward, 'twist', forward).linear.x = 1.0
    probe.wait(lambda: truths and pose_of(truths[-1])[0] > 0.5, lambda: command.publish(forward))
    assert abs(pose_of(truths[-1])[1]) < 0.05
    stop(sim)


@pytest.mark.long
def test_a_wheelless_robot_on_a_lawn_is_published_in_three_dimensions(probe):
    estimates, truths = map(probe.collect, ('odometry/filtered', 'ground_truth'))
    transforms = probe.collect('/tf', records.TF_MESSAGE)
    fixes = probe.collect('gps/filtered', records.NAV_SAT_FIX)
    health, file = probe.collect('/diagnostics', DIAGNOSTIC_ARRAY), scenario_file('lawn')
    ekf = probe.start('ekf_node', file, {**SIM_TIME, 'drive.type': 'none'})
    probe.wait(lambda: health)
    sim = probe.start('sim_node', file, {**FAST, 'duration': 12, 'wheels.rate': 0})
    probe.wait(lambda: sim.poll() is not None and stamp_of(estimates[-1]) > 12.7 * SECOND)
    stop(ekf)
    estimate, to_record = estimates[-10], CONVERTERS[records.ODOMETRY]
    truth = min(truths, key=lambda each: abs(stamp_of(each) - stamp_of(estimate)))
    ours, true = to_record(estimate).pose, to_record(truth).pose
    assert ours.translation == pytest.approx(true.translation, abs=0.2) and true[0][2] > 0.3
    assert tilt_of(ours.rotation) == pytest.approx(tilt_of(true.rotation), abs=0.06)
    assert all(0 < estimate.pose.covariance[i] < 0.02 for i in (14, 21, 28))
    assert fixes[-1].altitude == pytest.approx(true.translation[2], abs=0.3)
    links = {
        link.child: link.transform
        for message in transforms
        for link in CONVERTERS[records.TF_MESSAGE](message)
        if link.stamp == stamp_of(estimate)
    }
    composed = links['odom'].then(links['base_link'])
    assert composed.translation == pytest.approx(ours.translation, abs=1e-6)
    assert abs(np.dot(composed.rotation, ours.rotation)) == pytest.approx(1, abs=1e-9)


def test_silent_wheels_keep_the_output_going_at_rest_and_end_it_in_motion(probe):
    estimates, health = (
        probe.collect('odometry/filtered'),
        probe.collect('/diagnostics', DIAGNOSTIC_ARRAY),
    )
    ekf = probe.start('ekf_node', ROBOTS / 'nav2_amcl.yaml', {'sensors': '[pose]'})
    probe.wait(lambda: len(estimates) > 10, standing(probe))
    silent_from = time.time_ns()
    probe.wait(lambda: sum(stamp_of(each) > silent_from for each in estimates) > 20)

    def driving():
        angle = 1 + 5 * (time.time_ns() - silent_from) / SECOND
        joints = records.Joints(time.time_ns(), WHEELS, (angle, angle), ())
        probe.send('joint_states', records.JOINT_STATE, joints)
        time.sleep(0.01)

    probe.wait(lambda: all(each.twist.twist.linear.x > 0.05 for each in estimates[-30:]), driving)
    stopped_at = time.time_ns()
    probe.wait(lambda: 'no other sensor can confirm' in ekf.log())
    probe.wait(lambda: health and statuses(health)['filter'].level == b'\x02')
    assert stamp_of(estimates[-1]) < stopped_at + 2 * SECOND
    assert np.all(np.diff(track_of(estimates).stamps) > 0)


@pytest.mark.long
def test_set_pose_save_reset_and_restart(probe, tmp_path):
    estimates, local, wheels = (
        probe.collect('odometry/filtered'),
        probe.collect('odometry/local'),
        standing(probe),
    )
    values = {'state_file': tmp_path / 'state.yaml', 'sensors': '[pose]'}
    ekf = probe.start('ekf_node', ROBOTS / 'nav2_amcl.yaml', values)
    assert not probe.call('ekf_node/save', Trigger).success
    for topic, x in (('initialpose', 3.0), ('set_pose', 5.0)):
        pose = records.StampedPose(
            0, 'map', Transform((x, 4, 0), from_yaw(1)), (0.04, 0, 0.04), 0.01
        )
        probe.wait(
            lambda x=x: estimates and pose_of(estimates[-1]) == pytest.approx((x, 4, 1)),
            lambda t=topic, p=pose: (wheels(), probe.send(t, records.POSE_WITH_COVARIANCE, p)),
        )
    assert estimates[-1].pose.covariance[0] == pytest.approx(0.04)
    assert probe.call('ekf_node/save', Trigger).success
    assert probe.call('ekf_node/reset', Trigger).success
    probe.wait(lambda: estimates[-1].pose.covariance[0] > 1e5, wheels)
    assert {pose_of(message) for message in local} == {(0, 0, 0)}
    stop(ekf)
    probe.start('ekf_node', ROBOTS / 'nav2_amcl.yaml', values)
    probe.wait(lambda: pose_of(estimates[-1]) == pytest.approx((5, 4, 1)), wheels)


@pytest.mark.long
def test_a_restart_after_ctrl_c_and_after_a_kill(probe, tmp_path):
    estimates, path, angle = probe.collect('odometry/filtered'), tmp_path / 'state.yaml', [0.0]

    def wheels(step=0.0):
        angle[0] += step
        joints = records.Joints(time.time_ns(), WHEELS, angle * 2, ())
        probe.send('joint_states', records.JOINT_STATE, joints)
        time.sleep(0.02)

    def start():
        ekf = probe.start('ekf_node', ROBOTS / 'differential.yaml', {'state_file': path})
        since = time.time_ns()
        probe.wait(lambda: estimates and stamp_of(estimates[-1]) > since, wheels)
        return ekf

    def drive_to(x):
        probe.wait(lambda: pose_of(estimates[-1])[0] > x, lambda: wheels(0.2))
        probe.wait(lambda: abs(estimates[-1].twist.twist.linear.x) < 1e-3, wheels)
        return pose_of(estimates[-1])[0]

    ekf = start()
    assert 'is new. It is saved at shutdown' in ekf.log()
    assert probe.call('ekf_node/save', Trigger).success
    parked_at = drive_to(1.0)
    stop(ekf)
    ekf = start()
    assert 'the pose (' in ekf.log() and 'guess' not in ekf.log()
    assert pose_of(estimates[-1])[0] == pytest.approx(parked_at, abs=0.1)
    assert estimates[-1].pose.covariance[0] < 0.1**2
    probe.wait(lambda: 'clean: false' in path.read_text(), wheels)
    parked_at = drive_to(2.0)
    ekf.kill()
    ekf.wait()
    assert 'which is a guess' in start().log()
    variance = estimates[-1].pose.covariance
    assert (pose_of(estimates[-1])[0] - parked_at) ** 2 < variance[0] and variance[35] > 3


@pytest.mark.long
def test_its_own_parameter_dump_loads_again(probe, tmp_path):
    if not hasattr(rclpy_parameter, 'parameter_dict_from_yaml_file'):
        pytest.skip('this rclpy cannot read a parameter file')

    def dump():
        names = probe.call('ekf_node/list_parameters', ListParameters).result.names
        request = GetParameters.Request(names=names)
        found = probe.call('ekf_node/get_parameters', GetParameters, request).values
        return dict(zip(names, map(rclpy_parameter.parameter_value_to_python, found), strict=True))

    first = probe.start('ekf_node', scenario_file('all_sensors'))
    values, path = dump(), tmp_path / 'dump.yaml'
    stop(first)
    path.write_text(yaml.dump({'/ekf_node': {'ros__parameters': values}}))
    second = probe.start('ekf_node', path)
    probe.wait(lambda: 'estimating' in second.log())
    assert 'null' in path.read_text() and dump() == values
    loaded = rclpy_parameter.parameter_dict_from_yaml_file(str(path), target_nodes=['/ekf_node'])
    ours = [each for name, each in loaded.items() if name != 'start_type_description_service']
    request = SetParameters.Request(parameters=ours)
    results = probe.call('ekf_node/set_parameters', SetParameters, request).results
    assert not [each.reason for each in results if not each.successful]


@pytest.mark.long
def test_a_shared_file_in_a_windows_code_page(probe, tmp_path):
    path, text = tmp_path / 'robot.yaml', (ROBOTS / 'differential.yaml').read_text()
    text += '    robot_name: Bär  # 90° turns\n    use_sim_time: true\n'
    path.write_bytes(text.encode('cp1252'))
    ekf = probe.start('ekf_node', path)
    probe.wait(lambda: 'nothing has come on /clock' in ekf.log())
    probe.wait(lambda: probe.node.count_subscribers('/clock'))
    assert ekf.log().count('robot_name') == 1 and 'ERROR' not in ekf.log()


def test_a_file_for_another_namespace_stops_start_up_with_one_line(probe, tmp_path):
    path = tmp_path / 'robot.yaml'
    path.write_text((ROBOTS / 'differential.yaml').read_text().replace('/**', 'ekf_node'))
    ekf = probe.start('ekf_node', path, namespace='/robot')
    assert ekf.wait(60) == 2
    (line,) = ekf.log().splitlines()
    assert 'keyed for /ekf_node, but this node is /robot/ekf_node' in line


@pytest.mark.long
def test_a_rival_that_begins_late_on_a_remapped_tf_is_named_while_it_lasts(probe):
    def remapped(name, arguments):
        return node_command(name, [*arguments, '-r', '/tf:=/robot/tf'])

    health, wheels = probe.collect('/diagnostics', DIAGNOSTIC_ARRAY), standing(probe)
    amcl = probe.publisher('/robot/tf', records.TF_MESSAGE)
    ekf = probe.start('ekf_node', ROBOTS / 'nav2_gps.yaml', command=remapped)
    probe.wait(amcl.get_subscription_count, wheels)
    probe.wait(lambda: not amcl.get_subscription_count(), wheels)
    assert 'also publishes' not in ekf.log()

    def localized():
        pose = records.StampedPose(0, 'map', Transform())
        probe.send('initialpose', records.POSE_WITH_COVARIANCE, pose)
        link = records.FrameLink(1, 'map', 'odom', Transform())
        probe.send('/robot/tf', records.TF_MESSAGE, [link])
        wheels()

    probe.wait(
        lambda: health and 'publish_map_tf' in statuses(health)['filter'].message, localized
    )
    probe.wait(lambda: 'publish_map_tf' not in statuses(health)['filter'].message, wheels)


@pytest.mark.long
def test_a_stall_of_the_node_is_not_blamed_on_the_drivers(probe):
    health, wheels = probe.collect('/diagnostics', DIAGNOSTIC_ARRAY), standing(probe)
    estimates = probe.collect('odometry/filtered')
    ekf = probe.start('ekf_node', ROBOTS / 'differential.yaml', {'sensors': '[]'})
    probe.wait(lambda: len(estimates) > 100 and health, wheels)
    before, resume_at = ekf.log(), time.monotonic() + 3
    ekf.send_signal(signal.SIGSTOP)
    try:
        probe.wait(lambda: time.monotonic() > resume_at, wheels)
    finally:
        ekf.send_signal(signal.SIGCONT)
    seen = len(health)
    probe.wait(lambda: len(health) > seen + 3, wheels)
    since = ekf.log().removeprefix(before)
    assert 'this node was not run for' in since and 'drive:' not in since


@pytest.mark.long
def test_diagnostics_go_on_under_a_flood(probe):
    def slowed(name, arguments):
        python, flag, code, *rest = node_command(name, arguments)
        burden = (
            'from kf_localization.pipeline.pipeline import Pipeline as P; take = P.receive; '
            'P.receive = lambda *a: (sum(range(1_000_000)), take(*a))[1]'
        )
        return [python, flag, f'{burden}; {code}', *rest]

    health, estimates = (
        probe.collect('/diagnostics', DIAGNOSTIC_ARRAY),
        probe.collect('odometry/filtered'),
    )
    ekf = probe.start('ekf_node', ROBOTS / 'differential.yaml', command=slowed)
    probe.start('sim_node', values={'imu.rate': 300, 'wheels.rate': 0, 'truth_rate': 0})
    wheels = standing(probe)
    probe.wait(lambda: len(estimates) > 30, wheels)
    seen = len(health)
    probe.wait(lambda: len(health) > seen + 3, wheels)
    stop(ekf)


def test_only_noise_and_gate_parameters_change_while_running(probe):
    probe.start('ekf_node', ROBOTS / 'differential.yaml', {'drive.wheel_separation': 1})
    estimates, wheels = probe.collect('odometry/filtered'), standing(probe)
    changes = {
        'imu.gate': 5,
        'drive.wheel_noise': 0.5,
        'drive.wheel_radius': 0.2,
        'imu.gyro_noise': -1.0,
    }
    request = SetParameters.Request(
        parameters=[Parameter(k, value=v).to_parameter_msg() for k, v in changes.items()]
    )
    results = probe.call('ekf_node/set_parameters', SetParameters, request).results
    assert [each.successful for each in results] == [True, True, False, False]
    assert 'restart' in results[2].reason and 'imu.gyro_noise must lie' in results[3].reason
    probe.wait(lambda: estimates, wheels)

    def creep():
        probe.send(
            'joint_states',
            records.JOINT_STATE,
            records.Joints(time.time_ns(), WHEELS, (1.2, 1.2), ()),
        )

    probe.wait(lambda: pose_of(estimates[-1])[0] > 0.01, creep)
    assert estimates[-1].pose.covariance[0] == pytest.approx(0.5**2 * 0.02 / 2, rel=0.1)


@pytest.mark.long
def test_it_says_what_is_wrong_in_the_graph(probe):
    health, wheels = probe.collect('/diagnostics', DIAGNOSTIC_ARRAY), standing(probe)
    estimates = probe.collect('odometry/filtered')
    probe.publisher('joint_states', records.JOINT_STATE, qos_profile_sensor_data)
    # Another process, since one participant cannot always hold a topic with two types.
    probe.start('sim_node', values={'wheels.rate': 0, 'imu.rate': 0})
    ekf = probe.start('ekf_node', ROBOTS / 'nav2_gps.yaml', {'imu.topic': 'ground_truth'})
    rival = [records.FrameLink(1, 'odom', 'base_link', Transform())]
    wanted = ('carries nav_msgs/msg/Odometry', 'first message on /gps/fix', 'publish_odom_tf')
    probe.wait(
        lambda: estimates and all(text in ekf.log() for text in wanted),
        lambda: (wheels(), probe.send('/tf', records.TF_MESSAGE, rival)),
    )
    probe.wait(lambda: health and statuses(health)['gps'].level == b'\x01', wheels)
    assert 'publish_map_tf' not in ekf.log() and 'namespace_tf' not in ekf.log()
    probe.wait(lambda: not probe.node.count_subscribers('/tf'), wheels)
    stop(ekf)


@pytest.mark.long
def test_a_missing_clock_is_named(probe):
    ekf = probe.start('ekf_node', ROBOTS / 'differential.yaml', SIM_TIME)
    probe.wait(lambda: 'nothing has come on /clock' in ekf.log())


@pytest.mark.long
def test_map_to_odom_is_post_dated_and_odom_can_be_left_out(probe):
    transforms, estimates = (
        probe.collect('/tf', records.TF_MESSAGE),
        probe.collect('odometry/filtered'),
    )
    probe.start('ekf_node', ROBOTS / 'nav2_gps.yaml', {'publish_odom_tf': False})

    def dated():
        stamps = {stamp_of(each) + SECOND // 5 for each in estimates}
        return [m for m in transforms if stamp_of(m.transforms[0]) in stamps]

    probe.wait(dated, standing(probe))
    assert {t.child_frame_id for message in transforms for t in message.transforms} == {'odom'}


@pytest.mark.parametrize(
    ('values', 'text'),
    [
        ({'drive.wheel_radios': 1}, 'drive.wheel_radios; did you mean drive.wheel_radius?'),
        ({'drive.wheel_radius': -1}, 'drive.wheel_radius must lie'),
        ({'state_file': ROBOTS / 'aruco.yaml'}, 'aruco.yaml: not a state file'),
    ],
)
def test_a_bad_parameter_stops_start_up_with_one_line(probe, values, text):
    ekf = probe.start('ekf_node', ROBOTS / 'differential.yaml', values)
    assert ekf.wait(60) == 2
    assert text in ekf.log() and len(ekf.log().splitlines()) == 1


def test_an_empty_sensor_list_means_wheels_alone(probe, tmp_path):
    file = tmp_path / 'robot.yaml'
    file.write_text((ROBOTS / 'mecanum.yaml').read_text().replace('[imu]', '[]'))
    ekf = probe.start('ekf_node', file)
    probe.wait(lambda: "estimating in 'odom' from drive on /joint_states\n" in ekf.log())
    stop(ekf)


@pytest.mark.parametrize('absent', ['tf2_msgs', 'rclpy.experimental'])
def test_it_runs_where_a_part_of_ros_is_absent(probe, absent):
    def without(name, arguments):
        python, flag, code, *rest = node_command(name, arguments)
        return [python, flag, f'import sys; sys.modules[{absent!r}] = None; {code}', *rest]

    estimates = probe.collect('odometry/filtered')
    ekf = probe.start('ekf_node', ROBOTS / 'differential.yaml', command=without)
    probe.wait(lambda: len(estimates) > 100, standing(probe))
    stop(ekf)
    assert ekf.log().count('kfloc setup-tf') == (absent == 'tf2_msgs')
    assert 'so an executor runs' not in ekf.log()


@pytest.mark.parametrize('hidden', ['', "sys.modules['rclpy.experimental'] = None; "])
def test_an_executor_runs_where_rclpy_lacks_the_calls_for_a_wait_set(probe, hidden):
    def without(name, arguments):
        python, flag, code, *rest = node_command(name, arguments)
        lacking = 'from kf_localization.ros import spinning; del spinning.OnWaitSet._wait; '
        return [python, flag, f'import sys; {hidden}{lacking}{code}', *rest]

    estimates = probe.collect('odometry/filtered')
    ekf = probe.start('ekf_node', ROBOTS / 'differential.yaml', command=without)
    probe.wait(lambda: len(estimates) > 100, standing(probe))
    assert probe.call('ekf_node/reset', Trigger).success and 'so an executor runs' in ekf.log()
    stop(ekf)


ONLY_ANSWERS = {**SIM_TIME, 'silent_output_rate': 0}
"""With no beats, each estimate answers a tick, so the estimates show how far the node has read."""


def play_on_its_clock(probe, stream, estimates, lead):
    """Send (topic, type, record) triples with /clock, never far ahead of the node's answers."""
    stream = list(stream)
    publishers = [probe.publisher(topic, kind) for topic, kind in {each[:2] for each in stream}]
    clock = probe.publisher('/clock', 'rosgraph_msgs/msg/Clock')
    probe.wait(lambda: all(each.get_subscription_count() for each in (clock, *publishers)))
    first = next(each for each in stream if each[1] == records.JOINT_STATE)
    for index, (topic, kind, record) in enumerate(stream):
        if kind == records.JOINT_STATE:
            seconds, nanoseconds = divmod(record.stamp, SECOND)
            clock.publish(
                build(
                    'rosgraph_msgs/msg/Clock', {'clock': {'sec': seconds, 'nanosec': nanoseconds}}
                )
            )
        probe.send(topic, kind, record)
        if not estimates and index > 3:
            early = iter(range(first[2].stamp + 1, sys.maxsize))
            probe.wait(
                lambda: estimates,
                lambda e=early: probe.send(*first[:2], first[2]._replace(stamp=next(e))),
            )
        elif kind == records.JOINT_STATE and estimates:
            probe.wait(lambda r=record: r.stamp - stamp_of(estimates[-1]) < lead * SECOND)


@pytest.mark.long
def test_streams_as_gazebo_sends_them(probe):
    world = world_of(
        'outdoor',
        {
            **{'robot.wheel_radius': 0.1, 'robot.wheel_separation': 0.5, 'wheels.rate': 500},
            **{'gps.wander': 0, 'gps.noise': 0.5, 'gps.latency': 0, 'gps.outliers': 0},
            **{'gps.x': -0.2, 'gps.y': 0, 'route.wait': 0.5, 'route.start_yaw': 0.8},
            'imu.heading_offset': -0.8,
        },
    )

    def as_gazebo():
        for _, topic, kind, record in world.run(15):
            if topic in ('joint_states', 'imu/data', 'gps/fix'):
                record = record._replace(stamp=record.stamp - world.start + SECOND // 500)
            if topic == 'joint_states':
                yield topic, kind, record._replace(names=WHEELS)
            elif topic == 'imu/data':
                yield topic, kind, record._replace(frame='robot/base_link/imu')
            elif topic == 'gps/fix':
                yield (
                    topic,
                    kind,
                    record._replace(
                        frame='robot/base_link/gps', covariance=(0, 0, 0), covariance_type=0
                    ),
                )

    estimates = probe.collect('odometry/filtered')
    probe.start('ekf_node', ROOT / 'config/gazebo/robot.yaml', ONLY_ANSWERS)
    play_on_its_clock(probe, as_gazebo(), estimates, 0.1)
    x, y, yaw = pose_of(estimates[-1])
    assert (
        math.dist((x, y), world.robot.pose[:2]) < 0.8
        and abs(math.sin(yaw - world.robot.pose[2])) < 0.1
    )
    assert 700 < len(estimates) < 800


@pytest.mark.long
def test_the_turtlebot3_file_on_a_gazebo_recording(probe, recordings):
    bag, estimates = Bag(recordings / 'tb3_gazebo'), probe.collect('odometry/filtered')
    topics = {'/joint_states': 'joint_states', '/imu/data': 'imu', '/tf_static': '/tf_static'}
    ekf = probe.start('ekf_node', ROBOTS / 'turtlebot3.yaml', ONLY_ANSWERS)
    play_on_its_clock(
        probe, ((topics[t], bag.types[t], r) for t, _, r in bag.read(topics)), estimates, 0.15
    )
    truths = [record.pose.translation for _, _, record in bag.read(['/ground_truth'])]
    assert pose_of(estimates[-1])[0] == pytest.approx(math.dist(truths[0], truths[-1]), abs=0.03)
    assert estimates[-1].child_frame_id == 'base_footprint' and 'transform' not in ekf.log()


def test_from_ll_and_to_ll_come_with_the_datum(probe):
    srv = pytest.importorskip(
        'robot_localization.srv', reason="robot_localization's types are absent"
    )
    estimates, wheels = probe.collect('odometry/filtered'), standing(probe)
    probe.start('ekf_node', ROBOTS / 'nav2_gps.yaml')
    client = probe.node.create_client(srv.FromLL, 'fromLL')
    probe.wait(lambda: len(estimates) > 100, wheels)
    assert not client.service_is_ready()

    def with_fix():
        wheels()
        probe.send(
            'gps/fix',
            records.NAV_SAT_FIX,
            records.Fix(time.time_ns(), '', 0, 45, 7, 0, (1, 0, 1), 2),
        )

    probe.wait(client.service_is_ready, with_fix)
    request = srv.FromLL.Request()
    request.ll_point.latitude, request.ll_point.longitude = 45.001, 7.0
    point = probe.call('fromLL', srv.FromLL, request).map_point
    assert (point.x, point.y) == pytest.approx((0, 111.132), abs=1e-3)
    assert probe.call(
        'toLL', srv.ToLL, srv.ToLL.Request(map_point=point)
    ).ll_point.latitude == pytest.approx(45.001, abs=1e-9)


@pytest.mark.long
def test_demo(tmp_path, capsys):
    assert not main(['demo', '--scenario', 'warehouse', '--seconds', '4', '--out', str(tmp_path)])
    assert float(capsys.readouterr().out.partition('Position error: ')[2].split()[0]) < 0.1
    assert (tmp_path / 'demo.png').read_bytes().startswith(b'\x89PNG')
