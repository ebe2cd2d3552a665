"""Faults that only the ROS graph shows: a missing clock, and a rival transform."""

import time
from collections.abc import Iterable
from typing import Any

from rclpy.serialization import deserialize_message

from kf_localization.health import causes
from kf_localization.health.record import FILTER
from kf_localization.messages import records
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.ros.interfaces import SENSOR, message_class
from kf_localization.ros.outputs import Outputs

_LISTEN_FOR = 3.0
"""Reading `/tf` is costly, so it is done only for this long when a rival may have begun, s."""
_LISTEN_EVERY = 30.0
"""It is also read this often, for publishers that are silent at first, as AMCL is, s."""
_RIVAL_GONE = 1.5
"""Another publisher of our transform has stopped once it is silent for this long, s."""
_CLOCK_PATIENCE = 3.0
"""`/clock` is awaited for this long before a warning, to allow for discovery, s."""


class GraphWatch:
    """Looks for a missing `/clock` and a second publisher of our transforms, once a second."""

    def __init__(self, node: Any, pipeline: Pipeline, outputs: Outputs) -> None:
        self._node, self._pipeline, self._outputs = node, pipeline, outputs
        self._started = time.monotonic()
        self._tf_publishers = 1
        self._listener: Any = None
        self._listen_until = 0.0
        self._rivals: dict[str, float] = {}
        """When another node last sent a transform to each of our child frames."""

    def check(self, now: int) -> None:
        """Raise the warnings that apply."""
        health = self._pipeline.health
        if not now and time.monotonic() - self._started > _CLOCK_PATIENCE:
            health.warn(FILTER, causes.NO_CLOCK)
        if self._outputs.transforms:
            self._watch_tf()

    def listen(self) -> None:
        """Read `/tf` for a while, from the next check on."""
        self._listen_until = time.monotonic() + _LISTEN_FOR

    def _watch_tf(self) -> None:
        now, publishers = time.monotonic(), self._node.count_publishers(self._outputs.tf_topic)
        # A rival is listened to for as long as it lasts, so that the warning ends when it does.
        self._rivals = {c: heard for c, heard in self._rivals.items() if now - heard < _RIVAL_GONE}
        overdue = now > self._listen_until + _LISTEN_EVERY
        if publishers != self._tf_publishers or self._rivals or overdue:
            self.listen()
        self._tf_publishers = publishers
        if publishers > 1 and now < self._listen_until:
            self._listener = self._listener or self._node.create_subscription(
                message_class(records.TF_MESSAGE), '/tf', self._on_tf, SENSOR, raw=True
            )
        elif self._listener:
            self._node.destroy_subscription(self._listener)
            self._listener = None
        self._warn_of({*self._rivals, *self._pipeline.frames.links})

    def _on_tf(self, data: bytes) -> None:
        for sent in reversed(self._outputs.sent_tf):
            if data.startswith(sent):
                self._outputs.sent_tf.remove(sent)
                return
        message = deserialize_message(data, message_class(records.TF_MESSAGE))
        children = {each.child_frame_id.lstrip('/') for each in message.transforms}
        ours = {child for _, child in self._outputs.transforms.values()}
        self._rivals.update(dict.fromkeys(children & ours, time.monotonic()))

    def _warn_of(self, children: Iterable[str]) -> None:
        for parameter, (parent, child) in self._outputs.transforms.items():
            if child in children:
                notice = causes.RIVAL_TRANSFORM.about(
                    parameter=parameter, parent=parent, child=child, more=self._remedies(child)
                )
                self._pipeline.health.warn(FILTER, notice)

    def _remedies(self, child: str) -> str:
        """Return what else may help against a rival for this frame, as clauses to append."""
        remedies = ''
        if self._shares_tf_with_another_namespace():
            remedies += (
                '; if it is another robot, launch each with a namespace and namespace_tf:=true,'
                ' or give each its own odom_frame and base_link_frame'
            )
        if child == self._pipeline.settings.base_link_frame:
            remedies += '; if it comes from the URDF, make base_link_frame its root link'
        return remedies

    def _shares_tf_with_another_namespace(self) -> bool:
        if self._outputs.tf_topic != '/tf':
            return False
        publishers = self._node.get_publishers_info_by_topic('/tf')
        return any(each.node_namespace != self._node.get_namespace() for each in publishers)
