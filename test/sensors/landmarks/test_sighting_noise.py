"""The learned size and correlation of a detector's errors, against values worked out by hand."""

import numpy as np
import pytest

from kf_localization.sensors.landmarks.model import Batch, Sighting
from kf_localization.sensors.landmarks.noise import SightingNoise
from support.one_sensor import OneSensor

PAIRINGS = [(Sighting(7, 5.0, 0.0), 7)]
R = np.diag([0.1**2, 0.01**2])


@pytest.fixture(scope='module')
def camera():
    return OneSensor('landmarks')


def learn(noise, snapshot, residual, S=R):
    noise.learn(snapshot, PAIRINGS, Batch(np.array(residual), np.zeros((2, 0)), R, S))


@pytest.mark.parametrize(('S', 'factors'), [(R, (1.6, 0.8)), (4 * R, (1.0, 1 - 1 / 80))])
def test_a_factor_follows_the_nis_as_far_as_the_noise_is_the_sensors(camera, S, factors):
    noise, snapshot = SightingNoise(camera.name, camera.settings), camera.snapshot()
    learn(noise, snapshot, [0.2, 0.0], S)  # It is the fifth sighting of the mean.
    errors = noise.errors(snapshot)
    assert (errors.range_factor, errors.bearing_factor) == pytest.approx(factors)


def test_an_error_that_repeats_widens_the_noise_until_the_viewpoint_changes(camera):
    noise, snapshot = SightingNoise(camera.name, camera.settings), camera.snapshot()
    np.testing.assert_array_equal(noise.widened(snapshot, PAIRINGS, R), R)
    learn(noise, snapshot, [0.1, 0.01])
    learn(noise, snapshot, [0.1, -0.01])
    # From 0.4, they move a sixth of the way to 1 - 0^2 / 2 and to 1 - 2^2 / 2.
    assert snapshot.noises['landmarks.range_repeat'] == pytest.approx(0.5)
    assert snapshot.noises['landmarks.bearing_repeat'] == pytest.approx(1 / 6)
    snapshot.time = 1.0  # A tenth of a new viewpoint.
    share = (0.5 - 0.2) / (1 - 0.2)
    np.testing.assert_allclose(noise.widened(snapshot, PAIRINGS, R), R * [1 + share * 20, 1])
