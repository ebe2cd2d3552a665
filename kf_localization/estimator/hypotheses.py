"""The ways in which the robot's parts may be working, and how they come and go."""

from collections.abc import Iterable
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from kf_localization.filters.core import Array

_MAX_PAIRS = 6
"""The bank's cost grows with its size, so with many sensors only the first are paired."""


class Mode(NamedTuple):
    """One way in which a part falls short. A part that is in no mode is good."""

    part: str
    name: str
    onset: float
    """How often it begins, per second."""
    duration: float
    """How long it usually lasts, s."""
    common: bool = False
    """Whether it is frequent enough to coincide with another common one."""
    meaning: str = ''
    """In a few plain words, for the report."""


MISFIT = Mode('calibration', 'wrong', 5e-5, 20.0, meaning='far from what it was taken for')
"""Some of the calibration is far beyond its prior, or has changed."""


class Hypotheses:
    """The first is that all is well. Each of the others holds one mode, or two common ones."""

    def __init__(self, modes: Iterable[Mode]) -> None:
        self.modes = list(modes)
        common = [mode for mode in self.modes if mode.common]
        pairs = [pair for pair in combinations(common, 2) if pair[0].part != pair[1].part]
        groups = [(), *((mode,) for mode in self.modes), *pairs[:_MAX_PAIRS]]
        self._sets = [frozenset(group) for group in groups]
        self.count = len(self._sets)
        self._masks = {m: np.array([float(m in held) for held in self._sets]) for m in self.modes}
        self._rows = {mode: row for row, mode in enumerate(self._masks)}
        self._table = np.reshape(list(self._masks.values()), (-1, self.count))
        self._weighed: Array | None = None
        self._chances: list[float] = []
        self._rates = self._switching_rates()
        balance = np.vstack((self._rates.T, np.ones(self.count)))
        usual = np.linalg.lstsq(balance, np.eye(self.count + 1)[-1], rcond=None)[0]
        self.usual: Array = np.maximum(usual, 1e-15) / usual.sum()
        """The weights that hold in the long run with no evidence."""
        self.transition = lru_cache(64)(self._transition)

    def mask(self, mode: Mode) -> Array:
        """Return 1 for each hypothesis that holds a mode, and 0 for the others."""
        return self._masks[mode] if mode in self._masks else np.zeros(self.count)

    def probability(self, mode: Mode, weights: Array) -> float:
        """Return how likely a mode is."""
        if weights is not self._weighed:  # One set of weights is asked about many times.
            self._weighed, self._chances = weights, self._table.dot(weights).tolist()
        row = self._rows.get(mode)
        return 0.0 if row is None else self._chances[row]

    def capped(self, mode: Mode, weights: Array, most: float) -> Array:
        """Return weights by which a mode is no likelier than `most`."""
        holding = weights * self.mask(mode)
        if holding.sum() <= most:
            return weights
        others = np.maximum(weights - holding, 1e-300)
        return np.asarray(holding * (most / holding.sum()) + others * ((1 - most) / others.sum()))

    def _switching_rates(self) -> Array:
        index = {held: number for number, held in enumerate(self._sets)}
        rates = np.zeros((self.count, self.count))
        for held, row in zip(self._sets, rates, strict=True):
            for mode in self.modes:
                if mode in held:
                    row[index[held - {mode}]] += 1 / mode.duration
                else:  # Where the bank has no room for both, the new mode displaces the old.
                    row[index.get(held | {mode}, index[frozenset({mode})])] += mode.onset
        return rates - np.diag(rates.sum(axis=1))

    def _transition(self, dt: float) -> Array:
        """Return the chance of going from each to each in `dt` seconds."""
        halvings = max(int(np.ceil(np.log2(max(-4 * dt * self._rates.min(), 1.0)))), 0)
        step = np.eye(self.count) + self._rates * dt / 2**halvings
        return np.linalg.matrix_power(step, 2**halvings)
