"""What counts as a usable number in a message."""

import math

from kf_localization.health import causes
from kf_localization.health.record import Health
from kf_localization.messages.records import Fix
from kf_localization.models.spatial import Vector

MAX_VARIANCE = 1e6
"""A position with a larger one says nothing, m^2."""
_UNKNOWN_AXIS = 5e3
"""Drivers mark an axis that they do not measure with 1e6, 99999 or 9999."""
_LEAST_VARIANCE = 1e-12
_JUNK_VARIANCE = 1e20


def stated_variance(value: float, largest: float = _JUNK_VARIANCE) -> float | None:
    """Return a variance, or None where it is zero (ROS's 'unknown'), negative, NaN or junk."""
    return max(value, _LEAST_VARIANCE) if 0 < value < largest else None


def marks_unknown(variance: float) -> bool:
    """Tell whether a variance is a driver's way of saying that an axis is not measured."""
    return variance > _UNKNOWN_AXIS


def stated_covariance(covariance: Vector) -> Vector | None:
    """Return a positive definite (xx, xy, yy), or None."""
    xx, yy = stated_variance(covariance[0]), stated_variance(covariance[2])
    if xx is None or yy is None:
        return None
    floor = max(1e-8, 1e-6 * max(xx, yy))
    xx, yy, xy = max(xx, floor), max(yy, floor), covariance[1]
    return xx, xy if abs(xy) < 0.9999 * math.sqrt(xx * yy) else 0.0, yy


def is_plausible(fix: Fix) -> bool:
    """Tell whether a position is on Earth, and not the 0/0 of a receiver that has none."""
    in_range = abs(fix.latitude) <= 90 and -180 <= fix.longitude <= 360
    return in_range and (fix.latitude, fix.longitude) != (0, 0)


def reject_not_finite(name: str, health: Health) -> None:
    """Count and report a message with NaN, infinite or absurd values."""
    health.reject(name, 'not finite', causes.NOT_FINITE)
