"""The ways in which the robot's parts may be working, and how they come and go."""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kf_localization.filters.core import Array


class Mode(NamedTuple):
    """One way in which a part falls short. A part that is in no mode is good."""

    part: str
    name: str
    onset: float
    """How often it begins, per second."""
    duration: float
    """How long it usually lasts, s."""
    meaning: str = ''
    """In a few plain words, for the report."""


MISFIT = Mode('calibration', 'wrong', 5e-5, 20.0, meaning='far from what it was taken for')
"""Some of the calibration is far beyond its prior, or has changed."""


class Hypotheses:
    """The first is that all is well. Each of the others holds one mode."""

    def __init__(self, modes: Iterable[Mode]) -> None:
        self.modes = list(modes)
        self.count = len(self.modes) + 1
        self._indices = {mode: index for index, mode in enumerate(self.modes, 1)}
        self._masks = dict(zip(self.modes, np.eye(self.count)[1:], strict=True))
        self._rates = self._switching_rates()
        balance = np.vstack((self._rates.T, np.ones(self.count)))
        usual = np.linalg.lstsq(balance, np.eye(self.count + 1)[-1], rcond=None)[0]
        self.usual: Array = np.maximum(usual, 1e-15) / usual.sum()
        """The weights that hold in the long run with no evidence."""
        self.transition = lru_cache(64)(self._transition)

    def mask(self, mode: Mode) -> Array:
        """Return 1 for the hypothesis that holds a mode, and 0 for the others."""
        return self._masks[mode] if mode in self._masks else np.zeros(self.count)

    def probability(self, mode: Mode, weights: Array) -> float:
        """Return how likely a mode is."""
        return weights.item(self._indices[mode]) if mode in self._indices else 0.0

    def capped(self, mode: Mode, weights: Array, most: float) -> Array:
        """Return weights by which a mode is no likelier than `most`."""
        holding = weights * self.mask(mode)
        if holding.sum() <= most:
            return weights
        others = np.maximum(weights - holding, 1e-300)
        return np.asarray(holding * (most / holding.sum()) + others * ((1 - most) / others.sum()))

    def _switching_rates(self) -> Array:
        """Return them from each hypothesis to each. A new mode displaces the one before."""
        rates = np.zeros((self.count, self.count))
        rates[:, 1:] = [mode.onset for mode in self.modes]
        rates[1:, 0] = [1 / mode.duration for mode in self.modes]
        return rates - np.diag(rates.sum(axis=1))

    def _transition(self, dt: float) -> Array:
        """Return the chance of going from each to each in `dt` seconds."""
        halvings = max(int(np.ceil(np.log2(max(-4 * dt * self._rates.min(), 1.0)))), 0)
        step = np.eye(self.count) + self._rates * dt / 2**halvings
        return np.linalg.matrix_power(step, 2**halvings)
