"""Converts what belongs to no input: frames, transforms, rates and the start."""

import math
import re

from kf_localization.offline.importing.originals import Setup
from kf_localization.offline.importing.result import Result

_LOCALIZER = re.compile(r'amcl|slam|cartographer|rtabmap', re.I)
_FREQUENCY = 30.0
"""robot_localization's default, Hz."""


def add_frames_and_rates(setup: Setup, result: Result) -> None:
    """Write what does not depend on the sensors."""
    filters = setup.filters
    for name in ('map_frame', 'odom_frame', 'base_link_frame'):
        frames = [each.prefixed_frame(name) for each in filters]
        result.put(name, frames[-1 if name == 'map_frame' else 0])
        if len(set(frames)) > 1:
            result.to_check.append(
                f'The filters differ in {name} ({", ".join(frames)});'
                f' {result.values[name]} is used.'
            )
    flat = [each.flag('two_d_mode') for each in filters]
    result.put('two_d_mode', all(flat), '' if all(flat) else 'Publishes z, roll and pitch too.')
    if any(flat) != all(flat):
        result.to_check.append('Only one filter had two_d_mode; it is now off for both frames.')
    for each in filters:
        if each.number('frequency', _FREQUENCY) <= 0:
            raise each.error('frequency', 'above 0')
    rate = max(each.number('frequency', _FREQUENCY) for each in filters)
    result.put('max_output_rate', min(rate, 1e4), 'Output comes with wheel messages, up to this.')
    result.put('silent_output_rate', min(rate, 200.0), 'While there are none.')
    lags = [(each.number('history_length'), each.flag('smooth_lagged_data')) for each in filters]
    if (history := max(length * is_used for length, is_used in lags)) > 1:
        result.put('history', min(history, 30.0), 'From history_length; 30 s at most.')
    for name in ('predict_to_current_time', 'disabled_at_startup'):
        if True in [each.flag(name) for each in filters]:
            result.put(name, True)
    # A launch substitution is common here, and the launch file can go on supplying it.
    if True in [each.get('use_sim_time') for each in filters]:
        result.put('use_sim_time', True)


def add_transforms(setup: Setup, result: Result) -> None:
    """Publish the transforms that the filters did, and say where that cannot be."""
    odom_tf = bool(setup.in_odom and setup.in_odom.flag('publish_tf', True))
    map_tf = bool(setup.in_map and setup.in_map.flag('publish_tf', True))
    names = ('map_frame', 'odom_frame', 'base_link_frame')
    world, odom, base = (result.values[name] for name in names)
    if setup.in_map and not result.has_map_frame:
        result.to_check.append(
            f'No sensor gives a position in {world}, so {world} to {odom} is not published, and'
            f' odometry/filtered is in {odom}.'
        )
    # Positions that were fused in odom reached TF through it. A localizer publishes its own.
    topics = ' '.join(result.values[f'{name}.topic'] for name in result.sensors)
    takes_over = odom_tf and not setup.in_map and not _LOCALIZER.search(topics)
    if not (odom_tf or map_tf):
        result.put('publish_tf', False)
    elif not odom_tf:
        result.for_launch.append(
            f'This node publishes {odom} to {base} too, since its {world} to {odom} fits no'
            ' other. Turn off the one that did (enable_odom_tf in ros2_control).'
        )
    elif result.has_map_frame and not (map_tf or takes_over):
        result.put('publish_map_tf', False, 'The original did not publish it.')
    if result.has_map_frame and not setup.in_map:
        advice = 'To have them in TF, turn publish_map_tf on, unless another node publishes that.'
        if takes_over:
            advice = f'Whatever needs them must now work in {world}.'
        result.to_check.append(
            f'Positions were fused in {odom}. Here they correct {world} to {odom}, and {odom}'
            f' stays smooth. {advice}'
        )
    if setup.in_map and 0 <= setup.in_map.number('transform_time_offset') <= 10:
        if offset := setup.in_map.number('transform_time_offset'):
            result.put('transform_tolerance', offset, 'From transform_time_offset.')
    elif setup.in_map:
        result.dropped.append('transform_time_offset: transform_tolerance is from 0 to 10 s.')


def add_start(setup: Setup, result: Result) -> None:
    """Write the start pose, unless it is the default."""
    state = setup.filters[-1].numbers('initial_state', 6)
    if state and any(pose := (state[0], state[1], math.remainder(state[5], math.tau))):
        for name, value in zip(('x', 'y', 'yaw'), pose, strict=True):
            result.put(f'initial_pose.{name}', value)


def note_lifecycle(setup: Setup, result: Result) -> None:
    """Say how to start a node that waits for a lifecycle manager, if a filter did so."""
    if True in [each.flag('lifecycle_managed_node') for each in setup.filters]:
        result.for_launch.append(
            'For lifecycle_managed_node, pass lifecycle:=true to localization.launch.py and leave'
            ' autostart false. The node then waits to be configured and activated. List its name'
            " in your lifecycle manager, in place of the old filters'."
        )


def note_outputs(setup: Setup, result: Result) -> None:
    """Say which output stands in for which."""
    count = len(setup.filters) + (setup.navsat is not None)
    old = 'the old nodes' if count > 1 else 'the old node'
    folders = setup.filters[0].key.strip('/').split('/')[:-1]
    where = f', in the namespace {"/".join(folders)}' if folders and '*' not in folders[0] else ''
    result.for_launch.insert(
        0,
        f"Start kf_localization's ekf_node in place of {old}{where}, with any remappings of the"
        ' input topics.',
    )
    world, odom = result.values['map_frame'], result.values['odom_frame']
    if not result.has_map_frame:
        text = 'The output is odometry/filtered, as before; keep any remapping of it.'
    else:
        text = (
            f'odometry/filtered is the estimate in {world}, and odometry/local that in {odom}.'
            ' Remap them to the names that their subscribers use'
        )
        text += ', often odometry/global and odometry/local.' if len(setup.filters) > 1 else '.'
    result.for_launch.append(text)
