"""The fit of a pose to matched points, against closed forms."""

import cmath
import math

import numpy as np
import pytest

from kf_localization.models.alignment import align, consensus

SQUARE = np.array([1, 1j, -1, -1j])
POSITION = 40 - 7j


def placed(points, yaw):
    return POSITION + cmath.rect(1, yaw) * points


@pytest.mark.parametrize('yaw', [0.0, 1.0, -3.0])
def test_independent_errors_give_the_variances_of_least_squares(yaw):
    fit = align(2 * SQUARE, placed(2 * SQUARE, yaw), 0.01 * np.eye(4))
    assert fit.pose == pytest.approx((40, -7, yaw))
    assert fit.position_variance == pytest.approx(0.01 / 4)
    assert fit.yaw_sigma == pytest.approx(0.1 / math.sqrt(4 * 2**2))


def test_a_shared_error_widens_the_position_and_not_the_heading():
    fit = align(SQUARE, placed(SQUARE, 1.0), 0.01 * np.eye(4) + 9.0)
    assert fit.position_variance == pytest.approx(9 + 0.01 / 4)
    assert fit.yaw_sigma == pytest.approx(0.05)


def test_the_headings_error_reaches_a_robot_that_is_far_from_the_points():
    fit = align(SQUARE + 10, placed(SQUARE + 10, 1.0), 1e-4 * np.eye(4))
    assert fit.pose == pytest.approx((40, -7, 1), abs=1e-3)
    assert fit.position_variance == pytest.approx(1e-4 / 4 + (10 * 0.005) ** 2, rel=1e-3)


def test_one_point_puts_the_robot_anywhere_on_a_circle_about_its_weighted_mean():
    fit = align(np.array([2j, 2j]), np.array([0j, 4 + 0j]), np.diag([1.0, 3.0]))
    assert fit.pose[:2] == pytest.approx((1, 0)) and fit.yaw_sigma == math.inf
    assert fit.position_variance == pytest.approx(0.75 + 2**2)


@pytest.mark.parametrize('concentration', [0.2, 1.0, 1.9, 2.1, 5.0, 50.0])
def test_the_position_is_near_the_mean_over_the_headings_posterior(concentration):
    errors = np.linspace(-math.pi, math.pi, 1000, endpoint=False)
    mean_cosine = np.average(np.cos(errors), weights=np.exp(concentration * np.cos(errors)))
    x, y, _ = align(SQUARE - 1, SQUARE, 4 / concentration * np.eye(4)).pose
    assert (x, y) == pytest.approx((mean_cosine, 0), abs=0.08)


@pytest.mark.parametrize('scale', [0.1, 10.0])
def test_points_at_another_scale_give_no_heading(scale):
    assert align(SQUARE, scale * SQUARE, 0.01 * np.eye(4)).yaw_sigma == math.inf


@pytest.mark.parametrize('outliers', [[], [0, 3], [7], [5, 6, 7]])
def test_the_consensus_leaves_out_outliers_even_if_they_are_the_newest(outliers):
    path = np.arange(8) + 0.2j * np.arange(8) ** 2
    in_map = placed(path, 2.0)
    in_map[outliers] += [(20 + 9 * number) * 1j**number for number in range(len(outliers))]
    assert np.flatnonzero(~consensus(path, in_map, np.full(8, 0.01))).tolist() == outliers


@pytest.mark.parametrize(('error', 'agrees'), [(0.48, True), (0.51, False)])
def test_two_matches_agree_within_the_sigmas_of_their_difference(error, agrees):
    # 3.5 sqrt(0.01 + 0.01) is 0.495.
    found = consensus(np.array([0j, 5]), np.array([0j, 5 + error]), np.full(2, 0.01))
    assert found.all() == agrees
