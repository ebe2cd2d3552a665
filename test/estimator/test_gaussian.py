"""A correction that holds the features, against a Schmidt filter on the joint state."""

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
