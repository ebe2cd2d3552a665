"""Central differences, to hold Jacobians against."""

import numpy as np

from kf_localization.estimator.belief import Belief
from kf_localization.estimator.gaussian import Gaussian


def check(jacobian, function, at, tolerance=1e-6):
    at = np.array(at, dtype=float)
    steps = 1e-6 * np.eye(len(at))
    columns = [np.subtract(function(at + step), function(at - step)) / 2e-6 for step in steps]
    np.testing.assert_allclose(jacobian, np.transpose(columns), atol=tolerance)


def whole_state(belief):
    return np.concatenate((belief.x, belief.features.mean))


def moved_to(belief, x):
    moving = len(belief.x)
    whole = Gaussian(x[:moving], belief.P, belief.features._replace(mean=x[moving:]))
    return Belief.alike(belief.bank.weights, whole)
