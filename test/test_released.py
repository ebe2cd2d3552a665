"""What the releases offered keeps working. Names may be added, never taken.

Each folder of test/released was written by that commit, or shipped with it. Do not regenerate it.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

from kf_localization.drives import DRIVES
from kf_localization.messages.records import SECOND, Joints
from kf_localization.pipeline.handover import Handover
from kf_localization.pipeline.parameter_file import read_parameter_file
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.pipeline.state_file import read_state
from kf_localization.sensors import SENSORS
from kf_localization.sim.scenario import Scenario, load_scenario
from kf_localization.site.map_file import read_map
from kf_localization.tools.cli import main
from support import ROOT, surface, with_long
from support.streams import Drive, calibration, final_pose, warnings

RELEASES = [ROOT / 'test' / 'released' / commit for commit in ('19d0af5', '9e4008e', '347fcc0')]
SURFACES = {each: json.loads((each / 'surface.json').read_text()) for each in RELEASES}
EVERY_SENSOR = RELEASES[0] / 'parameters' / 'all_sensors.yaml'
WITH_A_LEARNED_DATUM = RELEASES[2]
WITH_A_GRAPH = RELEASES[2:]
"""Their surfaces also list sensor types, executables, launch arguments, topics and services."""
SERVICES_WITH_FOREIGN_TYPES = {
    'toggle': 'ToggleFilterProcessing',
    'set_pose': 'SetPose',
    'datum': 'SetDatum',
    'fromLL': 'FromLL',
    'fromLLArray': 'FromLLArray',
    'toLL': 'ToLL',
}
"""347fcc0 offers each where robot_localization is installed and has the type."""


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.mark.parametrize('owner', ['node', 'simulator'])
def test_every_parameter_takes_what_it_took(release, owner):
    given = read_parameter_file(release / 'parameters' / 'all_sensors.yaml')
    settings = given.settings(SURFACES[release].get('further')) if owner == 'node' else Scenario()
    present = surface.parameters(settings.slots())
    for name, then in SURFACES[release][owner].items():
        now = present[name]
        assert now['kind'] == then['kind'] and now['live'] >= then['live'], name
        assert now['range'][0] <= then['range'][0] and now['range'][1] >= then['range'][1], name
        assert not now['choices'] or set(now['choices']) >= set(then['choices']) > set(), name
        # A better noise or limit is a correction; another topic, frame or switch is a break.
        assert now['default'] == then['default'] or then['kind'] == 'float', name


def test_the_types_of_drive_and_sensor(release):
    assert set(DRIVES) >= set(SURFACES[release]['node']['drive.type']['choices'])
    assert set(SENSORS) >= {'imu', 'gps', 'landmarks', 'pose', 'odometry', 'velocity'}
    assert set(SENSORS) >= set(SURFACES[release].get('sensor_types', ()))


@pytest.mark.parametrize('release', WITH_A_GRAPH, ids=lambda folder: folder.name)
def test_the_executables(release):
    assert set(surface.executables(ROOT)) >= set(SURFACES[release]['executables'])


@pytest.mark.parametrize('release', WITH_A_GRAPH, ids=lambda folder: folder.name)
def test_launch_arguments_keep_their_defaults(release, tmp_path, monkeypatch):
    pytest.importorskip('launch_ros', reason='launch_ros is not installed')
    from support.launching import index_the_checkout, list_package

    monkeypatch.setenv('AMENT_PREFIX_PATH', index_the_checkout(tmp_path))
    # gazebo.launch.py looks that package up before it tells its arguments.
    monkeypatch.setenv('AMENT_PREFIX_PATH', list_package(tmp_path / 'gazebo', 'ros_gz_sim'))
    (tmp_path / 'gazebo' / 'share' / 'ros_gz_sim').mkdir()
    for name, then in SURFACES[release]['launch'].items():
        assert surface.launch_arguments(ROOT / 'launch' / name).items() >= then.items(), name


def test_commands_and_flags(release):
    present = surface.commands()
    for name, then in SURFACES[release]['commands'].items():
        now = present[name]
        assert now['positional'] == then['positional'], name
        assert now['flags'].items() >= then['flags'].items(), name
        assert set(now['required']) <= set(then['required']), name


def test_the_signatures_of_the_filters(release):
    present = surface.signatures()
    for name, then in SURFACES[release]['filters'].items():
        now = present[name]
        if then is not None:
            assert now[: len(then)] == then, name
            assert all(default is not None for _, _, default in now[len(then) :]), name


def test_the_files_columns_and_summary_keys_of_a_replay(release, tmp_path):
    pytest.importorskip('rosbags', reason='rosbags is not installed')
    bag, out, then = str(tmp_path / 'bag'), tmp_path / 'out', SURFACES[release]['replay']
    config = str(release / 'parameters' / 'all_sensors.yaml')
    assert not main(['simulate', config, '--out', bag, '--duration', '8'])
    assert not main(['replay', bag, '--config', config, '--out', str(out), '--smooth'])
    assert {path.name for path in out.iterdir()} >= set(then['files'])
    for name, columns in then['columns'].items():
        assert (out / name).read_text().partition('\n')[0].split(',')[: len(columns)] == columns
    summary = json.loads((out / 'summary.json').read_text())
    assert set(surface.keys(summary)) >= set(then['summary'])


@pytest.mark.parametrize(
    ('release', 'name'), [(each, name) for each in RELEASES for name in SURFACES[each]['files']]
)
def test_parameter_files_open_whole(release, name):
    path = release / 'parameters' / name
    settings = read_parameter_file(path).settings()
    slots = settings.slots()
    for key, then in SURFACES[release]['files'][name].items():
        now = Path(slots[key].value).name if key.endswith('_file') else slots[key].value
        assert (list(now) if isinstance(now, tuple) else now) == then, key
    assert not Pipeline(settings).health.warnings
    assert 'sim_node' not in path.read_text() or load_scenario(str(path)).wheels.rate


@pytest.mark.parametrize('release', RELEASES[:2], ids=lambda folder: folder.name)
def test_a_saved_state_and_its_map_open_whole(release, tmp_path):
    document = yaml.safe_load((release / 'state.yaml').read_text())
    path = shutil.copy(release / 'state.yaml', tmp_path)
    silent = {'landmarks.rate': 0, 'imu.rate': 0}
    node = {'sensors': ['imu', 'gps', 'landmarks'], 'state_file': path}
    run = Drive('mapping', 1, silent, node).run()
    assert final_pose(run) == pytest.approx(list(document['pose'].values()))
    assert run.located_row == 0 and not warnings(run)
    assert run.pipeline.georeference.frame.datum == (*document['datum'].values(), 0.0)
    saved = {entry['name']: entry['value'] for entry in document['calibration']}
    for name in ('wheel_scale', 'crab_angle', 'imu.gyro_bias', 'landmarks.range_scale'):
        assert calibration(run)[name]['value'] == pytest.approx(saved[name])
    assert calibration(run)['imbalance']['value'] == pytest.approx(-0.5 * saved['veer'])
    landmarks = {entry.pop('id'): tuple(entry.values()) for entry in document['landmarks']}
    assert run.pipeline.knowledge.landmarks.surveyed == landmarks
    assert read_map(release / 'state_landmarks.csv') == landmarks and len(landmarks) >= 10


def test_every_optional_key_of_a_state_file_is_read():
    path = WITH_A_LEARNED_DATUM / 'state.yaml'
    document, state = yaml.safe_load(path.read_text()), read_state(path)
    assert state.datum._asdict() == document['datum'] and state.datum.yaw > 0.5
    assert state.datum_covariance == pytest.approx(np.array(document['datum_covariance']))
    assert state.last_seen._asdict().items() >= document['last_seen'].items()
    assert state.noises == document['noises'] and state.offsets == document['offsets']


def resumed(folder, changes=None):
    """Start the robot that learned its datum again, at the moment when it saved its state."""
    path = shutil.copy(WITH_A_LEARNED_DATUM / 'state.yaml', folder)
    file = read_parameter_file(WITH_A_LEARNED_DATUM / 'parameters' / 'site.yaml')
    settings = file.settings({'state_file': path, **(changes or {})})
    pipeline, saved_at = Pipeline(settings), read_state(Path(path)).last_seen.stamp
    for stamp in range(saved_at, saved_at + SECOND // 10, SECOND // 50):
        pipeline.receive('drive', Joints(stamp, ('left', 'right'), (0.0, 0.0), ()), stamp)
    return pipeline


def test_a_learned_datum_with_its_map_and_noises_is_handed_on(tmp_path):
    saved, pipeline = read_state(WITH_A_LEARNED_DATUM / 'state.yaml'), resumed(tmp_path)
    assert pipeline.latest[1].located and not pipeline.health.warnings
    handed_on = Handover(pipeline).take(final=True)
    assert handed_on.pose[0] == pytest.approx(saved.pose[0])
    assert handed_on.datum == pytest.approx(saved.datum, abs=1e-6)
    assert handed_on.datum_covariance == pytest.approx(saved.datum_covariance, rel=0.05)
    assert handed_on.noises.items() >= saved.noises.items()
    assert pipeline.knowledge.saved.calibration == saved.calibration
    for name in ('wheel_scale', 'track', 'veer', 'gyro_scale', 'imu.gyro_bias', 'gps.time_offset'):
        assert handed_on.calibration[name] == pytest.approx(saved.calibration[name]), name
    assert pipeline.knowledge.landmarks.surveyed == saved.landmarks and len(saved.landmarks) > 20
    assert read_map(WITH_A_LEARNED_DATUM / 'state_landmarks.csv') == saved.landmarks


def test_a_saved_offset_still_guards_the_calibration(tmp_path):
    pipeline = resumed(tmp_path, {'gps.time_offset': 0.0})
    assert [each.facts.get('changed') for _, each in pipeline.health.notices] == [
        'gps.time_offset'
    ]


def test_a_minimal_state_file_opens_whole():
    state = read_state(RELEASES[0] / 'state_minimal.yaml')
    assert state.pose[0] == (1.5, -2.0, 0.5) and state.datum == (48.0, 11.0, 500.0, 0.0)
    assert state.calibration == {'wheel_scale': 0.98, 'imu.gyro_bias': 0.004}
    assert state.landmarks == {7: (3.0, 4.0, 0.01, 0.001, 0.02)}


@pytest.mark.long
def test_topics_and_services_of_the_first_release(tmp_path):
    pytest.importorskip('rclpy', reason='rclpy is not installed')
    from support.live import probing

    sensors = {
        '/r/joint_states': 'sensor_msgs/msg/JointState',
        '/r/imu/data': 'sensor_msgs/msg/Imu',
        '/r/gps/fix': 'sensor_msgs/msg/NavSatFix',
        '/r/landmarks': 'visualization_msgs/msg/MarkerArray',
        '/r/pose': 'geometry_msgs/msg/PoseWithCovarianceStamped',
        '/tf_static': 'tf2_msgs/msg/TFMessage',
    }
    expected = {
        ('ekf_node', 'subscriber'): {
            **sensors,
            '/r/initialpose': 'geometry_msgs/msg/PoseWithCovarianceStamped',
            '/r/set_pose': 'geometry_msgs/msg/PoseWithCovarianceStamped',
        },
        ('ekf_node', 'publisher'): {
            '/r/odometry/filtered': 'nav_msgs/msg/Odometry',
            '/r/odometry/local': 'nav_msgs/msg/Odometry',
            '/r/gps/filtered': 'sensor_msgs/msg/NavSatFix',
            '/r/ekf_node/markers': 'visualization_msgs/msg/MarkerArray',
            '/diagnostics': 'diagnostic_msgs/msg/DiagnosticArray',
            '/tf': 'tf2_msgs/msg/TFMessage',
        },
        ('ekf_node', 'service'): {
            '/r/ekf_node/reset': 'std_srvs/srv/Trigger',
            '/r/ekf_node/save': 'std_srvs/srv/Trigger',
        },
        ('sim_node', 'publisher'): {
            **sensors,
            '/r/ground_truth': 'nav_msgs/msg/Odometry',
            '/clock': 'rosgraph_msgs/msg/Clock',
        },
        ('sim_node', 'subscriber'): {'/r/cmd_vel': 'geometry_msgs/msg/Twist'},
    }
    with probing(tmp_path) as probe:
        probe.start('ekf_node', EVERY_SENSOR, namespace='/r')
        probe.start(
            'sim_node', EVERY_SENSOR, {'route.type': 'cmd_vel', 'publish_clock': True}, '/r'
        )

        def offers(node, role, wanted):
            if (node, '/r') not in probe.node.get_node_names_and_namespaces():
                return False
            found = getattr(probe.node, f'get_{role}_names_and_types_by_node')(node, '/r')
            return {name: kinds[0] for name, kinds in found}.items() >= wanted.items()

        probe.wait(lambda: all(offers(*key, wanted) for key, wanted in expected.items()))


@pytest.mark.parametrize('release', WITH_A_GRAPH, ids=lambda folder: folder.name)
@pytest.mark.parametrize(
    ('executable', 'name', 'namespace', 'values'),
    with_long(
        [('ekf_node', 'ekf_node', '/r', {'publish_earth_tf': True})],
        [
            ('ekf_lifecycle_node', 'ekf_node', '/managed', {}),
            ('sim_node', 'sim_node', '/r', {'route.type': 'cmd_vel', 'publish_clock': True}),
        ],
    ),
)
def test_topics_and_services(release, tmp_path, executable, name, namespace, values):
    pytest.importorskip('rclpy', reason='rclpy is not installed')
    pytest.importorskip('tf2_msgs', reason='tf2_msgs is not installed')
    from support.live import probing

    then = SURFACES[release]['graph'][executable]
    with probing(tmp_path) as probe:
        probe.start(executable, release / 'parameters' / 'all_sensors.yaml', values, namespace)

        def offers_all():
            now = surface.graph(probe.node, name, namespace)
            return all(now[role].items() >= then[role].items() for role in then)

        probe.wait(offers_all)


def test_the_services_with_robot_localizations_types(tmp_path):
    pytest.importorskip('rclpy', reason='rclpy is not installed')
    types = pytest.importorskip('robot_localization.srv', reason='its types are not installed')
    from support.live import probing

    then = {
        f'/r/{name}': f'robot_localization/srv/{kind}'
        for name, kind in SERVICES_WITH_FOREIGN_TYPES.items()
        if hasattr(types, kind)
    }
    with probing(tmp_path) as probe:
        probe.start('ekf_node', EVERY_SENSOR, namespace='/r')
        probe.wait(
            lambda: surface.graph(probe.node, 'ekf_node', '/r')['service'].items() >= then.items()
        )
