"""The parameters of any sensor that measures a position."""

from dataclasses import dataclass

from kf_localization.parameters.declaration import parameter
from kf_localization.parameters.schema import (
    Sense,
    SensorSettings,
    recovery_parameter,
)


@dataclass
class PositionSettings(SensorSettings):
    """What GPS and pose sensors share."""

    sigma: float = parameter(
        0.1, 'Error on each axis where none is stated, m.', 1e-4, 1e3, live=True
    )
    use_message_covariance: bool = parameter(True, 'Use valid stated covariances.', live=True)
    sigma_scale: float = parameter(
        1.0, 'Factor on the error, stated or not.', 0.01, 100, live=True
    )
    wander_time: float = parameter(5.0, 'Memory of the slow error, s.', 0.01, 1e6, live=True)
    recovery_time: float = recovery_parameter(2.0)

    @property
    def senses(self) -> Sense:
        """What the sensor tells the filter, as it is set up."""
        return Sense.POSITION | Sense.SEARCH
