"""Parameter files, maps and saved state, as people save them."""

import re

import pytest

from benchmarks.simulated import settings_of
from kf_localization.errors import InputError
from kf_localization.estimator.landmarks.map import Landmark
from kf_localization.estimator.landmarks.map_file import format_map, read_map
from kf_localization.files import atomic_writer
from kf_localization.messages.pipeline import Pipeline
from kf_localization.messages.snapshots import Snapshots
from kf_localization.parameters.reference import reference
from kf_localization.parameters.yaml_file import parse_assignments, read_parameter_file
from kf_localization.sim.scenario import load_scenario
from support import ROOT
from support.streams import RTK, Drive, calibration, final_pose, warnings

MAP = {1: Landmark(1.5, -2), 20: Landmark(0, 3.25)}
BODY = 'ros__parameters: {drive: {type: odometry, wheel_noise: 1e-2, wheel_separation: 1}}'


def written(tmp_path, text, encoding='utf-8'):
    path = tmp_path / 'file'
    path.write_bytes(text.encode(encoding))
    return path


@pytest.mark.parametrize('encoding', ['utf-8', 'utf-8-sig', 'utf-16', 'utf-16-le', 'cp1252'])
@pytest.mark.parametrize(
    'text',
    [
        'id,x,y\r\n1,1.5,-2\r\n20,0,3.25\r\n',
        'ID;X;Y\n1;1,5;-2\n20;0;3,25',
        'Hall Ä, 2026\n\nY , note, Id ,x\n-2,"door, left",1,1.5\n,,,\n3.25,,20.0,0\n\n',
        '# id\tx [m]\ty [m]\n1\t1.5\t-2\n# moved\n20\t0\t325e-2\n',
        'sep=,\nid,x,y\n1,"1,5",-2\n20,0,"3,25"\n',
    ],
)
def test_maps_as_spreadsheets_save_them(tmp_path, text, encoding):
    assert read_map(written(tmp_path, text, encoding)) == MAP


@pytest.mark.parametrize(
    ('text', 'message'),
    [
        ('id,x,y\n1,0,0\n\n1,2,2\n', 'line 4: id 1 is already on line 2'),
        ('title\nid,x,y\n1,abc,0\n', "line 3: x must be a number, not 'abc'"),
        ('id,x,y\n1,nan,0\n', 'line 2: x must be a number'),
        ('id,x,y\n1.5,0,0\n', 'line 2: id must be a whole number'),
        ('id,x,y\n1,0\n', 'line 2: y must be a number'),
        ('id,x,y\n1,1,5,2,5\n', 'line 2: more values than columns'),
        ('id,x,y,var_x,var_y\n1,0,0,-1,1\n', 'line 2: var_x'),
        ('1,0,0\n', 'no header'),
        pytest.param(
            'id,x,y\n' + ''.join(f'{i},0,0\n' for i in range(100_001)),
            'limit of 100,000',
            id='huge',
        ),
    ],
)
def test_faulty_maps_name_the_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_map(written(tmp_path, text))


def test_a_written_map_reads_back_exactly(tmp_path):
    landmarks = {7: Landmark(1 / 3, -2e-9, 0.01, -0.002, 0.03)}
    assert read_map(written(tmp_path, format_map(landmarks))) == landmarks


@pytest.mark.parametrize(
    ('text', 'namespace'),
    [
        (f'/**: {{{BODY}}}', ''),
        (f'ekf_node: {{{BODY}}}', ''),
        (f'localizer: {{{BODY}}}\namcl: {{ros__parameters: {{alpha1: 2}}}}', ''),
        (f'/robot/ekf_node: {{{BODY}}}', '/robot'),
        (f'robot: {{ekf_node: {{{BODY}}}}}', '/robot'),
        (f'/robot/**: {{{BODY}}}\n/**: {{ros__parameters: {{use_sim_time: true}}}}', '/robot'),
    ],
)
def test_parameter_files_by_any_key(tmp_path, text, namespace):
    file = read_parameter_file(written(tmp_path, text))
    drive = file.settings().drive
    assert (drive.wheel_noise, drive.wheel_separation, file.namespace) == (0.01, 1.0, namespace)


def test_a_file_for_two_robots_needs_a_choice(tmp_path):
    path = written(tmp_path, f'/a/ekf_node: {{{BODY}}}\n/b/ekf_node: {{{BODY}}}')
    with pytest.raises(InputError, match='--node'):
        read_parameter_file(path)
    assert read_parameter_file(path, '/b/ekf_node').namespace == '/b'


