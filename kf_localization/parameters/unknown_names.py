"""Tells a typo in one of our names from another node's parameter, or robot_localization's."""

import difflib
import re
from collections.abc import Iterable, Mapping
from typing import Any

from kf_localization.common.errors import InputError
from kf_localization.parameters.declaration import Slot

_ROS_PARAMETERS = ('use_sim_time', 'start_type_description_service', 'qos_overrides.')
_NEAR_NAME = 0.85
"""A name that is this alike to one of ours is a typing error: one letter in seven differs."""
_NEAR_GROUP = 0.65
"""The same for a group's name, which is short: two letters of `imu` may be swapped."""
_COMMON_NAMES = ('frame_prefix', 'time_offset', 'max_speed', 'max_range', 'map_file')
"""Ours within a group, but other nodes' outside one."""
_SEPARATION = 'wheel_separation', ''
_OTHER_WORDS = {
    'wheel_diameter': ('wheel_radius', ', which is half of it'),
    'wheels_radius': ('wheel_radius', ''),
    'wheel_base': ('wheel_separation', ' (left to right), or drive.wheelbase (front to rear)'),
    **dict.fromkeys(('track', 'track_width', 'wheel_track', 'wheel_distance'), _SEPARATION),
    **dict.fromkeys(('base_width', 'axle_length', 'wheel_spacing'), _SEPARATION),
    **dict.fromkeys(('left_joint', 'left_wheel', 'left_wheels'), ('left_wheel_names', '')),
    **dict.fromkeys(('right_joint', 'right_wheel', 'right_wheels'), ('right_wheel_names', '')),
}
"""What other packages call a drive's parameters: our name, and what more there is to say."""
INPUT = re.compile(r'(odom|twist|pose|imu)(0|[1-9]\d{0,2})', re.ASCII)
"""The name of a parameter that gives an input's topic."""


def nearest(name: str, choices: Iterable[str]) -> str:
    """Return a 'did you mean' clause for `name`, or nothing if no choice is near."""
    options = list(choices)
    ours, remark = _OTHER_WORDS.get(name.removeprefix('drive.'), (name, ''))
    # A right name in the wrong group is a commoner slip than its edit distance suggests.
    found = [option for option in options if option.endswith(f'.{ours}')]
    found = found or difflib.get_close_matches(name, options, 1)
    return f'; did you mean {found[0]}{remark}?' if found else ''


def unknown_parameter(name: str, slots: Mapping[str, Slot]) -> InputError:
    """Word the error for a name that is not one of `slots`."""
    return InputError(f'unknown parameter {name}{nearest(name, slots)}')


def assign(slots: Mapping[str, Slot], values: Mapping[str, Any]) -> tuple[str, ...]:
    """Check and store values. Return the names that were passed over as other nodes'."""
    for name, value in values.items():
        if name in slots and not slots[name].declaration.is_unset(value):
            slots[name].set(name, value)
    others = [
        name for name in values if name not in slots and not name.startswith(_ROS_PARAMETERS)
    ]
    for name in others:
        if _is_a_typo(name, values[name], slots):
            raise unknown_parameter(name, slots)
    return tuple(others)


def passed_over(names: Iterable[str]) -> str:
    """Word the one log line about other nodes' parameters."""
    groups = sorted({name.partition('.')[0] + '.*' * ('.' in name) for name in names})
    return f'passing over parameters that are not ours: {", ".join(groups)}'


def _is_a_typo(name: str, value: Any, slots: Mapping[str, Slot]) -> bool:
    """Tell whether an unknown name was meant to be ours: by its group, or by its spelling."""
    head, dot, rest = name.lower().partition('.')
    groups = {ours.partition('.')[0].lower() for ours in slots if '.' in ours}
    if head in groups:
        return True
    if dot:
        like = tuple(f'{g}.' for g in difflib.get_close_matches(head, groups, 9, _NEAR_GROUP))
        leaves = [ours.partition('.')[2] for ours in slots if ours.lower().startswith(like)]
        return bool(difflib.get_close_matches(rest, leaves, 1, _NEAR_NAME))
    meant = difflib.get_close_matches(head, [n for n in slots if '.' not in n], 1, _NEAR_NAME)
    if '_' in head and head not in _COMMON_NAMES:
        meant += [ours for ours in slots if ours.endswith(f'.{head}')]
    # Where we have that very value already, nothing is lost whoever the name was meant for.
    same = tuple(value) if isinstance(value, list) else value
    return bool(meant) and all(slots[ours].value != same for ours in meant)


def names_a_filter(names: Iterable[str]) -> bool:
    """Tell whether any of these names is one that robot_localization's filters have."""
    return any(
        name == 'world_frame' or INPUT.fullmatch(name.removesuffix('_config')) for name in names
    )


def refuse_if_theirs(names: Iterable[str], file: object) -> None:
    """Point to `kfloc import` if these are robot_localization's names, and none is a drive's."""
    names = list(names)
    # Other nodes have a `world_frame` too, so that alone proves nothing.
    theirs = names_a_filter(name for name in names if name != 'world_frame')
    if theirs and not any(name.startswith('drive.') for name in names):
        raise InputError(
            "these parameters are robot_localization's; convert them with:"
            f' kfloc import {file or "FILE"} --out robot.yaml'
        )
