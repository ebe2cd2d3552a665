"""The localizer with a differential robot in Gazebo (gz-sim). Needs ros_gz."""

import runpy
from pathlib import Path

from ament_index_python.packages import get_package_share_directory, get_packages_with_prefixes
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, LogInfo, OpaqueFunction
from launch.conditions import IfCondition
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.logging import launch_config
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue


def _include(package: str, name: str, **arguments: object) -> IncludeLaunchDescription:
    path = Path(get_package_share_directory(package), 'launch', name)
    source = PythonLaunchDescriptionSource(str(path))
    return IncludeLaunchDescription(source, launch_arguments=arguments.items())


def _for_rviz(context: LaunchContext, folder: Path) -> list[Action]:
    given = context.launch_configurations
    if not given['rviz_layout']:
        scene = runpy.run_path(str(Path(__file__).with_name('scene.py')))
        layout = scene['write_layout'](scene['gazebo_route'](), launch_config.log_dir)
        given['rviz_layout'] = str(layout)
    if 'robot_state_publisher' not in get_packages_with_prefixes():
        return [LogInfo(msg='RViz gets no robot model: robot_state_publisher is not installed')]
    description = ParameterValue((folder / 'robot.urdf').read_text(), value_type=str)
    return [
        Node(
            package='robot_state_publisher',
            executable='robot_state_publisher',
            parameters=[{'robot_description': description, 'use_sim_time': True}],
        )
    ]


def generate_launch_description() -> LaunchDescription:
    """Start Gazebo, the bridge and `ekf_node`."""
    folder = Path(get_package_share_directory('kf_localization'), 'config', 'gazebo')
    gz_args = [LaunchConfiguration('gz_flags'), f' {folder / "field.sdf"}']
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                'gz_flags', default_value='-r', description="'-r -s': no window"
            ),
            DeclareLaunchArgument(
                'rviz',
                default_value='false',
                description='Start RViz too, with a model of the robot',
            ),
            DeclareLaunchArgument(
                'rviz_layout',
                default_value='',
                description="An RViz file in place of the package's",
            ),
            OpaqueFunction(
                function=_for_rviz,
                args=[folder],
                condition=IfCondition(LaunchConfiguration('rviz')),
            ),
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
