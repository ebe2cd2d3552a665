"""Corrections of a Gaussian with features, against the same on the joint state."""

import numpy as np
import pytest

from kf_localization.estimator.gaussian import Features, Gaussian

MOVING, MAPPED = 6, 4


@pytest.mark.parametrize('invariant', [False, True])
def test_held_features_keep_their_true_covariance_with_the_rest(invariant):
    random = np.random.default_rng(1)
    root, x = random.normal(size=(10, 10)), random.normal(size=10)
    P, R = root @ root.T, np.diag([0.3, 0.5])
    H = np.hstack((random.normal(size=(2, MOVING)), np.zeros((2, MAPPED))))
    # The invariant form differs only by terms in the size of the correction.
    residual = np.zeros(2) if invariant else np.array([0.4, -0.2])
    K = P @ H.T @ np.linalg.inv(H @ P @ H.T + R)
    K[MOVING:] = 0.0
    kept = np.eye(10) - K @ H
    joint = kept @ P @ kept.T + K @ R @ K.T

    features = Features({7: 0, 9: 2}, x[MOVING:], P[:MOVING, MOVING:], P[MOVING:, MOVING:])
    after = Gaussian(x[:MOVING], P[:MOVING, :MOVING], features).corrected(
        residual,
        H[:, :MOVING],
        R,
        held=(),
        bounds=(np.full(MOVING, -np.inf), np.full(MOVING, np.inf)),
        hold_features=True,
        invariant=invariant,
    )
    np.testing.assert_allclose(np.r_[after.x, after.features.mean], x + K @ residual)
    np.testing.assert_allclose(after.P, joint[:MOVING, :MOVING])
    np.testing.assert_allclose(after.features.cross, joint[:MOVING, MOVING:])
    np.testing.assert_allclose(after.features.covariance, joint[MOVING:, MOVING:])


def test_an_invariant_correction_turns_the_robot_and_the_map_as_one():
    # All that is unknown is a turn of everything about the origin, which moves (x, y) by (-y, x).
    x, landmark = np.array([2.0, 0.0, 0.0]), np.array([0.0, 3.0])
    direction = np.array([0.0, 2.0, 1.0, -3.0, 0.0])
    P = np.outer(direction, direction)
    features = Features({7: 0}, landmark, P[:3, 3:], P[3:, 3:])
    after = Gaussian(x, P[:3, :3], features).corrected(
        np.array([np.pi]),
        np.array([[0.0, 0.0, 1.0]]),
        np.eye(1),
        held=(),
        bounds=(np.full(3, -np.inf), np.full(3, np.inf)),
        hold_features=False,
        invariant=True,
    )
    # The gain is one half, so that is a quarter turn. What stays unknown is again such a turn.
    np.testing.assert_allclose(after.x, [0, 2, np.pi / 2], atol=1e-12)
    np.testing.assert_allclose(after.features.mean, [-3, 0], atol=1e-12)
    direction = np.array([-2.0, 0.0, 1.0, 0.0, -3.0])
    P = np.outer(direction, direction) / 2
    np.testing.assert_allclose(after.P, P[:3, :3], atol=1e-12)
    np.testing.assert_allclose(after.features.cross, P[:3, 3:], atol=1e-12)
    np.testing.assert_allclose(after.features.covariance, P[3:, 3:], atol=1e-12)
