"""The rigid fit of fixes to the places that the map's own sensor gives."""

import cmath
import math

import numpy as np
import pytest

from kf_localization.sensors.position.map_tie import Pair, fit_pairs

MAP_YAW = 0.7
MAP_ORIGIN = 12 - 30j
VARIANCE = 0.01


def pairs_along_a_line(count=11):
    """Return exact pairs a metre and a second apart, ending at 5 + 3j on Earth."""
    on_earth = [5 + 3j - back for back in reversed(range(count))]
    return [
        Pair(time, point, (point - MAP_ORIGIN) * cmath.rect(1, -MAP_YAW), VARIANCE)
        for time, point in enumerate(on_earth)
    ]


def test_independent_pairs_give_the_errors_of_a_line_fit():
    pairs = pairs_along_a_line()
    fit = fit_pairs(pairs, wander_time=1e-3)
    assert complex(*fit.pose[:2]) == pytest.approx(pairs[-1].in_map, abs=1e-3)
    assert fit.pose[2] == pytest.approx(-MAP_YAW)
    # Each pair errs by twice the variance, and the squared distances from the centre add to 110.
    yaw_variance = 2 * VARIANCE / 110
    assert fit.yaw_sigma == pytest.approx(math.sqrt(yaw_variance))
    # The newest is 5 m from the centre. Both `align` and `fit_pairs` allow for its swing.
    assert fit.position_variance == pytest.approx(2 * VARIANCE / 11 + 50 * yaw_variance, rel=1e-3)


def test_a_wander_that_all_pairs_share_moves_the_fit_but_does_not_turn_it():
    fit = fit_pairs(pairs_along_a_line(), wander_time=1e9)
    yaw_variance = VARIANCE / 110
    assert fit.yaw_sigma == pytest.approx(math.sqrt(yaw_variance))
    expected = VARIANCE + VARIANCE / 11 + 50 * yaw_variance
    assert fit.position_variance == pytest.approx(expected, rel=1e-3)


def with_outliers(pairs, indices):
    offsets = np.zeros(len(pairs), complex)
    offsets[indices] = [5j * (1 + count) for count in range(len(indices))]
    return [
        pair._replace(on_earth=pair.on_earth + offset)
        for pair, offset in zip(pairs, offsets, strict=True)
    ]


def test_a_few_outliers_are_left_out():
    fit = fit_pairs(with_outliers(pairs_along_a_line(), [2, 6]), wander_time=60.0)
    assert fit.pose[2] == pytest.approx(-MAP_YAW)


@pytest.mark.parametrize(
    'pairs',
    [
        pytest.param(pairs_along_a_line(5), id='too few'),
        pytest.param(with_outliers(pairs_along_a_line(), [1, 4, 7]), id='too many outliers'),
        pytest.param(with_outliers(pairs_along_a_line(), [10]), id='the newest is an outlier'),
    ],
)
def test_pairs_that_give_no_fit(pairs):
    assert fit_pairs(pairs, wander_time=60.0) is None
