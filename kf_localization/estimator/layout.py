"""Which states the filter has, with their priors, their bounds and how they drift."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.hypotheses import MISFIT, Hypotheses, Mode
from kf_localization.filters.core import Array
from kf_localization.parameters.schema import Sense, Settings

ODOM_POSE = (3, 4, 5)
"""The pose in `odom`, after that in the map. It is never corrected; it is for its covariance."""
FIRST_FREE = 6
_LONGEST_WALK = 1e3
"""A random walk is followed over a gap for no longer than this, s."""
_SUSPECTED = 0.01
"""From this probability a misfit may widen the calibration without limit."""

Gradient = dict[int, float]
"""A sparse row of a Jacobian, by state index."""


class Episode(NamedTuple):
    """A Gauss-Markov error that lasts as long as a mode."""

    mode: Mode
    sigma: float
    memory: float
    """Its correlation time, s."""
    jump: float
    """Its standard deviation at the moment when the mode begins."""


class State(NamedTuple):
    """One element of the state. A sigma of zero holds it constant; bounds make it calibration."""

    name: str
    mean: float = 0.0
    sigma: float = 0.0
    low: float = -math.inf
    high: float = math.inf
    drift: float = 0.0
    """Random walk with the distance rolled, per sqrt(m)."""
    walk: Callable[[Mapping[str, float]], float] | None = None
    """Random walk with time, per sqrt(s). It is a function of the learned noises."""
    memory: Callable[[], float] | None = None
    """For a first-order Gauss-Markov error: its correlation time, s."""
    misfit: float = 0.0
    """Random walk while the calibration seems wrong, per sqrt(s)."""
    episodes: tuple[Episode, ...] = ()
    """What modes add to the error. Without a `memory` of its own, it is zero outside them."""
    rate_of: str = ''
    """The state that changes by this one's value each second."""
    is_time_offset: bool = False
    restart_share: float = 1e-3
    """Of its prior variance, what it regains between runs, as loads and tyres change."""


class StateIndices:
    """Numbers states in the order in which they are declared, so that no index is written down."""

    def __init__(self, first: int = 0) -> None:
        self._first = first
        self._names: list[str] = []

    @property
    def end(self) -> int:
        """The first index after the declared states."""
        return self._first + len(self._names)

    def declare(self, name: str) -> int:
        """Add a state, and return its index."""
        self._names.append(name)
        return self.end - 1

    def name_of(self, index: int) -> str:
        """Return the name that a state was declared with."""
        return self._names[index - self._first]


def calibration_state(
    name: str,
    learned: bool,
    mean: float,
    sigma: float,
    reach: float,
    drift: float = 0.0,
    misfit: float = 0.0,
) -> State:
    """Return a state that is learned, or else held, within `reach` of its mean."""
    sigma = sigma if learned else 0.0
    return State(name, mean, sigma, mean - reach, mean + reach, drift, misfit=misfit)


def slow_errors(name: str, axes: Iterable[str], memory: Callable[[], float]) -> list[State]:
    """Return unit-variance Gauss-Markov states, which a measurement model scales."""
    return [State(f'{name}.wander_{axis}', sigma=1.0, memory=memory) for axis in axes]


def is_anchored(settings: Settings, surveyed: bool) -> bool:
    """Tell whether anything but the start pose fixes the map frame."""
    senses = [each.senses for each in settings.sensor.values()]
    if settings.datum.learn:  # The fixes then follow the map.
        senses = [each for each in senses if Sense.EARTH not in each]
    return surveyed or any(Sense.POSITION in each for each in senses)


