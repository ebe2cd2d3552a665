"""Settings from parameter files."""

import re

import pytest

from kf_localization.common.errors import InputError
from kf_localization.offline.replay.simulated import settings_of
from kf_localization.pipeline.configuration import build_settings
from kf_localization.pipeline.parameter_file import parse_assignments, read_parameter_file
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.sim.scenario import load_scenario
from kf_localization.tools.reference import reference
from support import ROOT, written

BODY = 'ros__parameters: {drive: {type: odometry, wheel_noise: 1e-2, wheel_separation: 1}}'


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
        ({'drive.type': 'hovercraft'}, 'drive.type must be one of'),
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


@pytest.mark.parametrize(
    ('kinds', 'is_doubted'),
    [
        (['gps'] * 16 + ['imu'] * 8, False),
        (['gps'] * 17, True),
        (['gps'] * 9 + ['pose'] * 8, True),
    ],
)
def test_more_position_sensors_than_a_core_can_bear_are_warned_of(kinds, is_doubted):
    types = {f'sensor{index}.type': kind for index, kind in enumerate(kinds)}
    names = [name.removesuffix('.type') for name in types]
    settings = build_settings({'drive.type': 'odometry', 'sensors': names, **types})
    assert ('sensors lists 17 that give a position' in ' '.join(settings.doubts)) == is_doubted
