"""What a finished run suggests for a parameter. `kfloc tune` decides whether to write it."""

from typing import NamedTuple

from kf_localization.estimator.calibration import Report


class Constant(NamedTuple):
    """A property of the robot, such as a length or a delay."""

    value: float
    sigma: float
    resolution: float
    """A drive reveals it if it leaves less uncertainty than this."""


class Noise(NamedTuple):
    """The size of an error."""

    value: float
    is_white: bool = False
    """Only then may it be lowered: innovations do not show how large a slow error is."""
    is_settled: bool = True
    """False if the learning ran into a bound, so that `value` is only where to try next."""


Suggestions = dict[str, Constant | Noise]
"""By parameter."""


def own_part(report: Report, name: str) -> Report:
    """Return the entries of one input, without its name."""
    prefix = f'{name}.'
    return {key.removeprefix(prefix): v for key, v in report.items() if key.startswith(prefix)}
