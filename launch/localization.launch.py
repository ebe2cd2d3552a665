"""The localizer on a robot."""

from pathlib import Path

from launch import Action, LaunchDescription

from kf_localization.tools.launching import nodes
from kf_localization.tools.launching.arguments import Argument, Inherit, Values, describe


def _actions(values: Values) -> list[Action]:
    file = Path(values['params_file']).expanduser().absolute()
    if not file.is_file():  # launch_ros would only warn, and start the node without it.
        raise FileNotFoundError(f'params_file {file} does not exist')
    word = values['use_sim_time'].lower()
    sim_time = word in ('true', '1') if word else None
    return [nodes.localizer(values, file, sim_time), *nodes.rviz(values, file, sim_time)]


def generate_launch_description() -> LaunchDescription:
    """Start `ekf_node`, and RViz if asked."""
    arguments = [
        Argument('params_file', None, "The robot's parameter file"),
        Argument('use_sim_time', '', 'Default: as in the file'),
        Argument('name', nodes.USUAL_NAME, "The localizer's node name", Inherit.NEVER),
        *nodes.localizer_arguments(),
    ]
    return describe(__file__, arguments, _actions)
