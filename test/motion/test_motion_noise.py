"""The process noise against values worked out by hand."""

import numpy as np
import pytest

from kf_localization.drives.kinematics import two_sides
from kf_localization.drives.settings import DriveSettings
from kf_localization.models.planar import TwistCovariance, full_matrix
from kf_localization.motion.model import LOOSE_GROUND, WHEELS_WRONG
from kf_localization.motion.noise import MotionNoise, missed_distance_variance, scrub_sigma
from kf_localization.motion.wheel_log import WheelLog

SETTINGS = DriveSettings(wheel_noise=0.1)
PER_METRE = 0.005
USUAL = TwistCovariance(
    forward=0.01, forward_left=0.001, forward_turn=0.002, left=0.004, left_turn=0.003, turn=0.05
)
TWO_METRES = WheelLog(two_sides(0.5), SETTINGS, 0.0).standing._replace(noise=USUAL, rolled=2.0)


@pytest.fixture
def noise(prior_snapshot):
    return MotionNoise(SETTINGS, prior_snapshot.layout.hypotheses)


def test_the_configured_noise_is_where_the_learning_starts(noise, prior_snapshot):
    assert noise.as_learned(prior_snapshot, TWO_METRES, has_gyro=True) == USUAL


@pytest.mark.parametrize(('has_gyro', 'turn_factor'), [(True, 1), (False, 3)])
def test_a_learned_level_adds_to_both_axes(noise, prior_snapshot, has_gyro, turn_factor):
    noise.level.set(prior_snapshot, 9.0)
    excess = 8 * PER_METRE * 2
    expected = USUAL._replace(forward=0.01 + excess, left=0.004 + excess, turn=0.05 * turn_factor)
    assert noise.as_learned(prior_snapshot, TWO_METRES, has_gyro) == pytest.approx(expected)


def test_a_lower_turn_level_lowers_the_cross_terms_too(noise, prior_snapshot):
    noise.turn_level.set(prior_snapshot, 0.25)
    expected = USUAL._replace(forward_turn=0.0005, left_turn=0.00075, turn=0.0125)
    assert noise.as_learned(prior_snapshot, TWO_METRES, True) == pytest.approx(expected)


@pytest.mark.parametrize(
    ('gyro_led', 'parked', 'loose_turn', 'wrong'),
    [
        (False, False, 11 * 0.05, (0.01125, 0.01125, 0.01125)),
        (True, False, 0.002**2 * 3 * 2, (0.01125, 0.01125, 0.0001125)),
        (True, True, 0.002**2 * 3 * 2, (0, 0, 0)),
    ],
)
def test_each_mode_adds_only_to_its_own_hypothesis(
    noise, prior_snapshot, gyro_led, parked, loose_turn, wrong
):
    hypotheses = prior_snapshot.layout.hypotheses
    found = noise.under_each_hypothesis(
        USUAL, level=3.0, rolled=2.0, dt=1.0, gyro_led=gyro_led, parked=parked
    )
    loose = 11 * 3 * PER_METRE * 2
    expected = np.array([full_matrix(USUAL)] * hypotheses.count)
    expected[hypotheses.mask(LOOSE_GROUND).argmax()] += np.diag((loose, loose, loose_turn))
    expected[hypotheses.mask(WHEELS_WRONG).argmax()] += np.diag(wrong)
    np.testing.assert_allclose(found, expected)


def test_wrong_wheels_may_miss_more_while_they_stand():
    assert missed_distance_variance(rolled=0.0, dt=0.2) == pytest.approx(0.5**2 * 0.5 * 0.2)
    assert missed_distance_variance(rolled=0.1, dt=0.2) == pytest.approx(0.15**2 * 0.5 * 0.2)


def test_a_noisy_turn_raises_the_distances_level(noise, prior_snapshot):
    noise.turn_level.set(prior_snapshot, 10.0)
    noise.learn(prior_snapshot, 1.0)
    assert noise.level.get(prior_snapshot) == 5


def test_only_a_track_that_tyres_cannot_explain_scrubs():
    motion = {'lever': 0.5, 'forward': -0.1, 'turn': -0.2, 'dt': 0.1}
    assert scrub_sigma(1.05, **motion) == 0
    assert scrub_sigma(2.2, **motion) == pytest.approx(0.8 * 0.5 * 0.2 * (0.25 + 1))
