"""The error of a position, as stated or as configured."""

from kf_localization.estimator.health import Health
from kf_localization.messages.validity import MAX_VARIANCE, stated_covariance
from kf_localization.models.spatial import Vector
from kf_localization.sensors.position.settings import PositionSettings


def position_covariance(
    name: str, settings: PositionSettings, stated: Vector, health: Health
) -> Vector | None:
    """Return the covariance to use, or None where the message calls itself worthless."""
    usable = stated_covariance(stated) if settings.use_message_covariance else None
    xx, xy, yy = usable or (settings.sigma**2, 0.0, settings.sigma**2)
    if max(xx, yy) > MAX_VARIANCE:
        text = 'positions that state an error above 1 km are dropped. If that is untrue, set'
        health.reject(name, 'too uncertain', f'{text} {name}.use_message_covariance to false')
        return None
    scale = settings.sigma_scale**2
    return xx * scale, xy * scale, yy * scale
