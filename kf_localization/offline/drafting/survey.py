"""Reads what drafting needs from a bag: the start of each useful topic, and the frames."""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from kf_localization.drives import DRIVES
from kf_localization.messages import records
from kf_localization.messages.frames import StaticFrames
from kf_localization.offline.bags import Bag
from kf_localization.offline.feed import progress_bar
from kf_localization.sensors import SENSORS

_NOT_A_SENSOR = re.compile(r'truth|filtered|initialpose|set_pose|odometry/(local|global|gps)')
_NOT_BY_WHEELS = re.compile(r'lidar|laser|scan|icp|visual|slam|camera|zed')
_MAX_RECORDS = 60_000


class Survey:
    """Leaves out ground truth, and what a localizer published."""

    def __init__(self, bag: Bag) -> None:
        self.bag = bag
        self.frames = StaticFrames()
        self.description = ''
        self.records: dict[str, list[Any]] = defaultdict(list)
        kinds = [records.TF_MESSAGE, *(drive.message_type for drive in DRIVES.values())]
        kinds += (kind for sensor in SENSORS.values() for kind in sensor.message_types)
        topics = [topic for topic in bag.topics_of(*kinds) if not _NOT_A_SENSOR.search(topic)]
        topics += [
            t for t in bag.topics_of('std_msgs/msg/String') if t.endswith('robot_description')
        ]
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

    def wheel_odometry(self) -> str | None:
        """Return the topic that is most likely the drive's own odometry."""
        topics = [t for t in self.topics(records.ODOMETRY) if self.records[t][0].frame != 'map']
        topics = [t for t in topics if not _NOT_BY_WHEELS.search(t)] or topics
        return min(topics, key=lambda t: not re.search('wheel|controller|/odom$', t), default=None)

    @property
    def has_wheel_odometry(self) -> bool:
        """Whether there is odometry whose name does not point to another source."""
        topic = self.wheel_odometry()
        return topic is not None and not _NOT_BY_WHEELS.search(topic)

    def base_frame(self) -> str:
        """Return the root of the robot's frames, which is the one that `odom` must lead to."""
        odometry = self.wheel_odometry()
        if odometry and self.records[odometry][0].child:
            return str(self.records[odometry][0].child.lstrip('/'))
        parents: Iterable[str] = (parent for parent, _ in self.frames.links.values())
        names = sorted({*parents, *self.frames.links})
        for ending in ('base_footprint', 'base_link', 'base', 'chassis'):
            for name in names:
                if name.endswith(ending):
                    return name
        return 'base_link'
