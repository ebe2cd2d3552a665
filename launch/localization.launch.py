"""The localizer on a robot."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare


def generate_launch_description() -> LaunchDescription:
    """Start `ekf_node`, and RViz if asked."""
    layout = PathJoinSubstitution([FindPackageShare('kf_localization'), 'config', 'layout.rviz'])
    namespace = LaunchConfiguration('namespace')
    clock = {'use_sim_time': LaunchConfiguration('use_sim_time')}
    return LaunchDescription(
        [
            DeclareLaunchArgument('params_file', description="The robot's parameter file"),
            DeclareLaunchArgument('namespace', default_value='', description='For all names'),
            DeclareLaunchArgument('use_sim_time', default_value='false', description='Use /clock'),
            DeclareLaunchArgument('rviz', default_value='false', description='Start RViz too'),
            Node(
                package='kf_localization',
                executable='ekf_node',
                namespace=namespace,
                parameters=[LaunchConfiguration('params_file'), clock],
                output='screen',
            ),
            Node(
                package='rviz2',
                executable='rviz2',
                namespace=namespace,
                arguments=['-d', layout],
                parameters=[clock],
                condition=IfCondition(LaunchConfiguration('rviz')),
            ),
        ]
    )
