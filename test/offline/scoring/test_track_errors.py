"""The scores of a track, against values worked out by hand."""

import math

import numpy as np
import pytest
from scipy.stats import chi2

from kf_localization.messages.records import SECOND
from kf_localization.models.planar import Covariance
from kf_localization.offline.scoring.track import Track, compare, ellipses

COVARIANCE = Covariance(xx=2.0, xy=1.0, x_yaw=0.1, yy=2.0, y_yaw=0.2, yaw=0.5)


def track_of(*poses):
    track = Track()
    for second, pose in enumerate(poses):
        track.append(second * SECOND, pose, COVARIANCE)
    return track


def test_an_ellipse_has_the_covariances_eigenvalues_and_direction():
    limit = chi2.ppf(0.95, 2)
    expected = [math.sqrt(3 * limit), math.sqrt(limit), math.pi / 4]
    assert ellipses(track_of((0, 0, 0)).rows)[0] == pytest.approx(expected)


def test_errors_are_weighed_by_the_whole_covariance():
    errors = compare(track_of((1, 1, 3), (6, -6, 0)), track_of((0, 0, -3), (0, 0, 0)))
    assert errors.error[0] == pytest.approx([1, 1, 6 - 2 * math.pi])
    assert np.array_equal(errors.covariance[0], [[2, 1, 0.1], [1, 2, 0.2], [0.1, 0.2, 0.5]])
    assert errors.nees(2) == pytest.approx([2 / 3, 72])
    assert errors.rmse == pytest.approx(math.sqrt(37))
    assert errors.bloat == pytest.approx(2 / math.sqrt(37))
    assert (errors.coverage, errors.misled) == (0.5, 0.5)
