"""A satellite receiver's parameters."""

from dataclasses import dataclass

from kf_localization.parameters.declaration import parameter
from kf_localization.parameters.schema import (
    Sense,
    recovery_parameter,
    timeout_parameter,
    topic_parameter,
)
from kf_localization.sensors.position.settings import PositionSettings


@dataclass
class GpsSettings(PositionSettings):
    """A satellite receiver."""

    topic: str = topic_parameter('gps/fix')
    timeout: float = timeout_parameter(5.0)
    sigma: float = parameter(
        4.0, 'Error on each axis where none is stated, m.', 1e-4, 1e3, live=True
    )
    wander_time: float = parameter(60.0, 'Memory of the slow error, s.', 0.01, 1e6, live=True)
    recovery_time: float = recovery_parameter(10.0)
    accept_unknown_status: bool = parameter(False, 'Fuse fixes whose status is -2.', live=True)

    @property
    def senses(self) -> Sense:
        """What the sensor tells the filter, as it is set up."""
        return super().senses | Sense.EARTH
