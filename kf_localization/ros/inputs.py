"""The node's subscriptions, which follow the type that each topic turns out to carry."""

import struct
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from rclpy.serialization import deserialize_message

from kf_localization.common.errors import InputError
from kf_localization.health import causes
from kf_localization.health.record import FILTER
from kf_localization.messages import records, wire
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.ros.interfaces import LATCHED, NO_TF, SENSOR, has_tf, message_class
from kf_localization.ros.runner import Pacer

Take = Callable[[Any], None]


class Inputs:
    """Call `update` a few times a second. `taker` gives what takes an input's records."""

    def __init__(
        self, node: Any, pipeline: Pipeline, pacer: Pacer, taker: Callable[[str], Take]
    ) -> None:
        self._node, self._pipeline, self._pacer, self._taker = node, pipeline, pacer, taker
        self._subscribed: dict[str, tuple[str, Any]] = {}
        self._joints: Any = None
        if has_tf():
            self.subscribe(records.TF_MESSAGE, '/tf_static', pipeline.frames.add, LATCHED)
        else:
            pipeline.health.warn(FILTER, causes.NOTE.about(key='no tf', text=NO_TF), once=True)
        for name, kinds in pipeline.message_types.items():
            if kinds[0] == records.TF_MESSAGE and not has_tf():
                raise InputError(f'{name}.message is tf, but {NO_TF}')
        self._subscribe_all(list(pipeline.message_types), set())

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
        for name in self._subscribed:
            if not pipeline.health.inputs[name].received:
                self._follow_type(name)
        joints = pipeline.frames.joints
        if joints.needed_by and not self._joints and has_tf():
            self._joints = self.subscribe(records.TF_MESSAGE, '/tf', joints.add)
        elif self._joints and not joints.needed_by:
            self._node.destroy_subscription(self._joints)
            self._joints = None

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
        inputs = self._pipeline.settings.inputs
        full = {name: str(self._node.resolve_topic_name(inputs[name].topic)) for name in names}
        for name in names:
            fitting = found or self._taken_by_all([n for n in names if full[n] == full[name]])
            kinds = self._pipeline.message_types[name]
            kind = next((each for each in kinds if each in fitting), kinds[0])
            self._subscribed[name] = (
                kind,
                self.subscribe(kind, inputs[name].topic, self._taker(name)),
            )
        self._pipeline.topics.update(full)
