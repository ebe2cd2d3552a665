"""The state vector: which states the filter has, with their priors, bounds and process noise.

The first six states are the pose in `map` and the pose in `odom`. The drive's and the sensors'
follow. Together they are the *moving* states, as against the map's features, which never move.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.hypotheses import MISFIT, Hypotheses, Mode
from kf_localization.filters.core import Array
from kf_localization.parameters.schema import Sense, Settings

_LONGEST_WALK = 1e3
"""A random walk is followed over a gap for no longer than this, which keeps it bounded, s."""
_LONGEST_MISFIT_WALK = 1.0
"""The same for the much faster walk of a misfit, s."""
_MISFIT_SUSPECTED = 0.01
"""From this probability a misfit may widen the calibration without limit."""
_UNSUSPECTED_GROWTH = 4.0
"""Until then it may widen a variance to this many times the prior's, or twice its sigma."""
_DT_DIGITS = 4
"""Intervals are rounded to so many decimals of a second, so that their drift can be cached."""
_SHORTEST_DT = 1e-9
"""An interval is never taken for zero, which times an infinite rate of decay gives NaN, s."""
_CACHED_INTERVALS = 128
"""For how many different intervals the drift is kept."""

Gradient = dict[int, float]
"""A sparse row of a Jacobian, by state index."""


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


_POSE_STATES = StateIndices()
MAP_X = _POSE_STATES.declare('x')
MAP_Y = _POSE_STATES.declare('y')
YAW = _POSE_STATES.declare('yaw')
ODOM_X = _POSE_STATES.declare('odom.x')
ODOM_Y = _POSE_STATES.declare('odom.y')
ODOM_YAW = _POSE_STATES.declare('odom.yaw')
FIRST_FREE = _POSE_STATES.end
"""The index of the first state that is not part of a pose."""

POSE = (MAP_X, MAP_Y, YAW)
"""The pose in `map`, m and rad. The yaw is not wrapped."""
ODOM_POSE = (ODOM_X, ODOM_Y, ODOM_YAW)
"""The pose in `odom`, by dead reckoning.

Only sensors of motion correct it. To all others it is a Schmidt state, which is there for its
covariance.
"""

# The same as slices, for the blocks of a matrix.
POSITION_BLOCK = slice(MAP_X, YAW)
POSE_BLOCK = slice(MAP_X, ODOM_X)
ODOM_POSITION_BLOCK = slice(ODOM_X, ODOM_YAW)
ODOM_POSE_BLOCK = slice(ODOM_X, FIRST_FREE)
BOTH_POSES_BLOCK = slice(MAP_X, FIRST_FREE)


class Episode(NamedTuple):
    """A first-order Gauss-Markov error that a state has for as long as a mode lasts."""

    mode: Mode
    sigma: float
    """The standard deviation that the error settles to, in the state's unit."""
    memory: float
    """The error's correlation time, s."""
    jump: float
    """The error's standard deviation at the moment when the mode begins."""


class State(NamedTuple):
    """The declaration of one element of the state: its prior, its bounds and how it drifts.

    A state with finite bounds is part of the calibration.
    """

    name: str
    mean: float = 0.0
    sigma: float = 0.0
    """The prior's standard deviation. Zero holds a calibration state constant."""
    low: float = -math.inf
    high: float = math.inf
    drift: float = 0.0
    """The random walk with the distance rolled, per sqrt(m)."""
    walk: Callable[[Mapping[str, float]], float] | None = None
    """The random walk with time, per sqrt(s), as a function of the learned noises."""
    memory: Callable[[], float] | None = None
    """The correlation time, s, of a wander: a first-order Gauss-Markov error."""
    misfit: float = 0.0
    """The random walk under the hypothesis that the calibration is wrong, per sqrt(s)."""
    episodes: tuple[Episode, ...] = ()
    """What modes add to the error. Without a `memory` of its own, it is zero outside them."""
    rate_of: str = ''
    """The name of the state that changes by this one's value each second."""
    is_time_offset: bool = False
    restart_share: float = 1e-3
    """The share of its prior variance that it regains between runs, as loads and tyres change."""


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
    return State(
        name,
        mean=mean,
        sigma=sigma if learned else 0.0,
        low=mean - reach,
        high=mean + reach,
        drift=drift,
        misfit=misfit,
    )


def wander_states(name: str, axes: Iterable[str], memory: Callable[[], float]) -> list[State]:
    """Return a sensor's wander: a Gauss-Markov state of unit variance for each axis.

    The measurement model scales it, or else the sensor does with `Snapshot.scale_variances`.
    """
    return [State(f'{name}.wander_{axis}', sigma=1.0, memory=memory) for axis in axes]


def is_anchored(settings: Settings, surveyed: bool) -> bool:
    """Tell whether anything but the start pose fixes the map frame.

    `surveyed` says whether the map has landmarks at known places.
    """
    senses = [each.senses for each in settings.sensor.values()]
    if settings.datum.learn:  # The fixes then follow the map.
        senses = [each for each in senses if Sense.EARTH not in each]
    return surveyed or any(Sense.POSITION in each for each in senses)


