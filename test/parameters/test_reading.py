"""A set-up reaches the node and `kfloc` in every form that ROS users give it."""

import re
import tempfile
from pathlib import Path

import pytest
import yaml

from kf_localization.common.errors import InputError
from kf_localization.common.yaml_text import read_yaml
from kf_localization.offline.replay.simulated import settings_of
from kf_localization.parameters.command_line import check_relative_paths, read_command_line
from kf_localization.pipeline.configuration import build_settings
from kf_localization.pipeline.parameter_file import (
    format_parameter_file,
    read_parameter_file,
    read_with_changes,
)
from kf_localization.pipeline.pipeline import Pipeline
from support import written

DRIVE = '/**:\n  ros__parameters:\n    drive: {type: odometry}\n'
RCL_ACCEPTS = {
    'as launch_ros writes': yaml.dump({'/**': {'ros__parameters': {'sensors': ('imu', 'gps')}}}),
    'repeated groups': f'{DRIVE}    a: 1\n    drive: {{wheel_noise: 0.5}}\n    a: 2\n',
    'repeated keys': f'{DRIVE}ekf_node: {{ros__parameters: {{a: 1}}}}\n'
    '/**: {ros__parameters: {a: 2, b: 3}}\n',
    'several documents': f'{DRIVE}---\n/**: {{ros__parameters: {{a: 1}}}}\n',
    'scalars': f'{DRIVE}    v: {{a: y, b: "y", c: 1e-3, d: 010, e: 0x1F, f: 1_000, g: !!str 5,'
    ' h: 2026-01-01, i: -.inf, k: +4, l: 5., m: 09, n: Off, o: !!float 2, on: oN}\n',
    'tabs': f'{DRIVE}    a:\t1\n',
    'namespaces': f'{DRIVE}/*: {{ros__parameters: {{a: 1}}}}\n'
    '/r/*: {ros__parameters: {b: 1}}\n'
    'r: {ekf_node: {ros__parameters: {c: 1}}}\n/**/ekf_node: {ros__parameters: {d: 1}}\n',
}


@pytest.mark.parametrize('namespace', ['', '/r'])
@pytest.mark.parametrize('form', RCL_ACCEPTS)
def test_the_node_and_kfloc_read_what_rcl_reads(tmp_path, form, namespace):
    rclpy = pytest.importorskip('rclpy', reason='rclpy is not installed')
    path, name = written(tmp_path, RCL_ACCEPTS[form]), f'{namespace}/ekf_node'
    args = ['', '--ros-args', '-p', 'x:=[a, b]', '--params-file', str(path), '-p', 'other:z:=1']
    context = rclpy.Context()
    rclpy.init(args=args, context=context)
    node = rclpy.create_node('ekf_node', namespace=namespace, context=context)
    by_rcl = {key: each.value for key, each in node._parameter_overrides.items()}
    node.destroy_node()
    rclpy.shutdown(context=context)
    typed = lambda values: {key: repr(value) for key, value in values.items()}  # noqa: E731
    assert typed(read_command_line(args).values(name)) == typed(by_rcl)
    assert typed({**read_parameter_file(path, name).values, 'x': ['a', 'b']}) == typed(by_rcl)


def test_a_later_value_wins_whatever_its_type(tmp_path):
    path = written(tmp_path, f'{DRIVE}    history: 2\n    sensors: [imu]\n')
    args = ['--ros-args', '--params-file', str(path), '-p', 'history:=0.5', '-p', 'sensors:=[]']
    settings = build_settings(read_command_line(args).values('/ekf_node'))
    assert (settings.history, settings.sensors) == (0.5, ())


def test_plain_aliases_and_nulls(tmp_path):
    text = f"""{DRIVE}    sensors: [a, b]
    a: &imu {{type: imu, gate: 3, mount: {{x: null}}}}
    b: {{gate: 5, <<: *imu}}
    state_file: ~
    datum:
"""
    settings = read_parameter_file(written(tmp_path, text)).settings()
    assert [each.gate for each in settings.sensor.values()] == [3, 5] and not settings.state_file


