"""What the sensor readers share."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

from kf_localization.estimator.health import Health
from kf_localization.estimator.parts import Measurement
from kf_localization.messages.frames import Mounting, StaticFrames
from kf_localization.parameters.schema import SensorSettings, Settings
from kf_localization.site.georeference import Georeference
from kf_localization.site.landmark_map import LandmarkMap


class Context(NamedTuple):
    """The parts of the pipeline that sensors use."""

    settings: Settings
    health: Health
    frames: StaticFrames
    georeference: Georeference
    landmarks: LandmarkMap


_S = TypeVar('_S', bound=SensorSettings)


class Reader(ABC, Generic[_S]):
    """Checks one sensor's records and turns them into measurements in the base frame."""

    message_type: str
    other_types: Sequence[str] = ()
    """What it takes as well, where the topic is found to carry that."""
    follows_joints = False
    """Whether its sensor may be on a moving joint."""

    def __init__(self, name: str, settings: _S, context: Context) -> None:
        self.name, self.context, self.health = name, context, context.health
        self.settings, base = settings, context.settings.base_link_frame
        self.mounting = Mounting(name, settings, base, context.frames, context.health)

    def split(self, record: Any) -> Sequence[Any] | None:
        """Return a message's parts of one stamp each, or None if it is not for this sensor."""
        return (record,)

    def key(self, record: Any) -> Hashable:
        """Return what a repeat of this part would share with it."""
        stamp: int = record.stamp
        return stamp

    @abstractmethod
    def read(self, record: Any, time: float) -> Sequence[Measurement]:
        """Return the measurements in one part, counting it as rejected if there are none."""
