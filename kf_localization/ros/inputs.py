"""The node's subscriptions, which follow the type that each topic turns out to carry."""

import struct
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from rclpy.serialization import deserialize_message

from kf_localization.common.errors import InputError
from kf_localization.health import causes
from kf_localization.health.record import FILTER
from kf_localization.messages import records, wire
from kf_localization.parameters.schema import DRIVE
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.ros.interfaces import (
    LATCHED,
    NO_TF,
    SENSOR,
    has_tf,
    is_installed,
    message_class,
)
from kf_localization.ros.spinning import Pacer

_DISCOVERY_TIME = 1.5
"""A publisher that was there at the start has been found by then, s."""
_BUSY = 25.0
"""For a slower sensor, waking costs less than asking for a message at every tick, Hz."""
Take = Callable[[Any], None]


class Inputs:
    """Subscribes to each input, and decodes its messages into records.

    `taker` gives the callback for an input's records. Call `update` a few times a second.
    """

    def __init__(
        self, node: Any, pipeline: Pipeline, pacer: Pacer, taker: Callable[[str], Take]
    ) -> None:
        self._node, self._pipeline, self._pacer, self._taker = node, pipeline, pacer, taker
        self._subscribed: dict[str, tuple[str, Any]] = {}
        self._joints: Any = None
        self._topics = dict(pipeline.topics)
        """As they are subscribed to, before any remapping."""
        self._may_fall_back, self._started = (
            bool(pipeline.settings.other_drive_topic),
            time.monotonic(),
        )
        pipeline.fitting_topics = self._fitting_topics
        pipeline.health.backlog = pacer.backlog
        if has_tf():
            self.subscribe(records.TF_MESSAGE, '/tf_static', pipeline.frames.add, LATCHED)
        else:
            pipeline.health.warn(FILTER, causes.NOTE.about(key='no tf', text=NO_TF), once=True)
        for name, kinds in pipeline.message_types.items():
            if kinds[0] == records.TF_MESSAGE and not has_tf():
                raise InputError(f'{name}.message is tf, but {NO_TF}')
        self._subscribe_all(list(pipeline.message_types), set())
        pacer.has_inputs = True

    def subscribe(self, kind: str, topic: str, take: Take, qos: Any = SENSOR) -> Any:
        """Pass a topic's records to `take`, and return the subscription."""
        ros_type = message_class(kind)
        decode = wire.decoder(kind, lambda data: deserialize_message(data, ros_type))

        def on_message(data: bytes) -> None:
            self._pacer.poll()
            try:
                record = decode(data)
            except (struct.error, RuntimeError, UnicodeError):
                self._pipeline.health.warn(FILTER, causes.UNDECODABLE.about(topic=topic))
            else:
                take(record)

        try:
            return self._node.create_subscription(ros_type, topic, on_message, qos, raw=True)
        except RuntimeError as error:
            raise InputError(f'cannot subscribe to {topic}; is it named for two types?') from error

    def update(self) -> None:
        """Find the type of each input that is still silent, and whether `/tf` is needed."""
        pipeline = self._pipeline
        if self._may_fall_back:
            self._choose_drive_topic()
        for name in self._subscribed:
            if not pipeline.health.inputs[name].received:
                self._follow_type(name)
        joints = pipeline.frames.joints
        if joints.needed_by and not self._joints and has_tf():
            self._joints = self.subscribe(records.TF_MESSAGE, '/tf', joints.add)
        elif self._joints and not joints.needed_by:
            self._node.destroy_subscription(self._joints)
            self._joints = None
        self._tell_the_pacer()

    def _tell_the_pacer(self) -> None:
        """Have busy sensors wait for the wheels, since nothing is published between ticks."""
        found = {name: subscription for name, (_, subscription) in self._subscribed.items()}
        self._pacer.leader, records_of = found.pop(DRIVE, None), self._pipeline.health.inputs
        busy = [each for name, each in found.items() if records_of[name].rate > _BUSY]
        self._pacer.followers = [each for each in (self._joints, *busy) if each]

    def _choose_drive_topic(self) -> None:
        """Listen to the drive's other topic while only that is there."""
        settings = self._pipeline.settings
        topic, other = settings.drive.topic, settings.other_drive_topic
        if self._types_on(self._node.resolve_topic_name(topic)):
            self._may_fall_back = False
        elif time.monotonic() - self._started > _DISCOVERY_TIME:
            found = self._types_on(self._node.resolve_topic_name(other))
            topic = other if found & self._taken_by_all([DRIVE]) else self._topics[DRIVE]
        if topic != self._topics[DRIVE]:
            if subscription := self._subscribed[DRIVE][1]:
                self._node.destroy_subscription(subscription)
            self._topics[DRIVE] = topic
            self._subscribe_all([DRIVE], set())
            self._node.get_logger().info(f'taking the wheels from {self._pipeline.topics[DRIVE]}')

    def _types_on(self, topic: str) -> set[str]:
        """Return the types that other nodes publish on a topic."""
        node = self._node
        return {
            each.topic_type
            for each in node.get_publishers_info_by_topic(topic)
            if (each.node_namespace, each.node_name) != (node.get_namespace(), node.get_name())
        }

    def _fitting_topics(self, name: str) -> list[str]:
        kinds = self._taken_by_all([name])
        listed = (t for t, found in self._node.get_topic_names_and_types() if kinds & set(found))
        return [
            t for t in listed if t != self._pipeline.topics[name] and kinds & self._types_on(t)
        ]

    def _follow_type(self, name: str) -> None:
        topics = self._pipeline.topics
        topic, (kind, subscription) = topics[name], self._subscribed[name]
        found = {each.topic_type for each in self._node.get_publishers_info_by_topic(topic)}
        if not found or (subscription and kind in found):
            return
        sharing = [other for other in self._subscribed if topics[other] == topic]
        if not (usable := found & self._taken_by_all(sharing)):
            wanted = ' or '.join(self._pipeline.message_types[name])
            notice = causes.OTHER_TYPE.about(
                topic=topic, found=', '.join(sorted(found)), wanted=wanted
            )
            self._pipeline.health.warn(name, notice)
        elif not all(map(is_installed, usable)):
            notice = causes.TYPE_NOT_INSTALLED.about(topic=topic, found=', '.join(sorted(usable)))
            self._pipeline.health.warn(name, notice)
        elif subscription:
            for other in sharing:
                self._node.destroy_subscription(self._subscribed[other][1])
                self._subscribed[other] = kind, None
        else:
            # A process knows a topic by one type, until the executor has let go of the old one.
            with suppress(InputError):
                self._subscribe_all(sharing, usable)

    def _taken_by_all(self, names: list[str]) -> set[str]:
        return set.intersection(*(set(self._pipeline.message_types[name]) for name in names))

    def _subscribe_all(self, names: list[str], found: set[str]) -> None:
        full = {name: str(self._node.resolve_topic_name(self._topics[name])) for name in names}
        for name in names:
            fitting = found or self._taken_by_all([n for n in names if full[n] == full[name]])
            kinds = self._pipeline.message_types[name]
            kind = next((each for each in kinds if each in fitting), kinds[0])
            self._subscribed[name] = (
                kind,
                self.subscribe(kind, self._topics[name], self._taker(name)),
            )
        self._pipeline.topics.update(full)
