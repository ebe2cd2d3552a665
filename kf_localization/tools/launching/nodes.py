"""The arguments and the nodes that the launch files share: the localizer, RViz and its model."""

# The launch packages are not on PyPI, so the linters run without them.
# mypy: disable-error-code="import-not-found,import-untyped"

from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory, get_packages_with_prefixes
from launch.actions import LogInfo
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from kf_localization.common.errors import InputError
from kf_localization.tools.launching import scene
from kf_localization.tools.launching.arguments import Argument, Inherit, Values

USUAL_NAME = 'ekf_node'
_LOG_LEVELS = 'debug', 'info', 'warn', 'error', 'fatal'
_RESPAWN_DELAY = 2.0
"""Keeps a node that dies at every start from taking a whole core, s."""


def localizer_arguments() -> list[Argument]:
    """Return the arguments that every one of our launch files has."""
    never, unless_declared = Inherit.NEVER, Inherit.UNLESS_DECLARED
    return [
        Argument('namespace', '', 'For all names', unless_declared),
        Argument(
            'namespace_tf', 'false', 'Move /tf and /tf_static into the namespace, as Nav2 does'
        ),
        Argument(
            'global_from_ll', 'false', 'Serve /fromLL, which Nav2 calls, in spite of the namespace'
        ),
        Argument(
            'lifecycle', 'false', 'Start a managed node, for a lifecycle manager to bring up'
        ),
        Argument('autostart', 'false', 'The managed node configures and activates itself', never),
        Argument('log_level', 'info', f"The localizer's: {', '.join(_LOG_LEVELS)}", never),
        Argument('respawn', 'false', 'Start the localizer again whenever it ends', never),
        Argument('rviz', 'false', 'Start RViz too', unless_declared),
        Argument('rviz_layout', '', "An RViz file in place of the package's"),
    ]


def is_installed(package: str) -> bool:
    """Tell whether a package is there.

    Ask before starting anything: if launch finds a package missing, it ends at once, and leaves
    the processes that it was just starting to run on.
    """
    return package in get_packages_with_prefixes()


def shows_rviz(values: Values) -> bool:
    """Tell whether RViz is asked for, and can be started."""
    return values.is_true('rviz') and is_installed('rviz2')


def tf_remappings(values: Values) -> list[tuple[str, str]]:
    """Return the rules for any node that sends or reads transforms."""
    return [('/tf', 'tf'), ('/tf_static', 'tf_static')] if values.is_true('namespace_tf') else []


def world_frame(values: Values, file: Path) -> str:
    """Return the frame that the localizer will estimate in."""
    return scene.world_frame(file, values['namespace'], _name(values))


def localizer(values: Values, file: Path, sim_time: bool | None) -> Any:
    """Return the localizer. A `sim_time` of None leaves the clock to the parameter file."""
    if values['log_level'].lower() not in _LOG_LEVELS:
        raise InputError(
            f'log_level must be one of {", ".join(_LOG_LEVELS)}, not {values["log_level"]!r}'
        )
    changes = _clock(sim_time)
    if 'autostart' in values.given:
        changes.append({'autostart': values.is_true('autostart')})
    from_ll = [('fromLL', '/fromLL')] if values.is_true('global_from_ll') else []
    return Node(
        package='kf_localization',
        executable='ekf_lifecycle_node' if values.is_true('lifecycle') else 'ekf_node',
        name=_name(values),
        namespace=values['namespace'],
        # The file itself, and no substituted copy, so that paths relative to it are found.
        parameters=[str(file), *changes],
        remappings=[*tf_remappings(values), *from_ll],
        ros_arguments=['--log-level', values['log_level'].lower()],
        respawn=values.is_true('respawn'),
        respawn_delay=_RESPAWN_DELAY,
        output='screen',
    )


def rviz(values: Values, file: Path, sim_time: bool | None, layout: str = '') -> list[Any]:
    """Return RViz if it is asked for. `layout` serves unless the user has given one."""
    if not values.is_true('rviz'):
        return []
    if not is_installed('rviz2'):
        return [LogInfo(msg='RViz is not started: the package rviz2 is not installed')]
    if layout := values['rviz_layout'] or layout:
        view = ['-d', layout]
    else:
        usual = Path(get_package_share_directory('kf_localization'), 'config', 'layout.rviz')
        view = ['-d', str(usual), '-f', world_frame(values, file)]
    remappings = tf_remappings(values)
    if _name(values) != USUAL_NAME:  # The layout knows the markers under the usual name.
        remappings.append((f'{USUAL_NAME}/markers', f'{_name(values)}/markers'))
    node = Node(
        package='rviz2',
        executable='rviz2',
        namespace=values['namespace'],
        arguments=view,
        parameters=_clock(sim_time),
        remappings=remappings,
    )
    return [node]


def model_publisher(values: Values, urdf: str, sim_time: bool) -> Any:
    """Return the node that gives RViz a robot to draw."""
    if not is_installed('robot_state_publisher'):
        return LogInfo(msg='RViz gets no robot model: robot_state_publisher is not installed')
    description = ParameterValue(urdf, value_type=str)
    return Node(
        package='robot_state_publisher',
        executable='robot_state_publisher',
        namespace=values['namespace'],
        parameters=[{'robot_description': description, 'use_sim_time': sim_time}],
        remappings=tf_remappings(values),
    )


def _name(values: Values) -> str:
    """Return the localizer's name. Simulations have no such argument: scenarios go by it."""
    return values.get('name', USUAL_NAME)


def _clock(sim_time: bool | None) -> list[dict[str, bool]]:
    return [] if sim_time is None else [{'use_sim_time': sim_time}]
