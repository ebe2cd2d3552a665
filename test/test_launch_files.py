"""Launch files as users write them, and the arguments of ours, on the real launch packages."""

import importlib.util
import os
import re
import shutil
import signal
from pathlib import Path

import pytest
import yaml

# The project's own launch/ folder lets `import launch` succeed, so that would prove nothing.
pytest.importorskip('launch_ros', reason='launch_ros is not installed')

from ament_index_python.packages import get_packages_with_prefixes
from rcl_interfaces.srv import GetParameters

from kf_localization.messages import records
from kf_localization.ros.interfaces import LATCHED, message_class
from support import ROOT
from support.launching import (
    index_the_checkout,
    list_optional_packages,
    list_package,
    planned_nodes,
    start_launch,
)
from support.live import assert_tf_matches, probing

LOCALIZATION, SIM = ROOT / 'launch/localization.launch.py', ROOT / 'launch/sim.launch.py'
GPS_ROBOT = str(ROOT / 'config/robots/nav2_gps.yaml')
TF_REMAPS = {'/tf:=tf', '/tf_static:=tf_static'}
DRIVE = {
    'type': 'differential',
    'left_wheel_names': ['left'],
    'right_wheel_names': ['right'],
    'wheel_radius': 0.1,
    'wheel_separation': 0.5,
}
USERS_LAUNCH_FILE = """
from launch import LaunchDescription
from launch_ros.actions import Node, SetParameter
from launch_ros.parameter_descriptions import ParameterFile


def generate_launch_description():
    ekf = Node(package='kf_localization', executable='ekf_node', output='screen', {options})
    sim = Node(package='kf_localization', executable='sim_node')
    return LaunchDescription([{before} ekf, sim])
"""


@pytest.fixture(autouse=True)
def _indexed(tmp_path, monkeypatch):
    monkeypatch.setenv('AMENT_PREFIX_PATH', index_the_checkout(tmp_path / 'prefix'))


@pytest.fixture
def probe(tmp_path):
    with probing(tmp_path) as probe:
        yield probe


def robot_file(folder, **values):
    folder.mkdir(exist_ok=True)
    path = folder / 'robot.yaml'
    path.write_text(yaml.safe_dump({'/**': {'ros__parameters': {'drive': DRIVE, **values}}}))
    return str(path)


def landmark_robot(folder, map_file):
    path = robot_file(folder, sensors=['landmarks'], landmarks={'map_file': map_file})
    shutil.copy(ROOT / 'config/scenarios/landmarks.csv', folder / 'tags.csv')
    return path


def launch_own(probe, folder, options, before=''):
    path = folder / 'own.launch.py'
    path.write_text(USERS_LAUNCH_FILE.format(options=options, before=before))
    return start_launch(probe, path)


def started(probe, launch):
    """Wait for the node's first line or its death, and return the inputs that it names."""
    probe.wait(lambda: re.search('estimating in .*\n|process has died', launch.log()))
    assert 'process has died' not in launch.log(), launch.log()
    return set(re.findall(r' on (/[\w/]+)', re.search('estimating in .*', launch.log())[0]))


def assert_estimates(probe):
    estimates = probe.collect('odometry/filtered')
    probe.wait(lambda: len(estimates) > 5)


def test_a_set_up_that_is_wholly_inline(probe, tmp_path):
    values = {'drive': DRIVE, 'sensors': ['imu'], 'imu.use_heading': True}
    launch = launch_own(probe, tmp_path, f'parameters=[{values}]')
    assert started(probe, launch) == {'/joint_states', '/imu/data'}
    assert_estimates(probe)
    request = GetParameters.Request(names=['drive.left_wheel_names', 'imu.use_heading'])
    wheels, heading = probe.call('ekf_node/get_parameters', GetParameters, request).values
    assert list(wheels.string_array_value) == ['left'] and heading.bool_value


def test_an_inline_list_replaces_the_files(probe, tmp_path):
    parameters = [robot_file(tmp_path, sensors=['imu', 'gps']), {'sensors': ['imu']}]
    launch = launch_own(probe, tmp_path, f'parameters={parameters}')
    assert started(probe, launch) == {'/joint_states', '/imu/data'}
    assert_estimates(probe)


def test_a_parameter_for_other_nodes_is_passed_over(probe, tmp_path):
    options = f'parameters={[robot_file(tmp_path)]}'
    launch = launch_own(probe, tmp_path, options, "SetParameter('robot_name', 'rover'),")
    started(probe, launch)
    assert_estimates(probe)
    assert len(re.findall(r'\[ekf_node-\d+\].*robot_name', launch.log())) == 1


