"""The modes and the states that a position sensor adds to the filter.

The *wander* w is the slow part of a fix's error, along the map's x and y, in m. It is a
first-order Gauss-Markov process with the correlation time tau = `wander_time`:

    w(t + dt) = k w(t) + noise,     k = exp(-dt / tau),     var(noise) = (1 - k^2) sigma^2

The *slide* is a rate at which the wander moves, in m/s. It is zero while all is well. In the
sensor's modes both get further noise, since a reflected signal drags the fixes away steadily.

The states are declared with sigma = 1. `wander.py` scales them to the error that each fix states.
"""

from typing import NamedTuple

from kf_localization.estimator.hypotheses import Mode
from kf_localization.estimator.layout import Episode, Layout, State, wander_states
from kf_localization.estimator.trail import offset_state
from kf_localization.parameters.schema import Sense, Settings
from kf_localization.sensors.position.settings import PositionSettings


class PositionModes(NamedTuple):
    """Episodes in which the error is well beyond the stated one, as near walls and under trees."""

    degraded: Mode
    bad: Mode


def modes_of(name: str) -> PositionModes:
    """Return a sensor's modes. One begins every ten minutes, and the other every three hours."""
    return PositionModes(
        degraded=Mode(
            name, 'degraded', onset=1 / 600, duration=30.0, meaning='worse than it states'
        ),
        bad=Mode(name, 'bad', onset=1e-4, duration=20.0, meaning='far worse than it states'),
    )


def declare_states(name: str, settings: PositionSettings, all_settings: Settings) -> list[State]:
    """Return a sensor's states. One whose `senses` include the yaw gets a wander of that too."""
    modes = modes_of(name)
    # Sizes are in sigmas of the usual wander, and for the slide in such sigmas per second.
    wander_episodes = (
        Episode(modes.degraded, sigma=3.0, memory=100.0, jump=0.5),
        Episode(modes.bad, sigma=12.0, memory=60.0, jump=2.0),
    )
    slide_episodes = (
        Episode(modes.degraded, sigma=0.3, memory=5.0, jump=0.3),
        Episode(modes.bad, sigma=1.5, memory=5.0, jump=1.5),
    )

    def wander_time() -> float:
        return settings.wander_time  # The parameter may change while the node runs.

    states = [
        state._replace(episodes=wander_episodes)
        for state in wander_states(name, 'xy', wander_time)
    ]
    states += [
        State(f'{name}.slide_{axis}', episodes=slide_episodes, rate_of=f'{name}.wander_{axis}')
        for axis in 'xy'
    ]
    states.append(offset_state(name, all_settings))
    if Sense.YAW in settings.senses:
        states += wander_states(name, ['yaw'], wander_time)
    return states


class PositionStates(NamedTuple):
    """The indices of one sensor's states. Each y directly follows its x."""

    wander_x: int
    wander_y: int
    slide_x: int
    slide_y: int
    time_offset: int
    wander_yaw: int | None
    """None for a sensor whose `senses` do not include the yaw."""

    @classmethod
    def of(cls, name: str, layout: Layout) -> 'PositionStates':
        """Look up the states that `declare_states` has given the sensor."""
        return cls(
            wander_x=layout.index[f'{name}.wander_x'],
            wander_y=layout.index[f'{name}.wander_y'],
            slide_x=layout.index[f'{name}.slide_x'],
            slide_y=layout.index[f'{name}.slide_y'],
            time_offset=layout.index[f'{name}.time_offset'],
            wander_yaw=layout.index.get(f'{name}.wander_yaw'),
        )
