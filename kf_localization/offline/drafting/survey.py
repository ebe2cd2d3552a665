"""Reads what drafting needs from a bag: the start of each useful topic, and the frames."""

import re
from collections import defaultdict
from collections.abc import Iterable
from itertools import islice
from typing import Any

from kf_localization.messages import records
from kf_localization.messages.frames import StaticFrames
from kf_localization.offline.bags.bag import Bag
from kf_localization.offline.replay.feed import progress_bar
from kf_localization.sensors import SENSORS
from kf_localization.sensors.base import NOT_BY_WHEELS

_NOT_A_SENSOR = re.compile(
    r'truth|filtered|initialpose|set_pose|odometry/(local|global|gps)|ekf_node/|cmd|/reference$'
)
_MAX_RECORDS = 60_000
_TWISTS = records.TWIST_STAMPED, records.TWIST_WITH_COVARIANCE


def sensor_topics(bag: Bag) -> list[str]:
    """Return the topics that a sensor may be on."""
    kinds = (kind for sensor in SENSORS.values() for kind in sensor.message_types)
    topics = (topic for topic in bag.topics_of(*kinds) if not _NOT_A_SENSOR.search(topic))
    return [topic for topic in topics if not topic.endswith('tf_static')]


class Survey:
    """Leaves out ground truth, commands, and what a localizer published.

    With `glance`, it reads only so many messages of each sensor, and nothing else.
    """

    def __init__(self, bag: Bag, glance: int = 0) -> None:
        self.bag = bag
        self.frames = StaticFrames()
        self.description = ''
        self.records: dict[str, list[Any]] = defaultdict(list)
        topics = sensor_topics(bag)
        if glance:
            for topic in topics:
                self.records[topic] = [each[2] for each in islice(bag.read([topic]), glance)]
            return
        topics += bag.topics_of(records.JOINT_STATE)
        others = bag.topics_of('std_msgs/msg/String', records.TF_MESSAGE)
        topics += (each for each in others if each.endswith(('robot_description', 'tf_static')))
        topics = [topic for topic in topics if not _NOT_A_SENSOR.search(topic)]
        for topic, _, record in progress_bar(bag.read(topics), 'Reading', bag.count(topics)):
            if topic.endswith('robot_description'):
                self.description = record.data
            elif topic.endswith('tf_static'):
                self.frames.add(record)
            elif len(self.records[topic]) < _MAX_RECORDS:
                self.records[topic].append(record)

    def topics(self, *kinds: str) -> list[str]:
        """Return the topics of these types, busiest first."""
        return [topic for topic in self.bag.topics_of(*kinds) if self.records.get(topic)]

    def _odometry(self) -> list[str]:
        return [t for t in self.topics(records.ODOMETRY) if self.records[t][0].frame != 'map']

    def wheel_odometry(self) -> str | None:
        """Return the topic that is most likely the drive's own odometry, or else its twist."""
        found = (
            t for t in self._odometry() + self.topics(*_TWISTS) if not NOT_BY_WHEELS.search(t)
        )

        def rank(topic: str) -> tuple[bool, bool]:
            return self.bag.types[topic] in _TWISTS, not re.search(
                'wheel|controller|/odom$', topic
            )

        return min(found, key=rank, default=None)

    def other_odometry(self) -> list[str]:
        """Return the topics of odometry whose names point to another source."""
        return [topic for topic in self._odometry() if NOT_BY_WHEELS.search(topic)]

    def base_frame(self) -> str:
        """Return the root of the robot's frames, which is the one that `odom` must lead to."""
        odometry = self.wheel_odometry()
        if odometry and getattr(self.records[odometry][0], 'child', ''):
            return str(self.records[odometry][0].child.lstrip('/'))
        parents: Iterable[str] = (parent for parent, _ in self.frames.links.values())
        names = sorted({*parents, *self.frames.links})
        for ending in ('base_footprint', 'base_link', 'base', 'chassis'):
            for name in names:
                if name.endswith(ending):
                    return name
        return 'base_link'