@pytest.mark.parametrize(
    'map_file, in_its_folder', [('tags.csv', True), ('$(dirname)/config/tags.csv', False)]
)
def test_a_substituted_file_finds_its_map(probe, tmp_path, map_file, in_its_folder):
    file = landmark_robot(tmp_path / 'config', map_file)
    cwd = str(tmp_path / 'config') if in_its_folder else None
    options = f'parameters=[ParameterFile({file!r}, allow_substs=True)], cwd={cwd!r}'
    assert '/landmarks' in started(probe, launch_own(probe, tmp_path, options))


def test_a_substituted_file_that_cannot_find_its_map_says_what_to_write(probe, tmp_path):
    file = landmark_robot(tmp_path / 'config', 'tags.csv')
    launch = launch_own(
        probe, tmp_path, f'parameters=[ParameterFile({file!r}, allow_substs=True)]'
    )
    probe.wait(lambda: 'process has died' in launch.log() and 'tags.csv' in launch.log())
    assert 'exit code 2' in launch.log() and 'package://' in launch.log(), launch.log()


def test_our_launch_file_finds_a_map_beside_the_parameters(probe, tmp_path):
    file = landmark_robot(tmp_path / 'config', 'tags.csv')
    launch = start_launch(probe, LOCALIZATION, params_file=file, use_sim_time='false')
    assert '/landmarks' in started(probe, launch)


@pytest.mark.parametrize(
    'arguments, used, unused', [({}, '', '/rover'), ({'namespace_tf': 'true'}, '/rover', '')]
)
def test_transforms_go_into_the_namespace_when_asked(probe, arguments, used, unused):
    estimates = probe.collect('/rover/odometry/filtered')
    transforms, mountings = probe.collect(f'{used}/tf', records.TF_MESSAGE), []
    kind = message_class(records.TF_MESSAGE)
    probe.node.create_subscription(kind, f'{used}/tf_static', mountings.append, LATCHED)
    start_launch(probe, SIM, namespace='rover', time_scale=3, **arguments)
    probe.wait(lambda: len(estimates) > 300 and len(transforms) > 300 and mountings)
    assert_tf_matches(transforms, estimates)
    listeners = probe.node.get_subscriptions_info_by_topic(f'{used}/tf_static')
    assert 'ekf_node' in {each.node_name for each in listeners}
    for topic in (f'{unused}/tf', f'{unused}/tf_static'):
        assert probe.node.count_publishers(topic) == probe.node.count_subscribers(topic) == 0


@pytest.mark.parametrize(
    'arguments, name', [({}, '/rover/fromLL'), ({'global_from_ll': 'true'}, '/fromLL')]
)
def test_from_ll_leaves_the_namespace_when_asked(probe, tmp_path, arguments, name):
    srv = pytest.importorskip(
        'robot_localization.srv', reason="robot_localization's types are absent"
    )
    file = robot_file(tmp_path, sensors=['gps'], datum={'latitude': 45.0, 'longitude': 7.0})
    start_launch(probe, LOCALIZATION, params_file=file, namespace='rover', **arguments)
    request = srv.FromLL.Request()
    request.ll_point.latitude, request.ll_point.longitude = 45.001, 7.0
    assert probe.call(name, srv.FromLL, request).map_point.y == pytest.approx(111.132, abs=1e-3)


@pytest.fixture
def _optional_packages(tmp_path, monkeypatch):
    monkeypatch.setenv('AMENT_PREFIX_PATH', list_optional_packages(tmp_path / 'optional'))


def file_after(flag, words):
    return yaml.safe_load(Path(words[words.index(flag) + 1]).read_text())


def view_centre(nodes):
    view = file_after('-d', nodes['rviz2'])['Visualization Manager']['Views']['Current']
    return view['X'], view['Y']


def model_parameters(nodes):
    (section,) = file_after('--params-file', nodes['robot_state_publisher']).values()
    return section['ros__parameters']


@pytest.mark.usefixtures('_optional_packages')
@pytest.mark.parametrize('remapped', [False, True])
def test_rviz_and_the_model_follow_the_simulator(remapped):
    arguments = {'scenario': 'warehouse', 'namespace': 'rover', 'time_scale': '2', 'rviz': 'true'}
    nodes = planned_nodes('sim.launch.py', namespace_tf=str(remapped), **arguments)
    assert set(nodes) == {'ekf_node', 'sim_node', 'rviz2', 'robot_state_publisher'}
    for words in nodes.values():
        assert '__ns:=/rover' in words
        assert TF_REMAPS & set(words) == (TF_REMAPS if remapped else set())
    assert view_centre(nodes) == (6, 4)
    parameters = model_parameters(nodes)
    assert parameters['use_sim_time'] and 'rear_left' in parameters['robot_description']


@pytest.mark.usefixtures('_optional_packages')
def test_the_model_follows_a_scenario_that_is_keyed_for_the_namespace(tmp_path):
    path, values = tmp_path / 'own.yaml', {'robot': {'wheel_radius': 0.123}}
    path.write_text(yaml.safe_dump({'/rover/sim_node': {'ros__parameters': values}}))
    nodes = planned_nodes('sim.launch.py', scenario=str(path), namespace='rover', rviz='true')
    assert 'radius="0.123"' in model_parameters(nodes)['robot_description']