class Layout:
    """One robot's list of moving states and of hypotheses, and the drift that follows from them.

    It never changes during a run, and all snapshots share it.
    """

    def __init__(
        self, settings: Settings, anchored: bool, states: Iterable[State], modes: Iterable[Mode]
    ) -> None:
        self.settings = settings
        self.anchored = anchored
        """Whether anything but the start pose fixes the map frame."""
        self.learns_noises = settings.learns_noises
        self.mapping = settings.senses(Sense.MAPPING)
        """Whether a sensor adds landmarks to the map."""

        modes = list(modes)
        if modes and settings.calibration.enabled:
            modes.append(MISFIT)
        self.hypotheses = Hypotheses(modes)

        self.states = [State(_POSE_STATES.name_of(index)) for index in POSE + ODOM_POSE]
        for state in states:
            is_held = math.isfinite(state.low) and not settings.calibration.enabled
            self.states.append(state._replace(sigma=0.0) if is_held else state)
        self.size = len(self.states)
        self.identity = np.eye(self.size)
        self.low = np.array([state.low for state in self.states])
        self.high = np.array([state.high for state in self.states])

        self._index_states()
        self._tabulate_walks()
        self._tabulate_episodes()
        self._cached_gauss_markov = lru_cache(_CACHED_INTERVALS)(self._gauss_markov)

    def _index_states(self) -> None:
        """List the states of each kind."""
        numbered = list(enumerate(self.states))
        self.index = {state.name: index for index, state in numbered}
        """Each state's index, by its name."""
        self.calibration = tuple(index for index, state in numbered if math.isfinite(state.low))
        self.learned = tuple(index for index in self.calibration if self.states[index].sigma)
        """The calibration states that are not held constant."""
        self.wanders = [index for index, state in numbered if state.memory]
        self._wander_times = [state.memory for state in self.states if state.memory]
        self.episodic = [index for index, state in numbered if state.episodes and not state.memory]
        """The states that are zero outside their episodes."""
        self.rates = [(i, self.index[state.rate_of]) for i, state in numbered if state.rate_of]
        """Pairs of a rate and the state that it changes."""
        self.time_offsets = [index for index, state in numbered if state.is_time_offset]

    def _tabulate_walks(self) -> None:
        """Gather the random walks' variances into arrays, by state."""
        self._prior_variances = np.array([state.sigma**2 for state in self.states])
        self._unsuspected_limits = _UNSUSPECTED_GROWTH * self._prior_variances
        self._variances_per_metre = np.array([state.drift**2 for state in self.states])
        self._walks = [(i, state.walk) for i, state in enumerate(self.states) if state.walk]
        misfits = [state.misfit**2 if state.sigma else 0.0 for state in self.states]
        self._misfit_variances_per_second = np.outer(self.hypotheses.mask(MISFIT), misfits)

    def _tabulate_episodes(self) -> None:
        """Gather the episodes into arrays, by hypothesis and state."""
        count = self.hypotheses.count
        self._episode_variances = np.zeros((count, self.size))
        self._decay_rates = np.zeros((count, self.size))
        self._decay_rates[:, self.episodic] = math.inf
        self._jump_variances = np.zeros((count, count, self.size))
        """By the hypothesis that is entered, the one that is left, and the state."""
        for index, state in enumerate(self.states):
            for episode in state.episodes:
                holds_mode = self.hypotheses.mask(episode.mode) > 0
                self._episode_variances[holds_mode, index] = episode.sigma**2
                self._decay_rates[holds_mode, index] = 1 / episode.memory
                jumps = np.where(holds_mode, 0.0, episode.jump**2)
                self._jump_variances[holds_mode, :, index] = jumps

    def jumps(self, shares: Array) -> Array:
        """Return the variances, (hypotheses, states), gained from episodes that just began.

        `shares[j, i]` is how much of hypothesis j has just come from i. All that came from another
        hypothesis is at an episode's start, so j gains (1 - shares[j, j]) jump^2.
        """
        gained: Array = (shares[:, None] @ self._jump_variances)[:, 0]
        return gained

    def drift(
        self,
        variances: Array,
        weights: Array,
        dt: float,
        rolled: float,
        noises: Mapping[str, float],
    ) -> tuple[Array, Array]:
        """Return how the states drift by themselves in `dt` seconds and `rolled` metres.

        The results `kept` and `gained` are the diagonals of F and Q, each (hypotheses, states):

            x <- kept x + w,    var(w) = gained

        `gained` is the sum of three terms:

            Gauss-Markov errors   sigma^2 (1 - kept^2), with kept = exp(-dt / memory)
            the usual walks       drift^2 rolled + walk^2 dt
            a misfit's walk       misfit^2 dt, under that hypothesis and while the robot rolls

        The walks depend on the present `variances` and the hypotheses' `weights`. A usual walk
        never makes a state more uncertain than its prior. Nor does the mere chance of a misfit
        make it much more so, where nothing observes it.
        """
        walked = self._variances_per_metre * rolled
        for index, walk in self._walks:
            walked[index] += walk(noises) ** 2 * min(dt, _LONGEST_WALK)
        walked = np.maximum(np.minimum(walked, self._prior_variances - variances), 0.0)

        rounded_dt = round(dt, _DT_DIGITS) or max(dt, _SHORTEST_DT)
        wander_times = [memory() for memory in self._wander_times]
        kept, gained = self._cached_gauss_markov(rounded_dt, *wander_times)
        gained = gained + walked  # A new array, since the first belongs to the cache.

        if rolled:
            is_suspected = self.hypotheses.probability(MISFIT, weights) > _MISFIT_SUSPECTED
            may_grow = is_suspected | (variances < self._unsuspected_limits)
            misfit = self._misfit_variances_per_second * min(dt, _LONGEST_MISFIT_WALK)
            gained += np.where(may_grow, misfit, 0.0)
        return kept, gained

    def _gauss_markov(self, dt: float, *wander_times: float) -> tuple[Array, Array]:
        """Return `kept` and `gained` for the episodes and the wanders; a state may have both."""
        kept = np.exp(-dt * self._decay_rates)
        gained = self._episode_variances * (1 - kept * kept)
        for index, wander_time in zip(self.wanders, wander_times, strict=True):
            share = math.exp(-dt / wander_time)
            kept[:, index] *= share
            gained[:, index] += 1 - share * share
        return kept, gained
