"""A robot_localization file that is given as our own is answered with `kfloc import`."""

import subprocess

import pytest

from kf_localization.pipeline.parameter_file import read_with_changes
from kf_localization.ros.processes import node_command
from kf_localization.tools.cli import main

FILTER = '{ros__parameters: {world_frame: odom, odom0: odom, frequency: 30.0}}'


@pytest.mark.parametrize(
    'text',
    [f'/**: {FILTER}', f'ekf_filter_node: {FILTER}', f'a: {FILTER}\nb: {FILTER}', 'odom0: odom'],
)
@pytest.mark.parametrize('command', ['replay', 'tune'])
def test_kfloc(tmp_path, capsys, command, text):
    (file := tmp_path / 'ekf.yaml').write_text(text)
    assert main([command, 'bag', '--config', str(file), '--out', str(tmp_path / 'out')]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert f'kfloc import {file}' in line


def test_the_node(tmp_path):
    pytest.importorskip('rclpy', reason='rclpy is not installed')
    (file := tmp_path / 'ekf.yaml').write_text(f'ekf_filter_node: {FILTER}')
    command = node_command('ekf_node', ['--params-file', str(file)])
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode and f'kfloc import {file}' in done.stderr
    assert 'Traceback' not in done.stderr


def test_a_file_may_serve_both(tmp_path):
    ours = 'ekf_node: {ros__parameters: {drive.type: odometry}}'
    (file := tmp_path / 'both.yaml').write_text(f'ekf_filter_node: {FILTER}\n{ours}')
    assert read_with_changes(file, None, []).key == '/ekf_node'
    file.write_text(f'/**: {FILTER}')
    assert read_with_changes(file, None, ['drive.type=odometry']).settings().has_wheels
