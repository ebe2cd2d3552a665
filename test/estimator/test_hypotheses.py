"""The Markov chain of the modes, against its closed forms."""

import math

import numpy as np
import pytest

from kf_localization.estimator.hypotheses import Hypotheses, Mode

SLIP = Mode('wheels', 'slip', onset=0.1, duration=2.0)
DRIFT = Mode('gyro', 'drift', onset=0.05, duration=10.0)


def test_a_new_mode_displaces_the_one_before():
    # What enters a mode, onset (1 - w), equals what leaves it, w (1 / duration + other onset).
    slip, drift = 0.1 / (0.15 + 0.5), 0.05 / (0.15 + 0.1)
    assert Hypotheses([SLIP, DRIFT]).usual == pytest.approx([1 - slip - drift, slip, drift])


@pytest.mark.parametrize(('dt', 'tolerance'), [(0.01, 2e-5), (0.3, 0.015), (3, 0.03), (500, 1e-9)])
def test_the_transition_is_near_the_exponential_of_two_states(dt, tolerance):
    mixed = 1 - math.exp(-(0.1 + 0.5) * dt)
    begins, ends = mixed / 6, mixed * 5 / 6
    expected = [[1 - begins, begins], [ends, 1 - ends]]
    np.testing.assert_allclose(Hypotheses([SLIP]).transition(dt), expected, atol=tolerance)


@pytest.mark.parametrize('dt', [0.0, 0.3, 7.0, 1e4])
def test_a_transition_holds_chances_and_keeps_the_usual_weights(dt):
    hypotheses = Hypotheses([SLIP, DRIFT])
    transition = hypotheses.transition(dt)
    assert transition.min() >= 0 and transition.sum(axis=1) == pytest.approx(1)
    assert hypotheses.usual @ transition == pytest.approx(hypotheses.usual)


def test_a_mode_that_the_robot_lacks_has_no_hypothesis():
    hypotheses, weights = Hypotheses([SLIP]), np.array([0.7, 0.3])
    assert hypotheses.probability(SLIP, weights) == 0.3
    assert hypotheses.probability(DRIFT, weights) == 0
    assert hypotheses.mask(SLIP).tolist() == [0, 1] and hypotheses.mask(DRIFT).tolist() == [0, 0]


def test_a_capped_mode_gives_its_weight_to_the_others_in_proportion():
    hypotheses, weights = Hypotheses([SLIP, DRIFT]), np.array([0.3, 0.6, 0.1])
    assert hypotheses.capped(SLIP, weights, 0.2) == pytest.approx([0.6, 0.2, 0.2])
    assert hypotheses.capped(DRIFT, weights, 0.2) == pytest.approx(weights)
