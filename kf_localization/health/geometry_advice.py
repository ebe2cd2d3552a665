"""Words the warnings about a drive's geometry, with the parameters that would fit.

Beside the words in `fitting`, a warning's facts hold the same values unrounded in `suggested`,
by the parameter's name.
"""

from collections.abc import Iterable, Mapping

from kf_localization.health import wheel_causes
from kf_localization.health.notice import Notice


def distances_differ(
    factor: float, *, distance_scale: float, wheel_radius: float | None
) -> Notice:
    """Return the warning that the robot covers `factor` times the distance of its wheels.

    It suggests the radius, or the scale for a drive that has no radius among its parameters.
    """
    if wheel_radius is None:
        suggested = {'drive.distance_scale': distance_scale}
        fitting = _either_of(suggested, digits=2)
    else:
        suggested = {'drive.wheel_radius': wheel_radius}
        fitting = _either_of(suggested, digits=3)
    return wheel_causes.DISTANCES_DIFFER.about(factor=factor, fitting=fitting, suggested=suggested)


def turns_differ(
    factor: float,
    *,
    turn_scale: float,
    length: tuple[str, float] | None,
    wheel_radius: float | None,
    suspect_gyro: str | None,
) -> Notice:
    """Return the warning that the robot turns `factor` times as far as its wheels show.

    It suggests the `length`, which is a parameter of the drive with its value, or else the scale.
    A `wheel_radius` is offered as another remedy, and a `suspect_gyro` as another cause.
    """
    name, value = length or ('turn_scale', turn_scale)
    suggested = {f'drive.{name}': value}
    if wheel_radius is not None:
        suggested['drive.wheel_radius'] = wheel_radius
    cause = wheel_causes.TURNS_OR_GYRO_DIFFER if suspect_gyro else wheel_causes.TURNS_DIFFER
    fitting = _either_of(suggested, digits=2)
    return cause.about(factor=factor, fitting=fitting, suggested=suggested, gyro=suspect_gyro)


def pivot_far_off(pivot: tuple[float, float], sensors: Iterable[str]) -> Notice:
    """Return the warning that the robot turns about `pivot`, unless `sensors` are misplaced."""
    x, y = pivot
    mounts = ' and '.join(f'{name}.mount' for name in sensors)
    return wheel_causes.PIVOT_FAR_OFF.about(x=x, y=y, mounts=mounts)


def _either_of(suggested: Mapping[str, float], digits: int) -> str:
    return ' or '.join(f'{name} {value:.{digits}g}' for name, value in suggested.items())
