"""Declares settings as ROS parameters, and applies changes to those that allow them."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult

from kf_localization.errors import InputError
from kf_localization.files import read_yaml, resolve_path
from kf_localization.parameters.declaration import Slot
from kf_localization.parameters.validation import PATH_PARAMETERS
from kf_localization.parameters.yaml_file import flatten


def parameter_files(args: Sequence[str]) -> list[Path]:
    """Return the parameter files on a command line."""
    return [Path(value) for flag, value in pairwise(args) if flag == '--params-file']


def given_values(node: Any, args: Sequence[str]) -> dict[str, Any]:
    """Return all that the user set, with paths taken from the folder of the file that set them."""
    # rclpy offers no public way to see a misspelt name without declaring it.
    values = {name: given.value for name, given in node._parameter_overrides.items()}
    for path in reversed(parameter_files(args)):
        for key, text in flatten(read_yaml(path) or {}).items():
            name = key.partition('ros__parameters.')[2]
            relative = isinstance(text, str) and text and '://' not in text
            if name.endswith(PATH_PARAMETERS) and relative and values.get(name) == text:
                values[name] = str(resolve_path(text, path.absolute().parent))
    return values


def declare(node: Any, slots: Mapping[str, Slot]) -> None:
    """Show the checked values as the node's parameters, and guard changes to them."""
    for name, slot in slots.items():
        # Dynamic typing lets an integer stand for a float, and a parameter stay unset.
        about = ParameterDescriptor(description=slot.declaration.help, dynamic_typing=True)
        value = (list(slot.value) or None) if isinstance(slot.value, tuple) else slot.value
        node.declare_parameter(name, value, about, ignore_override=True)
    sim_time = node.get_parameter('use_sim_time').value

    def change(parameters: Sequence[Any]) -> Any:
        try:
            for each in parameters:
                slot = slots.get(each.name)
                if slot and slot.declaration.live:
                    slot.declaration.check(each.name, each.value)
                elif (slot and slot.value != _checked(slot, each)) or (
                    each.name == 'use_sim_time' and each.value != sim_time
                ):
                    raise InputError(
                        f'{each.name} is fixed at start-up; restart the node to change it'
                    )
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        for each in parameters:
            if each.name in slots and slots[each.name].declaration.live:
                slots[each.name].set(each.name, each.value)
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(change)


def _checked(slot: Slot, parameter: Any) -> Any:
    if parameter.value is None:
        return slot.declaration.default
    return slot.declaration.check(parameter.name, parameter.value)
