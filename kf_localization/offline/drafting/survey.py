"""Reads what drafting needs from a bag: the start of each useful topic, and the frames."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

from kf_localization.messages import records
from kf_localization.messages.frames import StaticFrames
from kf_localization.offline.bags.bag import Bag
from kf_localization.offline.drafting.ownership import Timed, moves_unlike_the_robot
from kf_localization.offline.replay.feed import progress_bar
from kf_localization.sensors import SENSORS
from kf_localization.sensors.base import GOAL_TOPIC, MOTION_CAPTURE_TOPIC, NON_WHEEL_TOPIC

_NOT_A_SENSOR = re.compile(
    r'truth|filtered|initialpose|set_pose|odometry/(local|global|gps)|ekf_node/|cmd|/reference$'
)
_MAX_RECORDS = 60_000
"""The records kept of each topic, which bounds the memory: ten minutes at 100 Hz."""
_FEWEST_POSES = 50
"""Fewer are too sparse to measure the wheels against."""
_POSES = records.POSE_STAMPED, records.POSE_WITH_COVARIANCE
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
        self.foreign: list[str] = []
        """Topics of poses that are left out, since they do not move as this robot does."""
        topics = sensor_topics(bag)
        if glance:
            for topic in topics:
                self.records[topic] = [each[2] for each in islice(bag.read([topic]), glance)]
            return
        topics += bag.topics_of(records.JOINT_STATE)
        others = bag.topics_of('std_msgs/msg/String', records.TF_MESSAGE)
        topics += (each for each in others if each.endswith(('robot_description', 'tf_static')))
        topics = [topic for topic in topics if not _NOT_A_SENSOR.search(topic)]
        arrivals: dict[str, list[int]] = defaultdict(list)
        for topic, arrival, record in progress_bar(bag.read(topics), 'Reading', bag.count(topics)):
            if topic.endswith('robot_description'):
                self.description = record.data
            elif topic.endswith('tf_static'):
                self.frames.add(record)
            elif len(self.records[topic]) < _MAX_RECORDS:
                self.records[topic].append(record)
                arrivals[topic].append(arrival)
        self._leave_out_other_robots(arrivals)

    def _leave_out_other_robots(self, arrivals: Mapping[str, list[int]]) -> None:
        def timed(topic: str) -> Timed:
            return list(zip(arrivals[topic], self.records[topic], strict=True))

        gyros, joints = ([*map(timed, self.topics(k))] for k in (records.IMU, records.JOINT_STATE))
        for topic in self.topics(records.ODOMETRY, *_POSES):
            is_named_ours = re.search('wheel|controller|^/odom$|amcl', topic)
            if not is_named_ours and moves_unlike_the_robot(timed(topic), gyros, joints):
                self.foreign.append(topic)
                del self.records[topic]

    def odometry_on_tf(self) -> str:
        """Name the transform from an odometry frame that `/tf` has, if it has one."""
        links = (
            link for t in self.topics(records.TF_MESSAGE) for m in self.records[t] for link in m
        )
        found = (link for link in links if re.search('odom', link.parent) and 'base' in link.child)
        return next((f'{link.parent!r} to {link.child!r}' for link in found), '')

    def topics(self, *kinds: str) -> list[str]:
        """Return the topics of these types, busiest first."""
        return [topic for topic in self.bag.topics_of(*kinds) if self.records.get(topic)]

    def _odometry(self, *kinds: str) -> list[str]:
        topics = (t for t in self.topics(*kinds) if not MOTION_CAPTURE_TOPIC.search(t))
        return [t for t in topics if not self.records[t][0].frame.endswith(('map', 'world'))]

    def wheel_odometry(self) -> str | None:
        """Return the topic that is most likely the drive's own odometry, or else its twist."""
        found = (
            t
            for t in self._odometry(records.ODOMETRY) + self.topics(*_TWISTS)
            if not NON_WHEEL_TOPIC.search(t)
        )

        def rank(topic: str) -> tuple[bool, bool]:
            return self.bag.types[topic] in _TWISTS, not re.search(
                'wheel|controller|/odom$', topic
            )

        return min(found, key=rank, default=None)

    def other_odometry(self) -> list[str]:
        """Return the topics of odometry whose names point to another source."""
        return [
            topic for topic in self._odometry(records.ODOMETRY) if NON_WHEEL_TOPIC.search(topic)
        ]

    def poses(self) -> list[str]:
        """Return the topics of poses that are no wish, of any type, whatever their source."""
        found = self.topics(records.ODOMETRY, *_POSES)
        return [
            t for t in found if not GOAL_TOPIC.search(t) and len(self.records[t]) > _FEWEST_POSES
        ]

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