@pytest.mark.parametrize('read', [read_parameter_file, read_yaml])
@pytest.mark.parametrize(
    ('text', 'message'),
    [
        ('a: &a {b: *a}', 'line 1: not valid YAML (the alias *a refers to itself'),
        (
            'a0: &a0 [1]\n'
            + ''.join(f'a{i + 1}: &a{i + 1} {{x: *a{i}, y: *a{i}}}\n' for i in range(60)),
            'aliases are nested',
        ),
        ('[' * 200 + ']' * 200, 'nested more than'),
    ],
    ids=['recursive', 'multiplying', 'deep'],
)
def test_yaml_that_would_run_away_is_refused(tmp_path, read, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(written(tmp_path, text))


def test_what_we_write_reads_back(tmp_path):
    values = {'drive.left_wheel_names': ['n', '1e3', 'null', 'a b'], 'map_frame': 'y', 'a': 1e-7}
    path = written(tmp_path, format_parameter_file(values, {}, ''))
    assert read_parameter_file(path).values == values


def test_other_nodes_names_are_passed_over(tmp_path, capsys):
    theirs = {
        **{'robot_name': 'r', 'frame_prefix': 'r/', 'topic': 'scan', 'map_name': 'hall'},
        **{
            'lidar.topic': 'scan',
            'arm.timeout': 1.0,
            'odom_topic': 'odom',
            'attempt_respawn_reconnection': True,
        },
        **{'wheel_radius': 0.15, 'odom_frame_id': 'odom', 'wheel_diameter': 0.3},
    }
    assert settings_of('outdoor', theirs).foreign == tuple(theirs)
    path = written(tmp_path, f'{DRIVE}    robot_name: r\n    lidar: {{a: 1, b: 2}}\n')
    read_with_changes(path, None, [])
    (line,) = capsys.readouterr().err.splitlines()
    assert line.endswith('not ours: lidar.*, robot_name')
    with pytest.raises(InputError, match='unknown parameter colour'):
        read_with_changes(path, None, ['colour=red'])


@pytest.mark.parametrize(
    ('changes', 'message'),
    [
        ({'histroy': 2}, 'did you mean history?'),
        ({'sensor': ['imu']}, 'did you mean sensors?'),
        ({'Publish_TF': False}, 'unknown parameter Publish_TF'),
        ({'odom_frame_id': 'wheels'}, 'did you mean odom_frame?'),
        ({'dirve.wheel_noise': 0.1}, 'did you mean drive.wheel_noise?'),
        ({'ium.topic': 'imu'}, 'did you mean imu.topic?'),
        ({'imu.colour': 'red'}, 'unknown parameter imu.colour'),
        ({'datum': [48.0, 11.0]}, 'unknown parameter datum'),
        ({'drive.wheel_diameter': 0.3}, 'drive.wheel_radius, which is half of it'),
        ({'drive.track_width': 0.3}, 'did you mean drive.wheel_separation?'),
        ({'drive.type': 'skid_steer'}, 'write differential. Includes skid steer'),
        ({'drive.type': 'diff_drive'}, 'write differential'),
        (
            {'drive.wheel_separation': None, 'drive.wheelbase': 1},
            'wheelbase is from front to rear',
        ),
        ({'drive.wheel_separation': None, 'track_width': 1}, 'track_width is set, but'),
    ],
    ids=str,
)
def test_slips_and_the_usual_wrong_words_stop_start_up(changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        settings_of('outdoor', changes)


def test_a_wheelbase_with_no_type_is_pointed_out():
    (warning,) = Pipeline(settings_of('warehouse', {'drive.type': None})).health.warnings
    assert 'Set drive.type to mecanum' in warning


def test_a_file_keyed_for_another_node_is_named(tmp_path):
    path = written(tmp_path, DRIVE.replace('/**', 'ekf_node'))
    given = read_command_line(['--ros-args', '--params-file', str(path)])
    assert not given.misaddressed('/ekf_node', 'drive')
    for node in ('/robot/ekf_node', '/localizer'):
        assert f'keyed for /ekf_node, but this node is {node}' in given.misaddressed(node, 'drive')
    with pytest.raises(InputError, match='no drive for /other; its keys are /ekf_node'):
        read_with_changes(path, 'other', [])


def test_a_relative_path_in_a_copy_made_by_launch(tmp_path, monkeypatch):
    text = (
        f'{DRIVE}    state_file: s.yaml\n    sensors: [landmarks]\n    landmarks.map_file: m.csv\n'
    )
    monkeypatch.chdir(tmp_path)
    with tempfile.NamedTemporaryFile('w', prefix='launch_params_') as copy:
        Path(copy.name).write_text(text)
        values = read_command_line(['--ros-args', '--params-file', copy.name]).values('/ekf_node')
    with pytest.raises(InputError, match='allow_substs'):
        check_relative_paths(values)
    (tmp_path / 'm.csv').touch()
    check_relative_paths(values)
    settings = build_settings(values)
    assert settings.sensor['landmarks'].map_file == str(tmp_path / 'm.csv')
    assert settings.state_file == str(tmp_path / 's.yaml')
