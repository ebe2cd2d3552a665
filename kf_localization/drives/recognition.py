"""What `kfloc init` tells a type of drive about a recorded robot, and what it gets back."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kf_localization.filters.core import Array
from kf_localization.models.planar import Pose

Lists = Mapping[str, Sequence[str]]
"""Joints, by the parameter that lists them."""
Series = Mapping[str, Array]
"""By joint: a wheel's rotation in each short step, or a steering joint's angle, rad."""


class Evidence(NamedTuple):
    """The joints of one topic. Lists go from front to rear."""

    wheels: Sequence[str]
    left: Sequence[str]
    right: Sequence[str]
    steering: Sequence[str]
    """The left ones first."""
    responses: Mapping[str, Pose]
    """Where that is known, how each wheel turns for 1 m forward, 1 m to the left and 1 rad."""
    description: str
    """The robot's URDF, in lower case."""
    went_sideways: bool = True

    def sides(self, rear_only: bool = False) -> dict[str, Sequence[str]]:
        """Return the lists of both sides."""
        chosen = slice(-1, None) if rear_only else slice(None)
        return {'left_wheel_names': self.left[chosen], 'right_wheel_names': self.right[chosen]}


class Recognition(NamedTuple):
    """How a type fits the evidence. The most specific one whose geometry is known is drafted."""

    specificity: int
    lists: Lists
    doubt: str = ''
    values: Mapping[str, Any] = MappingProxyType({})
    """Further parameters; None for one that the bag does not show."""


class Shown(NamedTuple):
    """The body's motion in each step, for wheels of radius 1."""

    travel: NDArray[Any]
    """Forward and to the left, as complex numbers."""
    turns: Mapping[tuple[str, ...], Array]
    """The turn times the sum of some lengths, by their parameters."""
    misfits: Sequence[Array] = ()
    """What is zero for wheels that are listed rightly."""


def mean_of(names: Sequence[str], series: Series) -> Array:
    """Return the mean of some joints."""
    return np.asarray(np.mean([series[name] for name in names], axis=0))
