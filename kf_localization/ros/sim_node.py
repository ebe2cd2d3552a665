"""The simulator as a ROS 2 node."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from rclpy.node import Node

from kf_localization.common.errors import InputError
from kf_localization.common.libraries import install_advice
from kf_localization.messages import records
from kf_localization.messages.fields import fields_of, header
from kf_localization.messages.records import SECOND
from kf_localization.models.planar import ORIGIN, Pose
from kf_localization.ros import parameters
from kf_localization.ros.interfaces import LATCHED, NO_TF, build, has_tf, message_class
from kf_localization.ros.spinning import Pacer
from kf_localization.sim.scenario import build_scenario
from kf_localization.sim.world import Delivery, World

_CLOCK = 'rosgraph_msgs/msg/Clock'
_COMMANDS = 'geometry_msgs/msg/Twist', records.TWIST_STAMPED
_COMMAND_TIMEOUT = 1.0
"""The robot stops when `cmd_vel` has been silent for this long, s."""
_GRAPH_PERIOD = 0.25
"""The time between looks at the type that `cmd_vel` carries, s."""
_MAX_STRIDE = 0.1
"""On its own clock a busy simulator slows down, and does not send a burst to catch up, s."""
_SETTLE = 0.5
"""Wall time for discovery to finish before the run, and for delivery after it, s."""


class SimNode:
    """Plays a world in real time, or on its own clock."""

    period = 0.005

    def __init__(self, args: list[str], pacer: Pacer) -> None:
        self._pacer = pacer
        self.node = node = Node('sim_node')
        self._scenario = scenario = build_scenario(parameters.given_values(node, args))
        parameters.declare(node, scenario.slots(), scenario.foreign)
        self._world = World(scenario, SECOND)
        self._publishers = {
            sensor.topic: node.create_publisher(
                message_class(sensor.message_type), sensor.topic, 200
            )
            for sensor in self._world.sensors
        }
        if has_tf():
            kind = records.TF_MESSAGE
            static = node.create_publisher(message_class(kind), '/tf_static', LATCHED)
            static.publish(build(kind, fields_of(kind, self._world.mountings())))
        else:
            node.get_logger().warning(NO_TF)
        self._clock = None
        if scenario.publish_clock:
            self._clock = node.create_publisher(message_class(_CLOCK), '/clock', 10)
        self._command, self._commanded_at = ORIGIN, 0.0
        self._command_type, self._asked_at = _COMMANDS[0], -math.inf
        self._commands: Any = None
        if scenario.route.type == 'cmd_vel':
            self._follow_command_type()
        self._files = ExitStack()
        self._record = self._open_bag(scenario.bag) if scenario.bag else None
        self._ready_at: float | None = None
        self._stepped_at: float | None = None
        self._elapsed = 0.0

    def _open_bag(self, path: str) -> Callable[[Delivery], None]:
        try:
            from kf_localization.sim.bag import bag_writer
        except ImportError as error:
            raise InputError(f'bag cannot be written: {install_advice(error)}') from error
        return self._files.enter_context(bag_writer(Path(path)))

    def _follow_command_type(self) -> None:
        """Subscribe to `cmd_vel` with the type that it is published with."""
        node, self._asked_at = self.node, time.monotonic()
        publishers = node.get_publishers_info_by_topic(node.resolve_topic_name('cmd_vel'))
        found = {each.topic_type for each in publishers}.intersection(_COMMANDS)
        if found and self._command_type not in found:
            self._command_type = found.pop()
            if self._commands:
                node.destroy_subscription(self._commands)
                self._commands = None
        elif self._commands is None:
            # A process knows a topic by one type, until the executor has let go of the old one.
            with suppress(RuntimeError):
                kind = message_class(self._command_type)
                self._commands = node.create_subscription(kind, 'cmd_vel', self._on_command, 10)

    def _on_command(self, message: Any) -> None:
        self._pacer.poll()
        twist = getattr(message, 'twist', message)
        command = twist.linear.x, twist.linear.y, twist.angular.z
        if all(abs(value) < 100 for value in command):
            self._command, self._commanded_at = command, self._elapsed

    def _steer(self, now: float, _: Pose) -> Pose:
        return self._command if now - self._commanded_at < _COMMAND_TIMEOUT else ORIGIN

    def work(self) -> bool:
        """Publish what has come due."""
        scenario, now = self._scenario, time.monotonic()
        if scenario.route.type == 'cmd_vel' and now - self._asked_at > _GRAPH_PERIOD:
            self._follow_command_type()
        if self._stepped_at is None:
            self._start_when_heard(now)
            return True
        end = scenario.duration or math.inf
        if self._elapsed >= end:
            return now - self._stepped_at < _SETTLE
        stride = (now - self._stepped_at) * scenario.time_scale
        self._stepped_at = now
        self._elapsed = min(
            self._elapsed + (min(stride, _MAX_STRIDE) if self._clock else stride), end
        )
        self._publish_clock()
        for delivery in self._world.run(self._elapsed):
            _, topic, kind, record = delivery
            if topic in self._publishers and self._publishers[topic].get_subscription_count():
                self._publishers[topic].publish(build(kind, fields_of(kind, record)))
            if self._record:
                self._record(delivery)
        return True

    def _publish_clock(self) -> None:
        if self._clock:
            stamp = header(self._world.start + round(self._elapsed * SECOND), '')['stamp']
            self._clock.publish(build(_CLOCK, {'clock': stamp}))

    def _start_when_heard(self, now: float) -> None:
        scenario = self._scenario
        if scenario.wait_for_subscribers:
            self._publish_clock()
            if not all(each.get_subscription_count() for each in self._publishers.values()):
                return
            self._ready_at = self._ready_at or now + _SETTLE
            if now < self._ready_at:
                return
        if not scenario.publish_clock:
            self._world = World(scenario, time.time_ns())
        if scenario.route.type == 'cmd_vel':
            self._world.steer = self._steer
        if self._record and scenario.gps.rate and scenario.truth_rate:
            from kf_localization.sim.bag import truth_datum

            self._record(truth_datum(scenario, self._world.start))
        self._stepped_at = time.monotonic()
        self.node.get_logger().info(
            f'driving a {scenario.robot.drive} robot, seed {scenario.seed}'
        )

    def between(self) -> float:
        """Ask for no call between the periods."""
        return self.period

    def close(self) -> None:
        """Finish the bag."""
        self._files.close()


NODE = SimNode