@pytest.mark.usefixtures('_optional_packages')
def test_rviz_and_the_model_follow_gazebo():
    nodes = planned_nodes('gazebo.launch.py', rviz='true')
    assert view_centre(nodes) == (-3.59, 3.48)
    model = (ROOT / 'config/gazebo/robot.urdf').read_text()
    assert model_parameters(nodes) == {'robot_description': model, 'use_sim_time': True}


@pytest.mark.usefixtures('_optional_packages')
def test_nothing_more_is_started_without_rviz():
    assert set(planned_nodes('sim.launch.py')) == {'ekf_node', 'sim_node'}
    assert set(planned_nodes('gazebo.launch.py')) == {'ekf_node', 'parameter_bridge'}
    assert set(planned_nodes('localization.launch.py', params_file=GPS_ROBOT)) == {'ekf_node'}


def test_rviz_starts_without_robot_state_publisher(tmp_path, monkeypatch):
    monkeypatch.delenv('AMENT_PREFIX_PATH')
    monkeypatch.setenv('AMENT_PREFIX_PATH', index_the_checkout(tmp_path / 'alone'))
    monkeypatch.setenv('AMENT_PREFIX_PATH', list_package(tmp_path / 'alone', 'rviz2'))
    assert set(planned_nodes('sim.launch.py', rviz='true')) == {'ekf_node', 'sim_node', 'rviz2'}


def test_without_rviz_the_node_runs_and_ends_with_launch(probe, tmp_path):
    psutil = pytest.importorskip('psutil', reason='psutil is not installed')
    if 'rviz2' in get_packages_with_prefixes():
        pytest.skip('RViz is installed')
    launch = start_launch(probe, LOCALIZATION, params_file=robot_file(tmp_path), rviz='true')
    probe.wait(lambda: 'RViz is not started' in launch.log() or launch.poll() is not None)
    assert launch.poll() is None, launch.log()
    started(probe, launch)
    (node,) = psutil.Process(launch.pid).children()
    launch.send_signal(signal.SIGINT)
    assert launch.wait(60) == 0 and not node.is_running()


def test_without_gazebo_nothing_is_started(tmp_path, monkeypatch):
    monkeypatch.delenv('AMENT_PREFIX_PATH')
    monkeypatch.setenv('AMENT_PREFIX_PATH', index_the_checkout(tmp_path / 'alone'))
    with pytest.raises(ValueError, match='ros_gz_sim is not installed'):
        planned_nodes('gazebo.launch.py')


@pytest.mark.long
def test_a_named_managed_node_starts_itself_and_does_so_again_after_a_kill(probe, tmp_path):
    arguments = {'lifecycle': 'true', 'autostart': 'true', 'respawn': 'true', 'name': 'localizer'}
    launch = start_launch(probe, LOCALIZATION, params_file=robot_file(tmp_path), **arguments)
    probe.wait(lambda: '[localizer]: the node is active' in launch.log())
    os.kill(int(re.search(r'started with pid \[(\d+)', launch.log())[1]), signal.SIGKILL)
    probe.wait(lambda: launch.log().count('[localizer]: the node is active') == 2)


def test_a_log_level_and_a_from_ll_that_cannot_be_served(probe, tmp_path):
    if importlib.util.find_spec('robot_localization'):
        pytest.skip("robot_localization's types are there")
    arguments = {'log_level': 'WARN', 'global_from_ll': 'true'}
    launch = start_launch(probe, LOCALIZATION, params_file=robot_file(tmp_path), **arguments)
    probe.wait(lambda: 'robot_localization, which is not installed' in launch.log())
    assert 'estimating' not in launch.log()


@pytest.mark.usefixtures('_optional_packages')
@pytest.mark.parametrize('file', ['localization', 'sim', 'gazebo'])
def test_a_layout_of_ones_own(file):
    arguments = {'params_file': GPS_ROBOT, 'rviz': 'true', 'rviz_layout': 'own.rviz'}
    assert planned_nodes(f'{file}.launch.py', **arguments)['rviz2'][:2] == ['-d', 'own.rviz']


@pytest.mark.usefixtures('_optional_packages')
def test_rviz_holds_the_estimates_frame_fixed():
    file = str(ROOT / 'config/robots/nav2_amcl.yaml')
    words = planned_nodes('localization.launch.py', params_file=file, rviz='true')['rviz2']
    assert words[words.index('-f') + 1] == 'odom'


def test_the_managed_node_can_be_chosen():
    nodes = planned_nodes('localization.launch.py', params_file=GPS_ROBOT, lifecycle='true')
    assert set(nodes) == {'ekf_lifecycle_node'}
