"""Runs and reads launch files with the real launch packages."""

import os
import shlex
import sys
from pathlib import Path

from ament_index_python.packages import get_packages_with_prefixes
from launch import LaunchContext, LaunchDescription
from launch.actions import IncludeLaunchDescription, LogInfo
from launch.launch_description_sources import AnyLaunchDescriptionSource
from launch.substitutions import LocalSubstitution
from launch_ros.actions import Node

from kf_localization.ros.processes import node_command
from support import ROOT

_INDEX = 'share/ament_index/resource_index/packages'
# What `ros2 launch --noninteractive` does, which passes our SIGINT on to the nodes.
_LAUNCH = """
import signal
import sys
from launch import LaunchDescription, LaunchService
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import AnyLaunchDescriptionSource

# A shell's background job ignores SIGINT; launch would then be killed, and orphan its nodes.
signal.signal(signal.SIGINT, signal.default_int_handler)
source = AnyLaunchDescriptionSource(sys.argv[1])
arguments = [each.split(':=') for each in sys.argv[2:]]
service = LaunchService(noninteractive=True)
service.include_launch_description(
    LaunchDescription([IncludeLaunchDescription(source, launch_arguments=arguments)])
)
sys.exit(service.run())
"""
_DECLARES_AN_ARGUMENT = """
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument


def generate_launch_description():
    return LaunchDescription([DeclareLaunchArgument('of_the_included_file', default_value='')])
"""


def list_package(prefix, name):
    """Enter a package in the index under `prefix`, and return the path that includes it."""
    (prefix / _INDEX).mkdir(parents=True, exist_ok=True)
    (prefix / _INDEX / name).touch()
    return os.pathsep.join(filter(None, (str(prefix), os.environ.get('AMENT_PREFIX_PATH'))))


def index_the_checkout(prefix):
    """Return an AMENT_PREFIX_PATH that has the package, even if colcon has not installed it."""
    installed = get_packages_with_prefixes() if os.environ.get('AMENT_PREFIX_PATH') else {}
    if (
        'kf_localization' in installed
        and Path(installed['kf_localization'], 'lib/kf_localization').is_dir()
    ):
        return os.environ['AMENT_PREFIX_PATH']
    path, scripts = list_package(prefix, 'kf_localization'), prefix / 'lib/kf_localization'
    scripts.mkdir(parents=True)
    (prefix / 'share/kf_localization').symlink_to(ROOT)
    for name in ('ekf_node', 'ekf_lifecycle_node', 'sim_node'):
        (scripts / name).write_text(
            f'#!/bin/sh\nexec {shlex.join(node_command(name, [])[:-1])} "$@"\n'
        )
        (scripts / name).chmod(0o755)
    return path


def start_launch(probe, file, **arguments):
    """Run a launch file in a process that ends with the probe."""
    given = [f'{name}:={value}' for name, value in arguments.items()]
    command = [sys.executable, '-u', '-c', _LAUNCH, str(file), *given]
    return probe.start('launch', command=lambda *_: command)


def include(file, **arguments):
    """Return an include of one of our launch files by name, or of any by its whole path."""
    source = AnyLaunchDescriptionSource(str(ROOT / 'launch' / file))
    return IncludeLaunchDescription(source, launch_arguments=arguments.items())


class Plan:
    """What launch would do with some actions, in its own order. It starts no process."""

    def __init__(self, *actions):
        self.context = LaunchContext()
        self.commands = []
        """Each node's executable, and its arguments."""
        self.notes = []
        self._visit(LaunchDescription(actions))

    def _visit(self, entity):
        context = self.context
        if getattr(entity, 'condition', None) and not entity.condition.evaluate(context):
            return
        if isinstance(entity, Node):
            entity._perform_substitutions(context)
            words = [
                ''.join(map(context.perform_substitution, word))
                for word in entity.cmd[1:]
                if not isinstance(word[0], LocalSubstitution)  # These are known only at a start.
            ]
            words += ['-r', f'__ns:={entity.expanded_node_namespace}']
            words += ['-r', f'__node:={entity.node_name.rpartition("/")[2]}']
            self.commands.append((entity.node_executable, words))
        elif isinstance(entity, LogInfo):
            self.notes.append(''.join(map(context.perform_substitution, entity.msg)))
        else:
            for child in entity.visit(context) or ():
                self._visit(child)


def planned_nodes(file, **arguments):
    """Return the nodes that one of our launch files would start, by executable; start none."""
    return dict(Plan(include(file, **arguments)).commands)


def list_optional_packages(prefix):
    """Index the packages whose nodes are planned for and never started; return the new path."""
    for name in ('robot_state_publisher', 'rviz2', 'ros_gz_sim', 'ros_gz_bridge'):
        path = list_package(prefix, name)
    folder = prefix / 'share/ros_gz_sim/launch'
    folder.mkdir(parents=True)
    (folder / 'gz_sim.launch.py').write_text(_DECLARES_AN_ARGUMENT)
    return path