@pytest.mark.parametrize(
    ('changes', 'message'),
    [
        ({'drive.wheel_raduis': 1}, 'did you mean drive.wheel_radius'),
        ({'wheel_radius': 1}, 'did you mean drive.wheel_radius'),
        ({'gps.sigmaa': 1}, 'did you mean gps.sigma'),
        ({'drive.wheel_radius': None}, 'drive.wheel_radius must be set'),
        ({'drive.wheel_radius': True}, 'drive.wheel_radius must be a finite number'),
        ({'drive.type': 'ackermann'}, 'drive.type must be one of'),
        ({'drive.type': 'mecanum', 'drive.wheelbase': 1}, 'two joints'),
        ({'drive.right_wheel_names': ['left']}, 'name a joint twice'),
        ({'publish_tf': 'maybe'}, 'publish_tf must be true or false'),
        ({'sensors': ['gsp']}, 'did you mean gps'),
        ({'sensors': ['landmarks']}, 'landmarks.map_file must be set'),
        ({'imu.topic': 'a b'}, 'imu.topic is not a valid'),
        ({'datum.longitude': None}, 'must be set together'),
        ({'odom_frame': 'map'}, 'different names'),
    ],
)
def test_bad_parameters_are_named(changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        settings_of('outdoor', changes)


def test_a_sensor_left_out_of_the_list_is_ignored_with_a_warning():
    pipeline = Pipeline(settings_of('outdoor', {'sensors': ['imu'], 'gps.sigma': 1}))
    assert 'gps has parameters but is not listed in sensors' in pipeline.health.warnings[0]


def test_paths_and_assignments(tmp_path, monkeypatch):
    expected = str(ROOT / 'config/scenarios/landmarks.csv')
    url = {'landmarks.map_file': 'package://kf_localization/config/scenarios/landmarks.csv'}
    assert settings_of('warehouse').sensor['landmarks'].map_file == expected
    assert (
        settings_of('warehouse', url)
        .sensor['landmarks']
        .map_file.endswith('scenarios/landmarks.csv')
    )
    monkeypatch.chdir(tmp_path)
    values = parse_assignments(['a.map_file=m.csv', 'sensors=[imu]', 'x:=-2', 'p=tag36h11:'])
    assert values == {
        'a.map_file': str(tmp_path / 'm.csv'),
        'sensors': ['imu'],
        'x': -2,
        'p': 'tag36h11:',
    }


@pytest.mark.parametrize(
    'path',
    sorted(
        {
            *ROOT.glob('config/[rs]*/*.yaml'),
            *ROOT.glob('benchmarks/robots/*'),
            ROOT / 'config/gazebo/robot.yaml',
        }
    ),
    ids=lambda path: f'{path.parent.name}/{path.stem}',
)
def test_shipped_parameter_files_load(path):
    per_run = {'landmarks.discover': True} if path.stem in ('mrclam', 'woods') else {}
    assert 'drive' in Pipeline(read_parameter_file(path).settings(per_run)).message_types
    assert path.parent.name != 'scenarios' or load_scenario(path.stem).wheels.rate


def test_the_parameter_reference_is_current():
    assert (ROOT / 'docs/parameters.md').read_text() == reference(), 'run make docs'


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    path = written(tmp_path, 'old')
    with pytest.raises(KeyboardInterrupt), atomic_writer(path) as stream:
        stream.write('new')
        raise KeyboardInterrupt
    assert path.read_text() == 'old' and list(tmp_path.iterdir()) == [path]


@pytest.fixture(scope='module')
def saved(tmp_path_factory):
    node = {
        'datum.latitude': None,
        'datum.longitude': None,
        'sensors': ['imu', 'gps', 'landmarks'],
    }
    run = Drive('mapping', 30, {**RTK, 'gps.rate': 5}, node).run()
    return (
        run,
        Snapshots(run.pipeline).save(tmp_path_factory.mktemp('state') / 'state.yaml', True)[0],
        node,
    )


def test_saved_state_is_taken_up_at_the_next_start(saved):
    run, path, node = saved
    parked = Drive(
        'mapping', 1, {'landmarks.rate': 0, 'imu.rate': 0}, {**node, 'state_file': str(path)}
    )
    again = parked.run()
    assert (
        final_pose(again) == pytest.approx(run.pipeline.localizer.estimate().pose)
        and again.located_row == 0
    )
    for name in ('wheel_radius', 'wheel_separation', 'imu.gyro_bias'):
        assert calibration(again)[name]['value'] == pytest.approx(calibration(run)[name]['value'])
    assert calibration(again)['wheel_radius']['sigma'] < 0.001
    assert again.pipeline.georeference.frame.datum == run.pipeline.georeference.frame.datum
    assert again.pipeline.knowledge.landmarks.surveyed.keys() == run.pipeline.belief.slots.keys()

    refitted = parked.run(node={'drive.wheel_radius': 0.2})
    assert 'another wheel geometry' in warnings(refitted)
    assert calibration(refitted)['wheel_radius']['value'] == 0.2


@pytest.mark.parametrize(
    'damage',
    [
        lambda text: text[: len(text) // 2],
        lambda text: text[: text.rindex('- {id')],
        lambda text: '',
        lambda text: '\0\1\2' + text,
        lambda text: text.replace('version: 1', 'version: 2'),
        lambda text: re.sub(r'value: [^,]+', 'value: .nan', text),
    ],
)
def test_a_corrupt_state_file_is_refused_by_name_and_left(saved, tmp_path, damage):
    text = damage(saved[1].read_text())
    path = written(tmp_path, text)
    with pytest.raises(InputError, match=re.escape(str(path))):
        Pipeline(settings_of('outdoor', {'state_file': str(path)}))
    assert path.read_text() == text
