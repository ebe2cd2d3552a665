"""The parameters of a position sensor, and the covariance that they give a fix."""

from dataclasses import dataclass

from kf_localization.health import causes
from kf_localization.health.record import Health
from kf_localization.messages.validity import MAX_VARIANCE, stated_covariance
from kf_localization.models.spatial import Vector
from kf_localization.parameters.declaration import POSITION_ERROR, parameter
from kf_localization.parameters.schema import (
    Sense,
    SensorSettings,
    recovery_parameter,
)


@dataclass
class PositionSettings(SensorSettings):
    """The parameters that GPS and pose sensors share."""

    sigma: float = parameter(
        0.1, 'Error on each axis where none is stated, m.', *POSITION_ERROR, live=True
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


def position_covariance(
    name: str, settings: PositionSettings, stated: Vector, health: Health
) -> Vector | None:
    """Return a fix's xx, xy and yy: the `stated` ones if they are usable, or else by `sigma`, m^2.

    A message that calls itself worthless is counted as rejected, and gives None.
    """
    covariance = stated_covariance(stated) if settings.use_message_covariance else None
    if covariance is None:
        covariance = (settings.sigma**2, 0.0, settings.sigma**2)
    xx, xy, yy = covariance
    if max(xx, yy) > MAX_VARIANCE:
        health.reject(name, 'too uncertain', causes.TOO_UNCERTAIN)
        return None
    scale = settings.sigma_scale**2
    return xx * scale, xy * scale, yy * scale
