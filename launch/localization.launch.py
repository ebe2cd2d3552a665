"""The localizer on a robot."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch_ros.actions import Node


def _nodes(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    file = Path(given['params_file']).expanduser().absolute()
    if not file.is_file():  # launch_ros would only warn, and start the node without it.
        raise FileNotFoundError(f'params_file {file} does not exist')
    sim_time = given['use_sim_time'].lower()
    clock = [{'use_sim_time': sim_time in ('true', '1')}] if sim_time else []
    layout = Path(get_package_share_directory('kf_localization'), 'config', 'layout.rviz')
    return [
        Node(
            package='kf_localization',
            executable='ekf_node',
            namespace=given['namespace'],
            parameters=[str(file), *clock],
            output='screen',
        ),
        Node(
            package='rviz2',
            executable='rviz2',
            namespace=given['namespace'],
            arguments=['-d', str(layout)],
            parameters=clock,
            condition=IfCondition(given['rviz']),
        ),
    ]


def generate_launch_description() -> LaunchDescription:
    """Start `ekf_node`, and RViz if asked."""
    return LaunchDescription(
        [
            DeclareLaunchArgument('params_file', description="The robot's parameter file"),
            DeclareLaunchArgument('namespace', default_value='', description='For all names'),
            DeclareLaunchArgument(
                'use_sim_time', default_value='', description='Default: as in the file'
            ),
            DeclareLaunchArgument('rviz', default_value='false', description='Start RViz too'),
            OpaqueFunction(function=_nodes),
        ]
    )
