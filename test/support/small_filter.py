"""A filter with only the states that a test names, for checking the estimator's equations."""

from functools import cache

import numpy as np

from kf_localization.estimator.belief import Belief
from kf_localization.estimator.gaussian import Gaussian
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.offline.replay.simulated import settings_of


@cache
def _settings(calibrates):
    return settings_of('outdoor', {'calibration.enabled': calibrates})


def layout_of(states=(), modes=(), calibrates=True):
    """Return a layout. If it `calibrates` and has modes, it also has that of a misfit."""
    return Layout(_settings(calibrates), True, states, modes)


def snapshot_of(layout=None, x=(), P=None):
    """Return a snapshot at time zero. The states after `x` are zero, and so is `P` by default."""
    layout = layout or layout_of()
    mean = np.zeros(layout.size)
    mean[: len(x)] = x
    covariance = np.zeros((layout.size, layout.size)) if P is None else np.array(P, dtype=float)
    return Snapshot(layout, Belief.alike(layout.hypotheses.usual, Gaussian(mean, covariance)), 0.0)


def random_covariance(size, seed=0):
    root = np.random.default_rng(seed).normal(size=(size, size))
    return root @ root.T / size + 0.1 * np.eye(size)
