"""Which states the filter has, with their priors, their bounds and how they drift."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from kf_localization.filters.core import Array
from kf_localization.parameters.schema import Sense, Settings

LOCAL = (3, 4, 5)
"""The pose in `odom`, after that in the map. It is never corrected; it is for its covariance."""
FIRST_FREE = 6
_LONGEST_WALK = 1e3
"""A random walk is followed over a gap for no longer than this, s."""

Gradient = dict[int, float]
"""A sparse row of a Jacobian, by state index."""


class State(NamedTuple):
    """One element of the state. A sigma of zero holds it constant; bounds make it calibration."""

    name: str
    mean: float = 0.0
    sigma: float = 0.0
    low: float = -math.inf
    high: float = math.inf
    drift: float = 0.0
    """Random walk with the distance rolled, per sqrt(m)."""
    walk: Callable[[], float] | None = None
    """Random walk with time, per sqrt(s). This is a function so that it can be changed live."""
    memory: Callable[[], float] | None = None
    """For a first-order Gauss-Markov error: its correlation time, s."""
    restart_share: float = 1e-3
    """Of its prior variance, what it regains between runs, as loads and tyres change."""


def calibration_state(
    name: str, learned: bool, mean: float, sigma: float, reach: float, drift: float = 0.0
) -> State:
    """Return a state that is learned, or else held, within `reach` of its mean."""
    return State(name, mean, sigma if learned else 0.0, mean - reach, mean + reach, drift)


def slow_errors(name: str, axes: Iterable[str], memory: Callable[[], float]) -> list[State]:
    """Return unit-variance Gauss-Markov states, which a measurement model scales."""
    return [State(f'{name}.wander_{axis}', sigma=1.0, memory=memory) for axis in axes]


def is_anchored(settings: Settings, surveyed: bool) -> bool:
    """Tell whether anything but the start pose fixes the map frame."""
    return surveyed or settings.senses(Sense.POSITION)


class Layout:
    """The moving states: both poses, then those that the drive and the sensors ask for."""

    def __init__(self, settings: Settings, anchored: bool, states: Iterable[State]) -> None:
        self.settings, self.anchored = settings, anchored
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
        self.identity = np.eye(self.size)
        self.low = np.array([state.low for state in self.states])
        self.high = np.array([state.high for state in self.states])
        self._drifting = [
            (index, state.drift**2, state.walk, state.sigma**2)
            for index, state in numbered
            if state.sigma and (state.drift or state.walk)
        ]

    def add_drift(
        self, variances: Sequence[float], x: Array, F: Array, Q: Array, dt: float, rolled: float
    ) -> None:
        """Let the slow states move in a prediction. None grows more uncertain than its prior."""
        for index, per_metre, walk, prior in self._drifting:
            if variances[index] < prior:
                with_time = walk() ** 2 * min(dt, _LONGEST_WALK) if walk else 0.0
                Q[index, index] = per_metre * rolled + with_time
        for index, memory in self.slow_errors:
            kept = math.exp(-dt / memory())
            x[index], F[index, index], Q[index, index] = x[index] * kept, kept, 1 - kept * kept
