"""Runs and reads launch files with the real launch packages."""

import os
import shlex
import sys
from pathlib import Path

from ament_index_python.packages import get_packages_with_prefixes
from launch import LaunchContext
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import AnyLaunchDescriptionSource
from launch_ros.actions import Node

from kf_localization.ros.processes import node_command
from support import ROOT

_INDEX = 'share/ament_index/resource_index/packages'
# What `ros2 launch --noninteractive` does, which passes our SIGINT on to the nodes.
_LAUNCH = """
import sys
from launch import LaunchDescription, LaunchService
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import AnyLaunchDescriptionSource

source = AnyLaunchDescriptionSource(sys.argv[1])
arguments = [each.split(':=') for each in sys.argv[2:]]
service = LaunchService(noninteractive=True)
service.include_launch_description(
    LaunchDescription([IncludeLaunchDescription(source, launch_arguments=arguments)])
)
sys.exit(service.run())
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


def planned_nodes(file, **arguments):
    """Return the nodes that one of our launch files would start, by executable; start none."""
    context, nodes = LaunchContext(), {}

    def visit(entity):
        if isinstance(entity, Node):
            if entity.condition is None or entity.condition.evaluate(context):
                entity._perform_substitutions(context)
                nodes[entity.node_executable] = [
                    ''.join(map(context.perform_substitution, word))
                    for word in entity.cmd[1:]
                    if 'ros_specific_arguments' not in word[0].describe()
                ] + ['-r', f'__ns:={entity.expanded_node_namespace}']
        elif 'gz_args' not in dict(getattr(entity, 'launch_arguments', ())):
            for child in entity.visit(context) or ():
                visit(child)

    source = AnyLaunchDescriptionSource(str(ROOT / 'launch' / file))
    visit(IncludeLaunchDescription(source, launch_arguments=arguments.items()))
    return nodes
