"""The localizer with the simulator."""

from pathlib import Path

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node

from kf_localization.sim.scenario import scenario_file


def _nodes(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    scenario = str(scenario_file(given['scenario']))
    time_scale = float(given['time_scale'])
    own_clock = given['use_sim_time'].lower() in ('true', '1') or time_scale != 1
    changes = {'publish_clock': own_clock, 'time_scale': time_scale}
    if given['seed']:
        changes['seed'] = int(given['seed'])
    localizer = PythonLaunchDescriptionSource(
        str(Path(__file__).with_name('localization.launch.py'))
    )
    arguments = {'params_file': scenario, 'use_sim_time': str(own_clock).lower()}
    return [
        IncludeLaunchDescription(localizer, launch_arguments=arguments.items()),
        Node(
            package='kf_localization',
            executable='sim_node',
            namespace=given['namespace'],
            parameters=[scenario, changes],
            output='screen',
        ),
    ]


def generate_launch_description() -> LaunchDescription:
    """Start both nodes from one scenario file."""
    arguments = (
        ('scenario', 'outdoor', 'outdoor, warehouse, all_sensors, mapping, or a file'),
        ('seed', '', "In place of the scenario's seed"),
        ('time_scale', '1.0', 'Speed against real time; other than 1 implies use_sim_time'),
        ('use_sim_time', 'false', 'Have the simulator publish /clock, and follow it'),
        ('namespace', '', 'For all names'),
        ('rviz', 'false', 'Start RViz too'),
    )
    return LaunchDescription(
        [
            *(DeclareLaunchArgument(n, default_value=v, description=d) for n, v, d in arguments),
            OpaqueFunction(function=_nodes),
        ]
    )
