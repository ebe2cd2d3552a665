"""Records a running localizer's and simulator's topics, for the demo."""

from collections.abc import Callable, Mapping
from typing import Any

import rclpy
from rclpy.signals import SignalHandlerOptions

from kf_localization.ros.interfaces import message_class


def listen(
    topics: Mapping[str, tuple[str, Callable[[Any], None]]], until: Callable[[], bool]
) -> None:
    """Pass each topic's messages to its callback, given as {topic: (type, callback)}."""
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    try:
        node = rclpy.create_node('demo_listener')
        for topic, (kind, callback) in topics.items():
            node.create_subscription(message_class(kind), topic, callback, 1000)
        while not until():
            rclpy.spin_once(node, timeout_sec=0.1)
        node.destroy_node()
    finally:
        rclpy.try_shutdown()
