"""The localizer as a ROS 2 node."""

import importlib
import time
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from std_srvs.srv import Empty, Trigger

from kf_localization.estimator.output import Estimate
from kf_localization.messages import records
from kf_localization.parameters.command_line import is_remapped
from kf_localization.parameters.schema import DRIVE, Settings
from kf_localization.pipeline.checkup import Bridging
from kf_localization.pipeline.configuration import build_settings
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.ros import parameters
from kf_localization.ros.diagnostics import DIAGNOSTIC_ARRAY, diagnostics
from kf_localization.ros.geo_services import GeoServices
from kf_localization.ros.graph_watch import GraphWatch
from kf_localization.ros.inputs import Inputs
from kf_localization.ros.interfaces import build, message_class
from kf_localization.ros.load_watch import LoadWatch
from kf_localization.ros.markers import Markers
from kf_localization.ros.outputs import Outputs
from kf_localization.ros.set_services import serve_setters
from kf_localization.ros.spinning import Pacer
from kf_localization.ros.state_keeper import StateKeeper

PERIOD = 0.25
"""Between turns of the periodic work, s."""
_PERIODS_A_CHECK = 4
"""The checkup and the diagnostics come once in this many turns, which is once a second."""
_ERROR_AFTER = records.SECOND
"""Output that has stopped for this long is logged as an error, ns."""
_ERROR_PERIOD = 60 * records.SECOND
"""That error is logged again no sooner than this, ns."""
_SHORTEST_WAIT = 0.005
"""The node sleeps at least this long before a beat, so that a stopped clock burns no core, s."""
_BUSY = 10
"""The messages in one period of a sensor that comes more often than the beats."""


