"""The localizer with a differential robot in Gazebo (gz-sim). Needs ros_gz."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node


def _include(package: str, name: str, **arguments: object) -> IncludeLaunchDescription:
    path = Path(get_package_share_directory(package), 'launch', name)
    source = PythonLaunchDescriptionSource(str(path))
    return IncludeLaunchDescription(source, launch_arguments=arguments.items())


def generate_launch_description() -> LaunchDescription:
    """Start Gazebo, the bridge and `ekf_node`."""
    folder = Path(get_package_share_directory('kf_localization'), 'config', 'gazebo')
    gz_args = [LaunchConfiguration('gz_flags'), f' {folder / "field.sdf"}']
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                'gz_flags', default_value='-r', description="'-r -s': no window"
            ),
            DeclareLaunchArgument('rviz', default_value='false', description='Start RViz too'),
            _include('ros_gz_sim', 'gz_sim.launch.py', gz_args=gz_args),
            Node(
                package='ros_gz_bridge',
                executable='parameter_bridge',
                parameters=[{'config_file': str(folder / 'bridge.yaml')}],
            ),
            _include(
                'kf_localization',
                'localization.launch.py',
                params_file=str(folder / 'robot.yaml'),
                use_sim_time='true',
            ),
        ]
    )
