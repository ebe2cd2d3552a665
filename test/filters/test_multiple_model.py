"""The interacting multiple model filter."""

import numpy as np
import pytest
from scipy.stats import norm

from kf_localization.filters import ExtendedKalmanFilter, InteractingMultipleModel, KalmanFilter

STICKY = [[0.97, 0.03], [0.1, 0.9]]


def level(x=0.0, P=1.0, Q=0.01):
    return KalmanFilter(x, P, F=1, Q=Q, H=1, R=0.25)


def test_one_cycle_against_the_equations_written_out():
    x, P, Q, prior = np.array([0.0, 2.0]), np.array([1.0, 3.0]), np.array([0.01, 4.0]), [0.8, 0.2]
    bank = InteractingMultipleModel(
        [level(*each) for each in zip(x, P, Q, strict=True)], STICKY, prior
    )
    bank.predict()
    bank.update(1.5)

    joint = np.array(STICKY) * np.array(prior)[:, None]
    came_from = joint / joint.sum(axis=0)
    mixed = x @ came_from
    spread = ((P[:, None] + (x[:, None] - mixed) ** 2) * came_from).sum(axis=0) + Q
    weights = joint.sum(axis=0) * norm.pdf(1.5, mixed, np.sqrt(spread + 0.25))
    weights /= weights.sum()
    gains = spread / (spread + 0.25)
    means = mixed + gains * (1.5 - mixed)
    mean = weights @ means
    assert bank.probabilities == pytest.approx(weights)
    assert bank.x[0] == pytest.approx(mean)
    assert bank.P[0, 0] == pytest.approx(weights @ ((1 - gains) * spread + (means - mean) ** 2))


def test_on_a_system_that_switches_it_is_consistent_and_beats_either_filter():
    random, noises = np.random.default_rng(0), (0.001, 4.0)
    bank = InteractingMultipleModel([level(Q=Q) for Q in noises], STICKY)
    filters, errors, nees, mode, truth = [bank, *(level(Q=Q) for Q in noises)], [], [], 0, 0.0
    for _ in range(1500):
        mode = random.choice(2, p=STICKY[mode])
        truth += random.normal(0, noises[mode] ** 0.5)
        z = random.normal(truth, 0.5)
        for each in filters:
            each.predict()
            each.update(z)
        errors.append([(each.x[0] - truth) ** 2 for each in filters])
        nees.append(errors[-1][0] / bank.P[0, 0])
    ours, *others = np.mean(errors, axis=0)
    assert ours < 0.75 * min(others) and 0.8 < np.mean(nees) < 1.25


def test_each_filter_can_get_its_own_arguments():
    bank = InteractingMultipleModel([ExtendedKalmanFilter([0], 0.01) for _ in range(2)], np.eye(2))
    bank.predict(F=1, Q=0.01, each=[{'f': lambda x: x}, {'f': lambda x: x + 1}])
    bank.update(1.0, h=lambda x: x, H=1, R=0.01)
    assert bank.probabilities[1] > 0.999 and bank.x[0] == pytest.approx(1, abs=1e-3)


def test_a_measurement_that_no_mode_expects_leaves_finite_weights():
    bank = InteractingMultipleModel([level(), level(P=2)], STICKY)
    bank.update(1e6)
    assert bank.probabilities.tolist() == [0, 1]


def test_a_mode_that_is_impossible_stays_so():
    bank = InteractingMultipleModel([level(), level(P=1e4)], np.eye(2), [1, 0])
    bank.update(100.0)
    assert bank.probabilities.tolist() == [1, 0]


@pytest.mark.parametrize(
    ('arguments', 'word'),
    [
        (([level()] * 2, STICKY), 'separate'),
        (([level(), KalmanFilter([0, 0], np.eye(2))], STICKY), 'one size'),
        (([level(), level()], [[0.5, 0.4], [0, 1]]), 'transition'),
        (([level(), level()], STICKY, [1.5, -0.5]), 'probabilities'),
    ],
)
def test_bad_arguments_are_named(arguments, word):
    with pytest.raises(ValueError, match=word):
        InteractingMultipleModel(*arguments)