class Estimation:
    """One run of the filter: a pipeline, connected to a node's topics and services."""

    def __init__(self, node: Any, settings: Settings, pacer: Pacer) -> None:
        self._node, self._log = node, node.get_logger()
        self.is_publishing = True
        """While false, it estimates and keeps the estimates to itself."""
        self._pipeline = pipeline = Pipeline(settings, self._warn)
        pipeline.health.on_error, pipeline.health.on_news = self._error, self._tell
        self._now: Callable[[], int] = self._ros_time if settings.use_sim_time else time.time_ns
        self._outputs = Outputs(node, pipeline)
        self._watch = GraphWatch(node, pipeline, self._outputs)
        self._geo_services = GeoServices(node, pipeline)
        self._state = StateKeeper(pipeline, self._name())
        serve_setters(node, pipeline)
        self._load = LoadWatch(pipeline.health)
        self._markers = Markers(pipeline)
        self._marker_topic = node.create_publisher(
            message_class(records.MARKER_ARRAY), '~/markers', 5
        )
        self._diagnostics = node.create_publisher(
            message_class(DIAGNOSTIC_ARRAY), '/diagnostics', 10
        )
        self._periods = self._published_at = self._sensor_messages = 0
        self._error_at = -_ERROR_PERIOD
        self._is_enabled = not settings.disabled_at_startup

        self._inputs = Inputs(node, pipeline, pacer, self._input)
        self._inputs.subscribe(records.POSE_WITH_COVARIANCE, 'initialpose', self._initial_pose, 10)
        self._inputs.subscribe(records.POSE_WITH_COVARIANCE, 'set_pose', pipeline.set_pose, 10)
        node.create_service(Trigger, '~/reset', self._reset)
        node.create_service(Trigger, '~/save', self._save)
        # These are robot_localization's, which has moved `enable` under the node's name.
        node.create_service(Empty, 'reset', self._reset_without_reply)
        node.create_service(Empty, 'enable', self._enable)
        node.create_service(Empty, '~/enable', self._enable)
        inputs = ', '.join(f'{name} on {topic}' for name, topic in pipeline.topics.items())
        self._log.info(f"estimating in '{settings.world_frame}' from {inputs}")
        if greeting := self._state.greeting():
            self._log.info(greeting)
        if not self._is_enabled:
            self._log.info('waiting for a call of enable, since disabled_at_startup is set')

    def _publish(self, stamp: int, estimate: Estimate) -> None:
        if self.is_publishing:
            self._outputs.publish(stamp, estimate)

    def _enable(self, _: Any, response: Any) -> Any:
        self._is_enabled = True
        return response

    def _ros_time(self) -> int:
        return int(self._node.get_clock().now().nanoseconds)

    def _warn(self, text: str) -> None:
        self._log.warning(text)

    def _error(self, text: str) -> None:
        self._log.error(text)

    def _tell(self, text: str) -> None:
        self._log.info(text)

    def _input(self, name: str) -> Callable[[Any], None]:
        """Return the callback for an input's records."""
        pipeline, is_sensor = self._pipeline, name != DRIVE

        def take(record: Any) -> None:
            self._load.note()
            if not self._is_enabled:
                return
            now = self._now()
            if result := pipeline.receive(name, record, now):
                self._publish(*result)
            elif is_sensor:
                self._sensor_messages += 1
                if (due := pipeline.next_beat) is not None and now >= due:
                    self._beat(now)

        return take

    def _initial_pose(self, record: records.StampedPose) -> None:
        self._pipeline.initial_pose(record)
        self._watch.listen()  # AMCL sends its first transform in answer to this.

    def work(self) -> None:
        """Publish markers and diagnostics, and look for faults."""
        self._load.note()
        pipeline, now = self._pipeline, self._now()
        self._inputs.update()
        if not self._is_enabled:
            return
        self._outputs.update()
        self._state.update()
        self._geo_services.update()
        watched = self._marker_topic.get_subscription_count()
        pipeline.on_measurement = self._markers.note if watched else None
        if pipeline.latest:
            self._markers.follow(pipeline.latest[1])
            if watched:
                fields = self._markers.fields(pipeline.latest[1])
                self._marker_topic.publish(build(records.MARKER_ARRAY, fields))
        if self._periods % _PERIODS_A_CHECK == 0:
            self._watch.check(now)
            pipeline.check(now)
            if self._diagnostics.get_subscription_count():
                fields = diagnostics(pipeline, self._name(), now)
                self._diagnostics.publish(build(DIAGNOSTIC_ARRAY, fields))
        self._periods += 1

    def between(self) -> float:
        """Publish while the wheels are silent."""
        pipeline, now = self._pipeline, self._now()
        if not self._is_enabled:
            return PERIOD
        self._beat(now)
        is_busy, self._sensor_messages = self._sensor_messages > _BUSY, 0
        if not pipeline.is_suspended:
            self._published_at = now
        elif now - self._published_at > _ERROR_AFTER and now - self._error_at > _ERROR_PERIOD:
            self._error_at = now
            self._log.error(f'the wheels are not heard; {Bridging.SUSPENDED.value}')
        due = pipeline.next_beat
        if due is None or (is_busy and pipeline.bridging is Bridging.NONE):
            return PERIOD  # Waking costs time, and a busy sensor does it anyway.
        return max((due - now) / records.SECOND, _SHORTEST_WAIT)

    def _beat(self, now: int) -> None:
        if result := self._pipeline.beat(now):
            self._publish(*result)

    def close(self) -> None:
        """Save the state for the next start."""
        if outcome := self._state.close():
            (self._error if self._state.has_failed else self._tell)(outcome)
        if datum := self._pipeline.georeference.lines_to_paste():
            self._tell(datum)

    def _name(self) -> str:
        return f'{self._node.get_namespace()}/{self._node.get_name()}'.lstrip('/')

    def _reset(self, _: Any, response: Any) -> Any:
        self._pipeline.reset()
        response.success, response.message = True, 'started over'
        return response

    def _reset_without_reply(self, _: Any, response: Any) -> Any:
        self._reset(None, Trigger.Response())
        self._log.info('started over, since reset was called')
        return response

    def _save(self, _: Any, response: Any) -> Any:
        response.success, response.message = self._state.save()
        return response


class EkfNode:
    """The ordinary node, which has one run of the filter from its start to its end."""

    period = PERIOD

    def __init__(self, args: list[str], pacer: Pacer) -> None:
        self.node = Node('ekf_node')
        settings = build_settings(parameters.given_values(self.node, args, DRIVE))
        parameters.declare(self.node, settings.slots(), settings.foreign)
        self._estimation = Estimation(self.node, settings, pacer)
        warn_if_from_ll_is_missing(self.node, args)

    def work(self) -> bool:
        """Do the periodic work, and go on."""
        self._estimation.work()
        return True

    def between(self) -> float:
        """Do what cannot wait a period; return how soon to ask again, s."""
        return self._estimation.between()

    def close(self) -> None:
        """Save the state for the next start."""
        self._estimation.close()


def warn_if_from_ll_is_missing(node: Any, args: list[str]) -> None:
    """Tell a user who has remapped `fromLL`, and so counts on it, that it will never appear."""
    if not is_remapped(args, 'fromLL'):
        return
    try:
        importlib.import_module('robot_localization.srv')
    except ImportError:
        node.get_logger().warning(
            'fromLL is remapped, as by global_from_ll, but cannot be served: its type belongs to'
            ' robot_localization, which is not installed. Install that package; none of its'
            ' nodes has to run'
        )


NODE = EkfNode
