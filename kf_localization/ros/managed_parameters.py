"""The managed node's parameters, any of which may change while it is unconfigured."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from kf_localization.common.errors import InputError
from kf_localization.parameters.declaration import Slot
from kf_localization.parameters.schema import Settings
from kf_localization.parameters.unknown_names import assign, passed_over
from kf_localization.pipeline.configuration import build_settings, default_settings
from kf_localization.ros import parameters
from kf_localization.sensors import SENSORS

_FIXED = 'is fixed while the node is configured; clean it up, set it, and configure it again'


class ManagedParameters:
    """Keeps what the user has set, from one configuration to the next.

    The node must allow undeclared parameters, since a new sensor brings new names.
    """

    def __init__(self, node: Any, given: Mapping[str, Any]) -> None:
        self._node = node
        self._values = dict(given)
        """Only what was set, since some defaults follow other values, as a topic does a type."""
        self._in_use: dict[str, Slot] | None = None
        """The running filter's parameters; None while the node is unconfigured."""
        self._shown: set[str] = set()
        self._callback = parameters.as_callback(self._change)
        node.add_on_set_parameters_callback(self._callback)
        slots = _possible_slots(given)
        self._show(slots, {name: given.get(name, slot.value) for name, slot in slots.items()})

    def settings(self) -> Settings:
        """Check the parameters as they now are, and return them as new settings."""
        return build_settings(self._values)

    def hold(self, settings: Settings) -> None:
        """Show the settings that the filter runs on, and allow only live changes to them."""
        if settings.foreign:
            self._node.get_logger().info(passed_over(settings.foreign))
        self._in_use = slots = settings.slots()
        self._show(slots, {name: slot.value for name, slot in slots.items()})

    def release(self) -> None:
        """Allow every change again."""
        self._in_use = None

    def _change(self, changes: dict[str, Any]) -> None:
        if self._in_use is None:
            _check_each(changes, _possible_slots({**self._values, **changes}))
        else:
            parameters.change_while_running(self._node, self._in_use, changes, _FIXED)
        for name, value in changes.items():
            if value is None:  # As `ros2 param delete` sends it.
                self._values.pop(name, None)
            else:
                self._values[name] = value

    def _show(self, slots: Mapping[str, Slot], values: Mapping[str, Any]) -> None:
        """Declare these parameters, and take away the defaults of sensors that have gone."""
        node = self._node
        # rclpy reports a declaration as a change, and these are not the user's.
        node.remove_on_set_parameters_callback(self._callback)
        for name in self._shown - slots.keys() - self._values.keys():
            if node.has_parameter(name):
                node.undeclare_parameter(name)
        for name, slot in slots.items():
            # ROS has no type for some faulty values, such as a mixed list. Configuring names them.
            with suppress(TypeError):
                parameters.show(node, name, values[name], slot.declaration.help)
        self._shown = set(slots)
        node.add_on_set_parameters_callback(self._callback)


def _possible_slots(values: Mapping[str, Any]) -> dict[str, Slot]:
    """Return the parameters, at their defaults, of a robot with every sensor that is named."""
    settings = default_settings()
    names = {name.partition('.')[0] for name in values if '.' in name}
    with suppress(InputError):
        names.update(
            settings.slots()['sensors'].declaration.check('sensors', values.get('sensors'))
        )
    for name in sorted(names - {each.partition('.')[0] for each in settings.slots()}):
        kind = str(values.get(f'{name}.type') or name)
        if kind in SENSORS and name.isidentifier():
            settings.sensor[name] = SENSORS[kind].settings_type(type=kind)
    return settings.slots()


def _check_each(changes: Mapping[str, Any], slots: Mapping[str, Slot]) -> None:
    """Refuse what is wrong by itself. Whether the values fit together shows at configuring."""
    if not isinstance(changes.get('use_sim_time', False), bool):
        raise InputError('use_sim_time must be true or false')
    groups = {name.partition('.')[0] for name in slots}
    for name, value in changes.items():
        group, dot, _ = name.partition('.')
        # An unknown group may be a sensor whose type is yet to be set.
        if value is not None and (group in groups or not dot):
            assign(slots, {name: value})
