"""The bank's update, against the textbook's equations for one hypothesis at a time."""

import math

import numpy as np
import pytest

from kf_localization.estimator.belief import Belief, Limits
from kf_localization.estimator.gaussian import Features, Gaussian
from kf_localization.filters.mixture import Mixture
from support.small_filter import random_covariance

STATES = 4
WEIGHTS = np.array([0.6, 0.3, 0.1])
FREE = Limits(
    held=(),
    bounds=(np.full(STATES, -np.inf), np.full(STATES, np.inf)),
    hold_features=False,
    invariant=False,
)


def bank():
    means = np.random.default_rng(1).normal(0, 0.3, (len(WEIGHTS), STATES))
    covariances = np.array([random_covariance(STATES, seed) for seed in range(len(WEIGHTS))])
    return Mixture(WEIGHTS, means, covariances)


def measurement(size, states=STATES):
    """Return z, H and R of a linear measurement."""
    random = np.random.default_rng(2)
    return random.normal(size=size), random.normal(size=(size, states)), random_covariance(size)


def density(residual, S):
    exponent = -residual @ np.linalg.inv(S) @ residual / 2
    return math.exp(exponent) / math.sqrt(np.linalg.det(2 * math.pi * S))


def joseph(x, P, z, H, R, held=()):
    K = P @ H.T @ np.linalg.inv(H @ P @ H.T + R)
    K[list(held)] = 0.0
    kept = np.eye(len(x)) - K @ H
    return x + K @ (z - H @ x), kept @ P @ kept.T + K @ R @ K.T


def moments(weights, means, covariances):
    mean = np.average(means, axis=0, weights=weights)
    squares = [P + np.outer(x, x) for x, P in zip(means, covariances, strict=True)]
    return mean, np.average(squares, axis=0, weights=weights) - np.outer(mean, mean)


def updated(belief, z, H, R, gate=None, limits=FREE):
    residual = z - H[:, :STATES] @ belief.x
    weighing = belief.weigh(residual, H, R, gate)
    return weighing, belief.corrected(weighing, residual, H, R, limits)


def test_the_whole_has_the_moments_of_the_mixture():
    belief = Belief(bank())
    mean, covariance = moments(*bank())
    np.testing.assert_allclose(belief.x, mean)
    assert belief.variances == pytest.approx(covariance.diagonal())
    np.testing.assert_allclose(belief.P, covariance)


@pytest.mark.parametrize('held', [(), (1, 3)])
@pytest.mark.parametrize('size', [1, 2, 3])
def test_each_hypothesis_is_a_kalman_filter_weighed_by_its_likelihood(size, held):
    z, H, R = measurement(size)
    weighing, after = updated(Belief(bank()), z, H, R, limits=FREE._replace(held=held))
    posterior = []
    for index, (weight, x, P) in enumerate(zip(*bank(), strict=True)):
        mean, covariance = joseph(x, P, z, H, R, held)
        np.testing.assert_allclose(after.bank.means[index], mean)
        np.testing.assert_allclose(after.bank.covariances[index], covariance)
        posterior.append(weight * density(z - H @ x, H @ P @ H.T + R))
    assert after.bank.weights == pytest.approx(np.array(posterior) / sum(posterior))
    assert weighing.inlier_probability == pytest.approx(1)


@pytest.mark.parametrize(
    ('sigmas', 'odds'),
    [(0, math.exp(4.5)), (3, 1.0), (6, math.exp(4.5 - 18) * 36 / 9)],
)
def test_the_odds_of_an_inlier_are_even_at_the_gate(sigmas, odds):
    belief = Belief.alike(np.ones(1), Gaussian(np.zeros(1), np.array([[3.0]])))
    weighing = belief.weigh(np.array([2.0 * sigmas]), np.eye(1), np.eye(1), gate=3.0)
    assert weighing.inlier_probability == pytest.approx(odds / (1 + odds))


def test_a_doubtful_measurement_gives_the_moments_of_fusing_it_or_not():
    z, H, R = measurement(2)
    weighing, after = updated(Belief(bank()), z, H, R, gate=1.0)
    for index, (_, x, P) in enumerate(zip(*bank(), strict=True)):
        chance = weighing.inlier_probabilities[index]
        assert 0.1 < chance < 0.9
        fused_x, fused_P = joseph(x, P, z, H, R)
        mean, covariance = moments([chance, 1 - chance], [fused_x, x], [fused_P, P])
        np.testing.assert_allclose(after.bank.means[index], mean)
        np.testing.assert_allclose(after.bank.covariances[index], covariance)


def test_a_gross_outlier_changes_nothing():
    z, H, R = measurement(2)
    _, after = updated(Belief(bank()), z + 1e3, H, R, gate=3.0)
    for found, expected in zip(after.bank, bank(), strict=True):
        np.testing.assert_allclose(found, expected)


def test_an_update_stops_at_the_bounds():
    limits = FREE._replace(bounds=(np.full(STATES, -2.0), np.full(STATES, 2.0)))
    z = np.array([50.0, -50.0, 50.0, -50.0])
    _, after = updated(Belief(bank()), z, np.eye(STATES), 1e-3 * np.eye(STATES), limits=limits)
    assert (after.bank.means == [2, -2, 2, -2]).all()


def test_features_are_updated_as_part_of_one_joint_state():
    P = random_covariance(STATES + 2)
    moving, mapped = slice(STATES), slice(STATES, None)
    features = Features({7: 0}, np.zeros(2), P[moving, mapped], P[mapped, mapped])
    belief = Belief.alike(WEIGHTS, Gaussian(np.zeros(STATES), P[moving, moving], features))
    z, H, R = measurement(2, STATES + 2)
    weighing, after = updated(belief, z, H, R)
    mean, covariance = joseph(np.zeros(STATES + 2), P, z, H, R)
    np.testing.assert_allclose(weighing.S[0], H @ P @ H.T + R)
    np.testing.assert_allclose(np.r_[after.x, after.features.mean], mean)
    np.testing.assert_allclose(after.P, covariance[moving, moving])
    np.testing.assert_allclose(after.features.cross, covariance[moving, mapped])
    np.testing.assert_allclose(after.features.covariance, covariance[mapped, mapped])


def test_switching_modes_keeps_the_moments_of_the_whole():
    transition = np.array([[0.8, 0.1, 0.1], [0.5, 0.5, 0.0], [0.2, 0.2, 0.6]])
    before = Belief(bank())
    after, shares = before.switched(transition)
    assert after.bank.weights == pytest.approx([0.65, 0.23, 0.12])
    assert shares[2] == pytest.approx([0.5, 0.0, 0.5])
    np.testing.assert_allclose(after.x, before.x)
    np.testing.assert_allclose(after.P, before.P)
