"""Noises that are learned while driving. Each is a factor on a variance that the user can set."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from kf_localization.estimator.hypotheses import Mode
from kf_localization.estimator.snapshot import Snapshot

_LOWERING = 0.5
"""A noise is lowered this much more slowly than it is raised, since too little is the worse."""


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
