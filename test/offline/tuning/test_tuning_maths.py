"""The equations of tuning, against values worked out by hand."""

import math

import numpy as np
import pytest
from scipy.stats import chi2

from kf_localization.estimator.calibration import Constant
from kf_localization.offline.scoring.track import Errors
from kf_localization.offline.tuning.ellipse_size import _factor
from kf_localization.offline.tuning.hindsight import _pooled
from kf_localization.offline.tuning.trial import Tally
from kf_localization.offline.tuning.truth_fit import _since, _stretch_starts


def test_an_outlier_costs_only_logarithmically():
    tally = Tally()
    tally.add(nis=4.0, log_det=1.0, size=2)
    assert (tally.cost, tally.nis) == (2.5, 2.0)
    tally.add(nis=12 * math.e, log_det=0.0, size=1)
    assert (tally.cost, tally.nis) == pytest.approx((2.5 + 9, 2.0 + 25))


def test_bags_that_disagree_widen_the_sigma():
    pooled = _pooled([Constant(0.0, 1.0, 0.1), Constant(5.0, 2.0, 0.1), Constant(9.0, 0.0, 0.1)])
    assert pooled == pytest.approx((1.0, 2.0, 0.1))


@pytest.mark.parametrize(
    ('needed', 'seconds', 'factor'), [(2.0, 60, 2.5), (0.1, 60, None), (0.1, 3600, 0.5)]
)
def test_an_ellipse_is_widened_at_once_but_narrowed_only_by_a_long_drive(needed, seconds, factor):
    error = [needed * math.sqrt(chi2.ppf(0.95, 2)), 0.0, 0.0]
    errors = Errors(np.array([0.0, seconds]), np.array([error] * 2), np.array([np.eye(3)] * 2))
    assert _factor([errors]) == pytest.approx(factor)


def test_stretches_count_from_the_first_true_pose():
    true_yaws = np.array([math.nan, 0, 0, 0, 0, 0])
    assert _stretch_starts(np.arange(6.0), true_yaws, 2.0).tolist() == [1, 1, 1, 3, 3, 5]


def test_a_pose_is_seen_from_the_start_of_its_stretch():
    moved, turned = _since(np.array([0, 0]), np.array([1, 1 + 2j]), np.array([math.pi / 2, 2.0]))
    assert moved == pytest.approx([0, 2])
    assert turned == pytest.approx([0, 2 - math.pi / 2])
