"""A snapshot with only the pose and the sensors' states, for direct tests of their models."""

import numpy as np

from kf_localization.estimator.belief import Belief
from kf_localization.estimator.gaussian import Gaussian
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.pipeline.configuration import build_settings
from kf_localization.sensors import sensors_of
from kf_localization.site import placement


def snapshot_with(parameters, means=None, variances=None):
    """Return a snapshot whose states are as given by name, and else at their prior, and exact."""
    settings = build_settings({'drive.type': 'odometry', **parameters})
    sensors = sensors_of(settings).values()
    states = [state for sensor in sensors for state in sensor.states(anchored=True)]
    modes = [mode for sensor in sensors for mode in sensor.modes()]
    layout = Layout(settings, True, [*states, *placement.STATES], modes)
    x = np.array([state.mean for state in layout.states])
    for name, mean in (means or {}).items():
        x[layout.index[name]] = mean
    P = np.diag(row_of(layout, variances or {}))
    return Snapshot(layout, Belief.alike(layout.hypotheses.usual, Gaussian(x, P)), 0.0)


def row_of(layout, values):
    """Return a vector over the states, which is zero but for those that are named."""
    row = np.zeros(layout.size)
    for name, value in values.items():
        row[layout.index[name]] = value
    return row
