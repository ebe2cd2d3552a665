"""Declares settings as ROS parameters, and applies changes to those that allow them."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.parameter import Parameter
from rclpy.utilities import remove_ros_args

from kf_localization.common.errors import InputError
from kf_localization.common.files import is_small_file
from kf_localization.parameters.command_line import (
    FILE_FLAG,
    check_relative_paths,
    read_command_line,
    ros_options,
)
from kf_localization.parameters.declaration import Slot
from kf_localization.parameters.unknown_names import passed_over


def for_rcl(args: Sequence[str]) -> list[str]:
    """Return the command line without the files that only we can read, as in a code page."""
    dropped: set[int] = set()
    for index, flag, value in ros_options(args):
        try:
            if flag == FILE_FLAG and not is_small_file(Path(value)):
                dropped |= {index, index + 1}
            elif flag == FILE_FLAG:
                remove_ros_args(['', '--ros-args', flag, value])
        except RuntimeError:
            dropped |= {index, index + 1}
    return [word for index, word in enumerate(args) if index not in dropped]


def given_values(node: Any, args: Sequence[str], needed_group: str = '') -> dict[str, Any]:
    """Return all that the user set for this node, and put it on the clock that they chose."""
    given, name = read_command_line(args), node.get_fully_qualified_name()
    values = given.values(name)
    if needed_group:
        given.refuse_robot_localization()
    if text := given.misaddressed(name, needed_group):
        if needed_group and not any(each.startswith(f'{needed_group}.') for each in values):
            raise InputError(text)
        node.get_logger().warning(text)
    check_relative_paths(values)
    sim_time = values.get('use_sim_time') is True
    if node.get_parameter('use_sim_time').value != sim_time:
        node.set_parameters([Parameter('use_sim_time', value=sim_time)])
    return values


def declare(node: Any, slots: Mapping[str, Slot], foreign: Sequence[str]) -> None:
    """Show the checked values as the node's parameters, and guard changes to them."""
    if foreign:
        node.get_logger().info(passed_over(foreign))
    for name, slot in slots.items():
        show(node, name, slot.value, slot.declaration.help)
    fixed = 'is fixed at start-up; restart the node to change it'
    node.add_on_set_parameters_callback(
        as_callback(lambda changes: change_while_running(node, slots, changes, fixed))
    )


def show(node: Any, name: str, value: Any, description: str) -> None:
    """Declare a parameter with this value, in place of any that has its name."""
    if node.has_parameter(name):
        node.undeclare_parameter(name)
    # Dynamic typing lets an integer stand for a float, and a parameter stay unset.
    about = ParameterDescriptor(description=description, dynamic_typing=True)
    if isinstance(value, (tuple, list)):
        value = list(value) or None
    node.declare_parameter(name, value, about, ignore_override=True)


def as_callback(change: Callable[[dict[str, Any]], None]) -> Callable[[Sequence[Any]], Any]:
    """Return a callback for rclpy that passes on values by name, and refuses on an InputError."""

    def callback(parameters: Sequence[Any]) -> Any:
        try:
            change({each.name: each.value for each in parameters})
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    return callback


def change_while_running(
    node: Any, slots: Mapping[str, Slot], changes: Mapping[str, Any], fixed: str
) -> None:
    """Apply all of the changes or none. `fixed` is what is said of one that cannot change now."""
    for name, value in changes.items():
        slot = slots.get(name)
        if slot is None:
            if not node.has_parameter(name) or node.get_parameter(name).value != value:
                raise InputError(f'{name} {fixed}')
        elif slot.declaration.live:
            slot.declaration.check(name, value)
        elif slot.value != _checked(slot, name, value):
            raise InputError(f'{name} {fixed}')
    for name, value in changes.items():
        if name in slots and slots[name].declaration.live:
            slots[name].set(name, value)


def _checked(slot: Slot, name: str, value: Any) -> Any:
    if slot.declaration.is_unset(value):
        return slot.declaration.default
    return slot.declaration.check(name, value)
