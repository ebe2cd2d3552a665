"""A topic as a bag stores it."""

from typing import NamedTuple

from kf_localization.messages.records import TF_MESSAGE

_OLD_TF_MESSAGE = 'tf/msg/tfMessage'


class Channel(NamedTuple):
    """A topic in a bag."""

    topic: str
    message_type: str
    ros1_definition: str = ''

    def as_in_ros2(self) -> 'Channel':
        """Return the channel by the names of ROS 2. In ROS 1 a topic may lack its first slash."""
        kind = TF_MESSAGE if self.message_type == _OLD_TF_MESSAGE else self.message_type
        return Channel('/' + self.topic.lstrip('/'), kind, '')
