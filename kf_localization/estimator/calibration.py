"""What is learned of the robot: its calibration and its noises, in the terms that a user knows."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.belief import Belief
from kf_localization.estimator.hypotheses import Mode
from kf_localization.estimator.layout import Gradient
from kf_localization.estimator.snapshot import Snapshot

Report = dict[str, dict[str, float]]
"""Each name's `value`, and its `sigma`, which is zero if it is not being learned."""
_LOWERING = 0.5
"""A noise is lowered this much more slowly than it is raised, since too little is the worse."""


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


class LearnedNoise(NamedTuple):
    """Its value is in each snapshot, under its name, so that it is rewound, reported and saved."""

    name: str
    low: float
    high: float
    shown: Callable[[float], float] = math.sqrt
    """Turns the value into what is reported."""
    start: float = 1.0

    def get(self, snapshot: Snapshot) -> float:
        """Return the value."""
        return self.among(snapshot.noises)

    def among(self, noises: Mapping[str, float]) -> float:
        """Return the value, within its bounds, since it may come from a file."""
        value = noises.get(self.name, self.start)
        return self.low if value < self.low else self.high if value > self.high else value

    def set(self, snapshot: Snapshot, value: float) -> None:
        """Replace the value, within its bounds, unless learning is off."""
        if snapshot.layout.learns_noises:
            snapshot.noises = {**snapshot.noises, self.name: min(max(value, self.low), self.high)}

    def follow_modes(self, snapshot: Snapshot, modes: Sequence[Mode], step: float) -> None:
        """Rise while a noisier mode is likelier than usual, and sink while it is less so.

        An episode is thus left to the mode, and only a habit becomes the usual noise.
        """
        hypotheses = snapshot.layout.hypotheses
        excess = sum(
            snapshot.probability(mode) - hypotheses.probability(mode, hypotheses.usual)
            for mode in modes
        )
        change = step * excess * (1.0 if excess > 0 else _LOWERING)
        self.set(snapshot, self.get(snapshot) * math.exp(change))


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
