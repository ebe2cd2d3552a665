"""The calibration, with its uncertainty, in the terms that a user knows."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.belief import Belief
from kf_localization.estimator.layout import Gradient

Report = dict[str, dict[str, float]]
"""Each name's `value`, and its `sigma`, which is zero if it is not being learned."""


class Quantity(NamedTuple):
    """A function of the state."""

    value: float
    gradient: Gradient


def report(belief: Belief, quantities: Mapping[str, Quantity]) -> Report:
    """Return each quantity with its standard deviation."""
    entries = {}
    for name, (value, gradient) in quantities.items():
        slopes, indices = np.array(list(gradient.values())), np.array(list(gradient), dtype=int)
        variance = float(slopes.dot(belief.P[np.ix_(indices, indices)]).dot(slopes))
        entries[name] = {'value': value + 0.0, 'sigma': max(variance, 0.0) ** 0.5}
    return entries
