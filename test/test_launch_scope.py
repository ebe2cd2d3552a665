"""Our launch files among other people's: no argument leaks out, and none seeps in."""

from pathlib import Path

import pytest
import yaml

# The project's own launch/ folder lets `import launch` succeed, so that would prove nothing.
pytest.importorskip('launch_ros', reason='launch_ros is not installed')

from launch.actions import DeclareLaunchArgument, GroupAction, SetLaunchConfiguration
from launch_ros.actions import PushRosNamespace, SetRemap

from support import ROOT
from support.launching import Plan, include, index_the_checkout, list_optional_packages

LOCALIZATION = 'localization.launch.py'
ROBOT = str(ROOT / 'config/robots/nav2_gps.yaml')
SHARED = {
    'namespace': 'rover',
    'namespace_tf': 'true',
    'global_from_ll': 'true',
    'lifecycle': 'true',
    'autostart': 'true',
    'log_level': 'warn',
    'respawn': 'true',
    'rviz': 'true',
    'rviz_layout': 'own.rviz',
}
EVERY_ARGUMENT = {
    LOCALIZATION: {'params_file': ROBOT, 'use_sim_time': 'true', 'name': 'ours', **SHARED},
    'sim.launch.py': {
        'scenario': 'lawn',
        'seed': '3',
        'time_scale': '2',
        'use_sim_time': 'true',
        **SHARED,
    },
    'gazebo.launch.py': {'gz_flags': '-s', **SHARED},
}
THE_PARENTS_OWN = {
    'params_file': 'nav2.yaml',
    'name': 'husky',
    'namespace': 'fleet',
    'autostart': 'true',
    'log_level': 'verbose',
    'respawn': 'true',
    'rviz': 'true',
}
WRAPPER = """
from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription


def generate_launch_description():
    ours = IncludeLaunchDescription({file!r}, launch_arguments=[('params_file', {robot!r})])
    return LaunchDescription([ours])
"""


@pytest.fixture(autouse=True)
def _indexed(tmp_path, monkeypatch):
    monkeypatch.setenv('AMENT_PREFIX_PATH', index_the_checkout(tmp_path / 'prefix'))
    monkeypatch.setenv('AMENT_PREFIX_PATH', list_optional_packages(tmp_path / 'optional'))


def declared(values):
    return [DeclareLaunchArgument(name, default_value=value) for name, value in values.items()]


def overrides(words):
    """Return the parameters that launch lays over the robot's file."""
    files = [words[index + 1] for index, word in enumerate(words) if word == '--params-file']
    sections = (
        each for file in files[1:] for each in yaml.safe_load(Path(file).read_text()).values()
    )
    return {name: value for each in sections for name, value in each['ros__parameters'].items()}


@pytest.mark.parametrize('file', EVERY_ARGUMENT)
def test_show_args_finds_every_argument(file):
    (description,) = include(file).get_sub_entities()
    assert {each.name for each in description.get_launch_arguments()} == set(EVERY_ARGUMENT[file])


@pytest.mark.parametrize('file', EVERY_ARGUMENT)
@pytest.mark.parametrize('passes_all', [False, True])
@pytest.mark.parametrize('before', [{}, THE_PARENTS_OWN], ids=['bare', 'own_arguments'])
def test_an_include_leaves_the_arguments_as_it_found_them(file, passes_all, before):
    passed = {k: v for k, v in EVERY_ARGUMENT[file].items() if passes_all or k == 'params_file'}
    plan = Plan(*declared(before), include(file, **passed))
    assert plan.commands and plan.context.launch_configurations == before


def test_a_later_file_gets_its_own_defaults():
    theirs = {'use_sim_time': 'false', 'params_file': 'nav2.yaml', 'autostart': 'true'}
    plan = Plan(include(LOCALIZATION, params_file=ROBOT), *declared(theirs))
    assert plan.context.launch_configurations == theirs


def test_the_parents_own_arguments_are_not_taken_and_the_log_says_so():
    plan = Plan(*declared(THE_PARENTS_OWN), include(LOCALIZATION, params_file=ROBOT))
    assert plan.commands == Plan(include(LOCALIZATION, params_file=ROBOT)).commands
    (note,) = plan.notes
    assert 'namespace:=fleet' in note and 'rviz:=true' in note


def test_a_variable_that_is_called_name_is_not_taken():
    plan = Plan(SetLaunchConfiguration('name', 'husky'), include(LOCALIZATION, params_file=ROBOT))
    assert '__node:=ekf_node' in dict(plan.commands)['ekf_node']


def test_what_is_passed_is_taken_whatever_the_parent_has():
    plan = Plan(*declared(THE_PARENTS_OWN), include(LOCALIZATION, **EVERY_ARGUMENT[LOCALIZATION]))
    commands = dict(plan.commands)
    words = commands['ekf_lifecycle_node']
    assert {ROBOT, '__node:=ours', '__ns:=/rover', 'warn', 'fromLL:=/fromLL'} <= set(words)
    assert overrides(words) == {'use_sim_time': True, 'autostart': True}
    assert 'ekf_node/markers:=ours/markers' in commands['rviz2'] and not plan.notes


def test_the_clock_and_the_names_that_are_ours_alone_come_from_the_parent():
    parent = declared({'use_sim_time': 'True', 'namespace_tf': 'true'})
    ((_, words),) = Plan(*parent, include(LOCALIZATION, params_file=ROBOT)).commands
    assert overrides(words) == {'use_sim_time': True} and '/tf:=tf' in words


def test_the_command_line_reaches_us_through_a_file_that_declares_nothing(tmp_path):
    wrapper = tmp_path / 'wrapper.launch.py'
    wrapper.write_text(WRAPPER.format(file=str(ROOT / 'launch' / LOCALIZATION), robot=ROBOT))
    commands = dict(Plan(include(wrapper, namespace='rover', rviz='true')).commands)
    assert '__ns:=/rover' in commands['ekf_node'] and 'rviz2' in commands


def test_a_pushed_namespace_counts_once_and_remaps_reach_us():
    ours = include(LOCALIZATION, params_file=ROBOT)
    group = GroupAction([PushRosNamespace('rover'), SetRemap('imu/data', 'imu'), ours])
    ((_, words),) = Plan(*declared({'namespace': 'rover'}), group).commands
    assert {'__ns:=/rover', 'imu/data:=imu'} <= set(words)


def test_a_second_robot_gets_nothing_of_the_first():
    first = include(LOCALIZATION, **EVERY_ARGUMENT[LOCALIZATION])
    plan = Plan(first, include(LOCALIZATION, params_file=ROBOT))
    assert plan.commands[2:] == Plan(include(LOCALIZATION, params_file=ROBOT)).commands


@pytest.mark.parametrize('name', ['log_level', 'respawn', 'autostart', 'rviz'])
def test_a_bad_value_is_named(name):
    with pytest.raises(ValueError, match=f"{name} must be .* not 'loud'"):
        Plan(include(LOCALIZATION, params_file=ROBOT, **{name: 'loud'}))