class Layout:
    """The moving states: both poses, then those that the drive and the sensors ask for."""

    def __init__(
        self, settings: Settings, anchored: bool, states: Iterable[State], modes: Iterable[Mode]
    ) -> None:
        self.settings, self.anchored = settings, anchored
        modes = list(modes)
        if modes and settings.calibration.enabled:
            modes.append(MISFIT)
        self.hypotheses = Hypotheses(modes)
        self.learns_noises = settings.learns_noises
        self.mapping = settings.senses(Sense.MAPPING)
        self.states = [State(name) for name in ('x', 'y', 'yaw', 'odom.x', 'odom.y', 'odom.yaw')]
        for state in states:
            held = math.isfinite(state.low) and not settings.calibration.enabled
            self.states.append(state._replace(sigma=0.0) if held else state)
        numbered = list(enumerate(self.states))
        self.size = len(self.states)
        self.index = {state.name: index for index, state in numbered}
        self.calibration = tuple(index for index, state in numbered if math.isfinite(state.low))
        self.learned = tuple(index for index in self.calibration if self.states[index].sigma)
        self.slow_errors = [(index, state.memory) for index, state in numbered if state.memory]
        self.rates = [(i, self.index[state.rate_of]) for i, state in numbered if state.rate_of]
        self.time_offsets = [index for index, state in numbered if state.is_time_offset]
        self.identity = np.eye(self.size)
        self.low = np.array([state.low for state in self.states])
        self.high = np.array([state.high for state in self.states])
        self._tabulate_drift()
        self._with_time = lru_cache(128)(self._drift_with_time)

    def _tabulate_drift(self) -> None:
        shape, mask = (self.hypotheses.count, self.size), self.hypotheses.mask
        self._prior = np.array([state.sigma**2 for state in self.states])
        self._per_metre = np.array([state.drift**2 for state in self.states])
        self._walks = [(i, state.walk) for i, state in enumerate(self.states) if state.walk]
        self._sizes, self._fading = np.zeros(shape), np.zeros(shape)
        walks = [state.misfit**2 if state.sigma else 0.0 for state in self.states]
        self._misfits = np.outer(mask(MISFIT), walks)
        self._jumps = np.zeros((shape[0], *shape))
        for index, state in enumerate(self.states):
            if state.episodes and not state.memory:
                self._fading[:, index] = math.inf
            for mode, sigma, memory, jump in state.episodes:
                held = mask(mode) > 0
                self._sizes[held, index], self._fading[held, index] = sigma**2, 1 / memory
                self._jumps[held, :, index] = (1 - mask(mode)) * jump**2
        self.episodic = [
            index for index, state in enumerate(self.states) if state.episodes and not state.memory
        ]

    def jumps(self, shares: Array) -> Array:
        """Return the variance that each hypothesis gains from episodes that just began."""
        gained: Array = (shares[:, None] @ self._jumps)[:, 0]
        return gained

    def drift(
        self,
        variances: Array,
        weights: Array,
        dt: float,
        rolled: float,
        noises: Mapping[str, float],
    ) -> tuple[Array, Array]:
        """Return, for each hypothesis and state, the share that is kept and the variance gained.

        A calibration state's usual walk never makes it more uncertain than its prior. Nor does
        the mere chance of a misfit make it much more so, where nothing observes it.
        """
        walked = self._per_metre * rolled
        for index, walk in self._walks:
            walked[index] += walk(noises) ** 2 * min(dt, _LONGEST_WALK)
        walked[variances >= self._prior] = 0.0
        kept, gained = self._with_time(
            round(dt, 4) or max(dt, 1e-9), *(memory() for _, memory in self.slow_errors)
        )
        gained = gained + walked
        if rolled:
            suspected = self.hypotheses.probability(MISFIT, weights) > _SUSPECTED
            may_grow = suspected | (variances < 4 * self._prior)
            gained += np.where(may_grow, self._misfits * min(dt, 1.0), 0.0)
        return kept, gained

    def _drift_with_time(self, dt: float, *memories: float) -> tuple[Array, Array]:
        kept = np.exp(-dt * self._fading)
        gained = self._sizes * (1 - kept * kept)
        for (index, _), memory in zip(self.slow_errors, memories, strict=True):
            share = math.exp(-dt / memory)
            kept[:, index] *= share
            gained[:, index] += 1 - share * share
        return kept, gained
