"""The localizer on a robot."""

import runpy
from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch_ros.actions import Node

_TF_IN_NAMESPACE = [('/tf', 'tf'), ('/tf_static', 'tf_static')]


def _nodes(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    file = Path(given['params_file']).expanduser().absolute()
    if not file.is_file():  # launch_ros would only warn, and start the node without it.
        raise FileNotFoundError(f'params_file {file} does not exist')
    sim_time = given['use_sim_time'].lower()
    clock = [{'use_sim_time': sim_time in ('true', '1')}] if sim_time else []
    tf = _TF_IN_NAMESPACE if IfCondition(given['namespace_tf']).evaluate(context) else []
    geo = [('fromLL', '/fromLL')] if IfCondition(given['global_from_ll']).evaluate(context) else []
    is_managed = IfCondition(given['lifecycle']).evaluate(context)
    view = ['-d', given['rviz_layout']]
    if IfCondition(given['rviz']).evaluate(context) and not given['rviz_layout']:
        layout = Path(get_package_share_directory('kf_localization'), 'config', 'layout.rviz')
        scene = runpy.run_path(str(Path(__file__).with_name('scene.py')))
        view = ['-d', str(layout), '-f', scene['world_frame'](file, given['namespace'])]
    return [
        Node(
            package='kf_localization',
            executable='ekf_lifecycle_node' if is_managed else 'ekf_node',
            namespace=given['namespace'],
            # The file itself, and no substituted copy, so that paths relative to it are found.
            parameters=[str(file), *clock],
            remappings=[*tf, *geo],
            output='screen',
        ),
        Node(
            package='rviz2',
            executable='rviz2',
            namespace=given['namespace'],
            arguments=view,
            parameters=clock,
            remappings=tf,
            condition=IfCondition(given['rviz']),
        ),
    ]


def generate_launch_description() -> LaunchDescription:
    """Start `ekf_node`, and RViz if asked."""
    arguments = (
        ('namespace', '', 'For all names'),
        ('namespace_tf', 'false', 'Move /tf and /tf_static into the namespace, as Nav2 does'),
        ('global_from_ll', 'false', 'Serve /fromLL, which Nav2 calls, in spite of the namespace'),
        ('use_sim_time', '', 'Default: as in the file'),
        ('lifecycle', 'false', 'Start a managed node, for a lifecycle manager to bring up'),
        ('rviz', 'false', 'Start RViz too'),
        ('rviz_layout', '', "An RViz file in place of the package's"),
    )
    return LaunchDescription(
        [
            DeclareLaunchArgument('params_file', description="The robot's parameter file"),
            *(DeclareLaunchArgument(n, default_value=v, description=d) for n, v, d in arguments),
            OpaqueFunction(function=_nodes),
        ]
    )
