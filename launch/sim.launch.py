"""The localizer with the simulator."""

import runpy
from pathlib import Path

from ament_index_python.packages import get_packages_with_prefixes
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, LogInfo, OpaqueFunction
from launch.conditions import IfCondition
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.logging import launch_config
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from kf_localization.common.errors import InputError
from kf_localization.configuration.files import read_parameter_file
from kf_localization.sim.scenario import build_scenario, scenario_file

_TF_IN_NAMESPACE = [('/tf', 'tf'), ('/tf_static', 'tf_static')]


def _nodes(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    scenario = str(scenario_file(given['scenario']))
    time_scale = float(given['time_scale'])
    own_clock = given['use_sim_time'].lower() in ('true', '1') or time_scale != 1
    changes = {'publish_clock': own_clock, 'time_scale': time_scale}
    if given['seed']:
        changes['seed'] = int(given['seed'])
    tf = _TF_IN_NAMESPACE if IfCondition(given['namespace_tf']).evaluate(context) else []
    localizer = PythonLaunchDescriptionSource(
        str(Path(__file__).with_name('localization.launch.py'))
    )
    arguments = {'params_file': scenario, 'use_sim_time': str(own_clock).lower()}
    for_rviz: list[Action] = []
    if IfCondition(given['rviz']).evaluate(context):
        scene = runpy.run_path(str(Path(__file__).with_name('scene.py')))
        try:
            file = read_parameter_file(Path(scenario), f'{given["namespace"]}/sim_node')
            loaded = build_scenario({**file.values, **changes}, file.folder)
            model = scene['robot_model'](loaded)
        except InputError as error:  # Whether the scenario can run is for sim_node to say.
            for_rviz.append(LogInfo(msg=f'RViz gets no robot model: {error}'))
        else:
            for_rviz.append(_model_publisher(model, given['namespace'], own_clock, tf))
            route = scene['scenario_route'](loaded.route)
            frame = scene['world_frame'](Path(scenario), given['namespace'])
            arguments['rviz_layout'] = given['rviz_layout'] or str(
                scene['write_layout'](route, launch_config.log_dir, frame)
            )
    return [
        IncludeLaunchDescription(localizer, launch_arguments=arguments.items()),
        Node(
            package='kf_localization',
            executable='sim_node',
            namespace=given['namespace'],
            parameters=[scenario, changes],
            remappings=tf,
            output='screen',
        ),
        *for_rviz,
    ]


def _model_publisher(
    model: str, namespace: str, sim_time: bool, remappings: list[tuple[str, str]]
) -> Action:
    if 'robot_state_publisher' not in get_packages_with_prefixes():
        return LogInfo(msg='RViz gets no robot model: robot_state_publisher is not installed')
    description = ParameterValue(model, value_type=str)
    return Node(
        package='robot_state_publisher',
        executable='robot_state_publisher',
        namespace=namespace,
        parameters=[{'robot_description': description, 'use_sim_time': sim_time}],
        remappings=remappings,
    )


def generate_launch_description() -> LaunchDescription:
    """Start both nodes from one scenario file."""
    arguments = (
        ('scenario', 'outdoor', 'A name from config/scenarios, such as warehouse, or a file'),
        ('seed', '', "In place of the scenario's seed"),
        ('time_scale', '1.0', 'Speed against real time; other than 1 implies use_sim_time'),
        ('use_sim_time', 'false', 'Have the simulator publish /clock, and follow it'),
        ('namespace', '', 'For all names'),
        ('namespace_tf', 'false', 'Move /tf and /tf_static into the namespace, as Nav2 does'),
        ('global_from_ll', 'false', 'Serve /fromLL, which Nav2 calls, in spite of the namespace'),
        ('rviz', 'false', 'Start RViz too, with a model of the robot'),
        ('rviz_layout', '', "An RViz file in place of the package's"),
    )
    return LaunchDescription(
        [
            *(DeclareLaunchArgument(n, default_value=v, description=d) for n, v, d in arguments),
            OpaqueFunction(function=_nodes),
        ]
    )
