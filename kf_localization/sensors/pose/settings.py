"""A pose source's parameters."""

from dataclasses import dataclass

from kf_localization.parameters.declaration import parameter
from kf_localization.parameters.schema import (
    Sense,
    timeout_parameter,
    topic_parameter,
)
from kf_localization.sensors.position.settings import PositionSettings


@dataclass
class PoseSettings(PositionSettings):
    """AMCL, motion capture or an indoor positioning system."""

    topic: str = topic_parameter('pose')
    timeout: float = timeout_parameter(10.0)
    position_only: bool = parameter(False, 'Ignore the orientation.')
    yaw_sigma: float = parameter(
        0.05, 'Yaw error where none is stated, rad.', 1e-5, 3.2, live=True
    )

    @property
    def senses(self) -> Sense:
        """What the sensor tells the filter, as it is set up."""
        return super().senses | (Sense.NOTHING if self.position_only else Sense.YAW)
