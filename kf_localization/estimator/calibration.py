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
"""A noise sinks at this share of the rate at which it rises, since too little is the worse."""


class Quantity(NamedTuple):
    """A function of the state, such as a wheel's radius, linearised at the mean."""

    value: float
    gradient: Gradient


def report(belief: Belief, quantities: Mapping[str, Quantity]) -> Report:
    """Return each quantity with its sigma, which is sqrt(g' P g) for its gradient g."""
    entries = {}
    for name, (value, gradient) in quantities.items():
        indices = np.array(list(gradient), dtype=int)
        slopes = np.array(list(gradient.values()))
        variance = float(slopes.dot(belief.P[np.ix_(indices, indices)]).dot(slopes))
        # Adding zero turns -0.0 into 0.0.
        entries[name] = {'value': value + 0.0, 'sigma': max(variance, 0.0) ** 0.5}
    return entries


class LearnedNoise(NamedTuple):
    """The declaration of a noise level that is learned, usually as a factor on a variance.

    It is no state of the Kalman filter. Its value is in each snapshot under its name, so that it
    is rewound, reported and saved, and it stays between `low` and `high`.
    """

    name: str
    low: float
    high: float
    shown: Callable[[float], float] = math.sqrt
    """Turns the value into what is reported: by default, a variance's factor into a sigma's."""
    start: float = 1.0
    """The value before anything has been learned."""

    def get(self, snapshot: Snapshot) -> float:
        """Return the value as of a snapshot."""
        return self.among(snapshot.noises)

    def among(self, noises: Mapping[str, float]) -> float:
        """Return the value, within its bounds, since it may come from a file."""
        value = noises.get(self.name, self.start)
        if value < self.low:
            return self.low
        if value > self.high:
            return self.high
        return value

    def set(self, snapshot: Snapshot, value: float) -> None:
        """Replace the value, within its bounds, unless learning is off."""
        if snapshot.layout.learns_noises:
            snapshot.noises = {**snapshot.noises, self.name: min(max(value, self.low), self.high)}

    def follow_modes(self, snapshot: Snapshot, modes: Sequence[Mode], step: float) -> None:
        """Rise while a noisier mode is likelier than usual, and sink while it is less so.

            value <- value exp(step excess)

        `excess` is the modes' probability less their usual one, and `step` is the time that has
        passed over the learning's time constant. A short episode is thus left to the mode, and
        only a lasting one becomes the usual noise.
        """
        hypotheses = snapshot.layout.hypotheses
        excess = sum(
            snapshot.probability(mode) - hypotheses.probability(mode, hypotheses.usual)
            for mode in modes
        )
        change = step * excess
        if excess < 0:
            change *= _LOWERING
        self.set(snapshot, self.get(snapshot) * math.exp(change))


class Constant(NamedTuple):
    """A value that `kfloc tune` may write for a property of the robot, such as a length."""

    value: float
    sigma: float
    resolution: float
    """A run has revealed the value if it leaves a smaller sigma than this."""


class Noise(NamedTuple):
    """A value that `kfloc tune` may write for the size of an error."""

    value: float
    is_white: bool = False
    """Only a white noise may be lowered, since innovations do not show how large a wander is."""
    is_settled: bool = True
    """False if the learning ran into a bound, so that `value` is only where to try next."""


Suggestions = dict[str, Constant | Noise]
"""What a run suggests for parameters, by the parameter's name."""


def own_part(report: Report, name: str) -> Report:
    """Return the entries of one input, without its name."""
    prefix = f'{name}.'
    return {
        key.removeprefix(prefix): entry for key, entry in report.items() if key.startswith(prefix)
    }
