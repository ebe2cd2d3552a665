"""What the sensor readers share."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

from kf_localization.estimator.health import Health
from kf_localization.estimator.measurements import Measurement
from kf_localization.messages.frames import Mounting, StaticFrames
from kf_localization.messages.georeference import Georeference
from kf_localization.messages.validity import stated_covariance
from kf_localization.models.spatial import Vector
from kf_localization.parameters.schema import PositionSettings, Settings

MAX_VARIANCE = 1e6


class Context(NamedTuple):
    """The parts of the pipeline that readers use."""

    settings: Settings
    health: Health
    frames: StaticFrames
    georeference: Georeference


class Reader(ABC):
    """Checks one sensor's records and turns them into measurements in the base frame."""

    message_type: str

    def __init__(self, name: str, context: Context) -> None:
        self.name, self.context, self.health = name, context, context.health
        sensor, base = context.settings.sensor[name], context.settings.base_link_frame
        self.mounting = Mounting(name, sensor, base, context.frames, context.health)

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

    def position_covariance(self, settings: PositionSettings, stated: Vector) -> Vector | None:
        """Return the covariance to use, or None where the message calls itself worthless."""
        usable = stated_covariance(stated) if settings.use_message_covariance else None
        xx, xy, yy = usable or (settings.sigma**2, 0.0, settings.sigma**2)
        if max(xx, yy) > MAX_VARIANCE:
            text = 'positions that state an error above 1 km are dropped. If that is untrue, set'
            remedy = f'{self.name}.use_message_covariance to false'
            self.health.reject(self.name, 'too uncertain', f'{text} {remedy}')
            return None
        scale = settings.sigma_scale**2
        return xx * scale, xy * scale, yy * scale
