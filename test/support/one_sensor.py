"""A state that holds just the poses and one sensor's errors, for testing that sensor's maths."""

import numpy as np

from kf_localization.estimator.belief import Belief
from kf_localization.estimator.gaussian import Gaussian
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.offline.replay.simulated import settings_of
from kf_localization.sensors import sensors_of


class OneSensor:
    """A sensor of the scenario `all_sensors`, with some of its settings changed."""

    def __init__(self, name, **changes):
        settings = settings_of('all_sensors', {f'{name}.{k}': v for k, v in changes.items()})
        sensor = sensors_of(settings)[name]
        self.name, self.settings = name, sensor.settings
        self.layout = Layout(settings, True, sensor.states(True), sensor.modes())

    def index(self, state):
        """Return the index of a pose's state, or of one of the sensor's without its name."""
        index = self.layout.index
        return index[state] if state in index else index[f'{self.name}.{state}']

    def belief(self, variances=None, **values):
        """Return the priors' means with these values, and no variances but those given."""
        x = np.array([state.mean for state in self.layout.states], dtype=float)
        P = np.zeros((len(x), len(x)))
        for state, value in values.items():
            x[self.index(state)] = value
        for state, variance in (variances or {}).items():
            P[self.index(state), self.index(state)] = variance
        return Belief.alike(self.layout.hypotheses.usual, Gaussian(x, P))

    def snapshot(self, variances=None, **values):
        return Snapshot(self.layout, self.belief(variances, **values), 0.0)
