"""What counts as a usable number in a message."""

import math

from kf_localization.health import causes
from kf_localization.health.record import Health
from kf_localization.messages.records import Fix
from kf_localization.models.spatial import Vector

MAX_VARIANCE = 1e6
"""A position with a larger variance says nothing, m^2."""
_UNKNOWN_AXIS = 5e3
"""Drivers mark an axis that they do not measure with 1e6, 99999 or 9999."""
_LEAST_VARIANCE = 1e-12
"""A smaller stated variance is raised to this, so that its inverse stays usable."""
_JUNK_VARIANCE = 1e20
"""A larger variance is a field that was never set."""
_LEAST_POSITION_VARIANCE = 1e-8
"""No position is taken to be better than 0.1 mm, m^2."""
_LEAST_VARIANCE_RATIO = 1e-6
"""One axis has at least this share of the other's variance, to keep the matrix conditioned."""
_GREATEST_CORRELATION = 0.9999
"""A stronger correlation would leave the matrix singular or indefinite, and is dropped."""


def stated_variance(value: float, largest: float = _JUNK_VARIANCE) -> float | None:
    """Return a variance, or None where it is zero (ROS's 'unknown'), negative, NaN or junk."""
    return max(value, _LEAST_VARIANCE) if 0 < value < largest else None


def marks_unknown(variance: float) -> bool:
    """Tell whether a variance is a driver's way of saying that an axis is not measured."""
    return variance > _UNKNOWN_AXIS


def stated_covariance(covariance: Vector) -> Vector | None:
    """Return a positive definite (xx, xy, yy), or None."""
    stated_xx, xy, stated_yy = covariance
    xx = stated_variance(stated_xx)
    yy = stated_variance(stated_yy)
    if xx is None or yy is None:
        return None
    floor = max(_LEAST_POSITION_VARIANCE, _LEAST_VARIANCE_RATIO * max(xx, yy))
    xx = max(xx, floor)
    yy = max(yy, floor)
    is_definite = abs(xy) < _GREATEST_CORRELATION * math.sqrt(xx * yy)
    return xx, xy if is_definite else 0.0, yy


def is_plausible(fix: Fix) -> bool:
    """Tell whether a position is on Earth, and not the 0/0 of a receiver that has none."""
    in_range = abs(fix.latitude) <= 90 and -180 <= fix.longitude <= 360
    return in_range and (fix.latitude, fix.longitude) != (0, 0)


def reject_not_finite(name: str, health: Health) -> None:
    """Count and report a message with NaN, infinite or absurd values."""
    health.reject(name, 'not finite', causes.NOT_FINITE)
