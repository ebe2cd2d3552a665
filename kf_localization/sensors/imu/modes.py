"""The ways in which an IMU falls short."""

from typing import NamedTuple

from kf_localization.estimator.hypotheses import Mode


class ImuModes(NamedTuple):
    """Those of one IMU."""

    drifting: Mode
    """The bias moves far faster than usual, as while it warms up."""
    wrong: Mode
    """The rate is off for a while, as when the device takes a slow curve for its bias."""
    disturbed: Mode
    """Steel or current nearby bends the heading."""


def modes_of(name: str) -> ImuModes:
    """Return an IMU's modes."""
    return ImuModes(
        Mode(name, 'drifting', 2e-3, 60.0, meaning='its bias drifts fast'),
        Mode(name, 'wrong', 1e-3, 30.0, meaning='it misses turns'),
        Mode(
            f'{name} heading',
            'disturbed',
            1 / 500,
            30.0,
            meaning='magnetically disturbed',
        ),
    )
