"""What the sensors share that measure a position in the map. It is no type of its own."""

from typing import TypeVar

from kf_localization.estimator.layout import Layout, State, slow_errors
from kf_localization.models.planar import Pose
from kf_localization.sensors.base import Marks, Sensor
from kf_localization.sensors.position.model import Position
from kf_localization.sensors.position.settings import PositionSettings
from kf_localization.sensors.position.updater import PositionUpdater
from kf_localization.sensors.reader import Context

_S = TypeVar('_S', bound=PositionSettings)


class PositionSensor(Sensor[_S]):
    """Needs only a reader that returns `Position`s."""

    search_takes = 'three agreeing fixes'

    def states(self, anchored: bool) -> list[State]:
        """Return its slow error."""
        return slow_errors(self.name, 'xy', lambda: self.settings.wander_time)

    def updater(self, layout: Layout, context: Context) -> PositionUpdater:
        """Return what fuses positions."""
        return PositionUpdater(self.name, self.settings, layout, context.health)

    def marks(self, measurement: Position, pose: Pose) -> Marks:
        """Return the point."""
        return Marks(points=[measurement.point])
