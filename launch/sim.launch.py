"""The localizer with the simulator."""

from pathlib import Path
from typing import Any

from launch import Action, LaunchDescription
from launch.actions import LogInfo
from launch.logging import launch_config
from launch_ros.actions import Node

from kf_localization.common.errors import InputError
from kf_localization.pipeline.parameter_file import read_parameter_file
from kf_localization.sim.scenario import build_scenario, scenario_file
from kf_localization.tools.launching import nodes, scene
from kf_localization.tools.launching.arguments import Argument, Values, describe


def _actions(values: Values) -> list[Action]:
    file = scenario_file(values['scenario'])
    time_scale = float(values['time_scale'])
    own_clock = values['use_sim_time'].lower() in ('true', '1') or time_scale != 1
    changes = {'publish_clock': own_clock, 'time_scale': time_scale}
    if values['seed']:
        changes['seed'] = int(values['seed'])
    simulator = Node(
        package='kf_localization',
        executable='sim_node',
        namespace=values['namespace'],
        parameters=[str(file), changes],
        remappings=nodes.tf_remappings(values),
        output='screen',
    )
    return [nodes.localizer(values, file, own_clock), simulator, *_view(values, file, changes)]


def _view(values: Values, file: Path, changes: dict[str, Any]) -> list[Action]:
    """Return RViz, centred on the route, and a model of the simulated robot."""
    own_clock = changes['publish_clock']
    if not nodes.shows_rviz(values):
        return nodes.rviz(values, file, own_clock)
    try:
        given = read_parameter_file(file, f'{values["namespace"]}/sim_node')
        scenario = build_scenario({**given.values, **changes}, given.folder)
        model = scene.robot_model(scenario)
    except InputError as error:  # Whether the scenario can run is for sim_node to say.
        note = LogInfo(msg=f'RViz gets no robot model: {error}')
        return [note, *nodes.rviz(values, file, own_clock)]
    route = scene.scenario_route(scenario.route)
    layout = scene.write_layout(route, launch_config.log_dir, nodes.world_frame(values, file))
    return [
        nodes.model_publisher(values, model, own_clock),
        *nodes.rviz(values, file, own_clock, str(layout)),
    ]


def generate_launch_description() -> LaunchDescription:
    """Start both nodes from one scenario file."""
    arguments = [
        Argument(
            'scenario', 'outdoor', 'A name from config/scenarios, such as warehouse, or a file'
        ),
        Argument('seed', '', "In place of the scenario's seed"),
        Argument(
            'time_scale', '1.0', 'Speed against real time; other than 1 implies use_sim_time'
        ),
        Argument('use_sim_time', 'false', 'Have the simulator publish /clock, and follow it'),
        *nodes.localizer_arguments(),
    ]
    return describe(__file__, arguments, _actions)
