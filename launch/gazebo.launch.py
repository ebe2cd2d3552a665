"""The localizer with a differential robot in Gazebo (gz-sim). Needs ros_gz."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch import Action, LaunchDescription
from launch.actions import GroupAction, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.logging import launch_config
from launch_ros.actions import Node

from kf_localization.common.errors import InputError
from kf_localization.tools.launching import nodes, scene
from kf_localization.tools.launching.arguments import Argument, Values, describe


def _actions(values: Values) -> list[Action]:
    for package in ('ros_gz_sim', 'ros_gz_bridge'):
        if not nodes.is_installed(package):
            raise InputError(f'the package {package} is not installed; it comes with ros_gz')
    folder = Path(get_package_share_directory('kf_localization'), 'config', 'gazebo')
    file = folder / 'robot.yaml'
    gz_sim = Path(get_package_share_directory('ros_gz_sim'), 'launch', 'gz_sim.launch.py')
    gazebo = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(str(gz_sim)),
        launch_arguments={'gz_args': f'{values["gz_flags"]} {folder / "field.sdf"}'}.items(),
    )
    bridge = Node(
        package='ros_gz_bridge',
        executable='parameter_bridge',
        parameters=[{'config_file': str(folder / 'bridge.yaml')}],
    )
    model, layout = [], ''
    if nodes.shows_rviz(values):
        model = [nodes.model_publisher(values, (folder / 'robot.urdf').read_text(), True)]
        layout = str(scene.write_layout(scene.gazebo_route(), launch_config.log_dir))
    return [
        nodes.localizer(values, file, True),
        GroupAction([gazebo]),  # The group keeps the arguments of that file from leaking.
        bridge,
        *model,
        *nodes.rviz(values, file, True, layout),
    ]


def generate_launch_description() -> LaunchDescription:
    """Start Gazebo, the bridge and `ekf_node`."""
    arguments = [Argument('gz_flags', '-r', "'-r -s': no window"), *nodes.localizer_arguments()]
    return describe(__file__, arguments, _actions)
