"""Finds rclpy's message classes, and fills them from nested fields."""

import importlib
from functools import cache
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from kf_localization.messages import records
from kf_localization.messages.fields import Fields

LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
SENSOR = QoSProfile(depth=200, reliability=ReliabilityPolicy.BEST_EFFORT)
"""A best-effort subscription matches reliable and best-effort publishers alike."""
NO_TF = (
    'tf2_msgs is missing, so no transforms are published or read; odometry still is.'
    " Run 'kfloc setup-tf' once to generate it"
)


@cache
def message_class(name: str) -> Any:
    """Return the class for a name such as 'sensor_msgs/msg/Imu'."""
    package, *_, kind = name.split('/')
    return getattr(importlib.import_module(f'{package}.msg'), kind)


def is_installed(name: str) -> bool:
    """Tell whether a message type's package is there."""
    try:
        message_class(name)
    except ImportError:
        return False
    return True


def has_tf() -> bool:
    """Tell whether TFMessage exists; the ROS wheels lack it."""
    return is_installed(records.TF_MESSAGE)


def build(name: str, fields: Fields) -> Any:
    """Return a new message with these fields set."""
    return _fill(message_class(name)(), fields)


def _fill(message: Any, fields: Fields) -> Any:
    for name, value in fields.items():
        if isinstance(value, dict):
            _fill(getattr(message, name), value)
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            element = message.get_fields_and_field_types()[name].removeprefix('sequence<')[:-1]
            setattr(message, name, [build(element, item) for item in value])
        else:
            setattr(message, name, value)
    return message
