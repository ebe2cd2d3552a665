"""The hypotheses of the bank: the ways in which parts may fail, and how those come and go.

They are the states of a continuous-time Markov chain, which gives the interacting multiple model
(IMM) filter its transition matrix. See "Hypotheses" in docs/model.md.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kf_localization.filters.core import TINY, Array

ALL_IS_WELL = 0
"""The index of the hypothesis under which no part falls short."""
_WITH_A_MODE = slice(ALL_IS_WELL + 1, None)
"""The indices of all the other hypotheses."""
_LEAST_USUAL_WEIGHT = 1e-15
"""A floor on a long-run weight, which rounding could otherwise leave at zero or below."""
_LARGEST_SWITCHING_CHANCE = 0.25
"""The chance of leaving a hypothesis within one Euler step. It keeps such steps accurate."""
_CACHED_TRANSITIONS = 64
"""How many transition matrices are kept. The intervals are rounded, so that few occur."""


class Mode(NamedTuple):
    """One way in which a part falls short. A part that is in no mode is good."""

    part: str
    name: str
    onset: float
    """How often the mode begins, 1/s."""
    duration: float
    """How long the mode usually lasts, s."""
    meaning: str = ''
    """What the mode means in a few plain words, for the report."""


MISFIT = Mode(
    part='calibration',
    name='wrong',
    onset=5e-5,
    duration=20.0,
    meaning='far from what it was taken for',
)
"""The mode in which some of the calibration is far beyond its prior, or has changed."""


class Hypotheses:
    """The list of hypotheses: first that all is well, and then one for each mode.

    No hypothesis holds two modes, so the bank grows only linearly with the number of parts.
    """

    def __init__(self, modes: Iterable[Mode]) -> None:
        self.modes = list(modes)
        self.count = len(self.modes) + 1
        self._indices = {mode: index for index, mode in enumerate(self.modes, _WITH_A_MODE.start)}
        self._masks = dict(zip(self.modes, np.eye(self.count)[_WITH_A_MODE], strict=True))
        self._rates = self._switching_rates()
        self.usual = self._stationary_weights()
        """The weights that hold in the long run with no evidence."""
        self.transition = lru_cache(_CACHED_TRANSITIONS)(self._transition)

    def mask(self, mode: Mode) -> Array:
        """Return 1 for the hypothesis that holds a mode, and 0 for the others."""
        return self._masks[mode] if mode in self._masks else np.zeros(self.count)

    def probability(self, mode: Mode, weights: Array) -> float:
        """Return how likely a mode is by some weights; zero if this robot has no such mode."""
        return weights.item(self._indices[mode]) if mode in self._indices else 0.0

    def capped(self, mode: Mode, weights: Array, most: float) -> Array:
        """Return weights by which a mode is no likelier than `most`.

        What the mode loses goes to the other hypotheses, in proportion to their weights.
        """
        holding = weights * self.mask(mode)
        if holding.sum() <= most:
            return weights
        others = np.maximum(weights - holding, TINY)
        return np.asarray(holding * (most / holding.sum()) + others * ((1 - most) / others.sum()))

    def _switching_rates(self) -> Array:
        """Return the chain's generator A, in which A[i, j] is the rate from i to j, 1/s.

        A mode begins at its onset rate from any hypothesis, and so displaces the mode before it.
        It ends in "all is well" at the rate 1 / duration. Each row adds up to zero.
        """
        rates = np.zeros((self.count, self.count))
        rates[:, _WITH_A_MODE] = [mode.onset for mode in self.modes]
        rates[_WITH_A_MODE, ALL_IS_WELL] = [1 / mode.duration for mode in self.modes]
        return rates - np.diag(rates.sum(axis=1))

    def _stationary_weights(self) -> Array:
        """Solve A' w = 0 and sum(w) = 1 for the chain's stationary distribution w."""
        equations = np.vstack((self._rates.T, np.ones(self.count)))
        right_side = np.append(np.zeros(self.count), 1.0)
        solution = np.linalg.lstsq(equations, right_side, rcond=None)[0]
        weights: Array = np.maximum(solution, _LEAST_USUAL_WEIGHT) / solution.sum()
        return weights

    def _transition(self, dt: float) -> Array:
        """Return T, in which T[i, j] is the chance of going from i to j in `dt` seconds.

        T = exp(A dt), which is approximated by n Euler steps: (I + A dt / n)^n.
        """
        fastest_leaving = -self._rates.min()
        fewest_steps = max(dt * fastest_leaving / _LARGEST_SWITCHING_CHANCE, 1.0)
        steps = 2 ** int(np.ceil(np.log2(fewest_steps)))
        return np.linalg.matrix_power(np.eye(self.count) + self._rates * dt / steps, steps)
