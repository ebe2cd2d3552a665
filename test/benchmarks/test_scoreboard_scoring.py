"""The scoreboard's maths, against values that were worked out by hand."""

import math

import numpy as np
import pytest

from benchmarks.scoreboard.arrays import table_of
from benchmarks.scoreboard.kfloc import read_trajectory
from benchmarks.scoreboard.scoring import (
    Score,
    UnscorableError,
    compare,
    score_axis,
    score_heading,
    score_run,
)
from benchmarks.scoreboard.totals import line_of, summary_of, totals_of
from benchmarks.scoreboard.verdict import Verdict, without_outages

AT_ORIGIN = {'x': 0, 'y': 0, 'yaw': 0}
UNIT_COVARIANCE = {'var_x': 1, 'cov_xy': 0, 'var_y': 1, 'var_yaw': 1}


def estimate(stamp, **columns):
    return table_of(stamp=stamp, **{**AT_ORIGIN, **UNIT_COVARIANCE, **columns})


def truth(stamp, **columns):
    return table_of(stamp=stamp, **{**AT_ORIGIN, **columns})


def score_of(errors, sigma=1.0):
    errors = np.array(errors, float)
    variances = np.full(len(errors), 2 * sigma**2)
    return Score(np.arange(len(errors)), errors, (errors / sigma) ** 2, variances)


def test_the_mahalanobis_distance_follows_a_tilted_ellipse():
    # The inverse of [[2, 1], [1, 3]] is [[3, -1], [-1, 2]] / 5.
    tilted = estimate([0, 1], x=[1, 1], y=[2, -2], var_x=2, cov_xy=1, var_y=3)
    score = compare(tilted, truth([0, 1]), begin=0)
    assert score.errors == pytest.approx([math.sqrt(5)] * 2)
    assert score.squared_mahalanobis == pytest.approx([7 / 5, 15 / 5])


def test_the_truths_own_error_widens_the_ellipse_but_not_the_stated_error():
    score = compare(estimate([0], x=3, y=4), truth([0]), begin=0, truth_sigma=2)
    assert score.squared_mahalanobis == pytest.approx([25 / 5])
    assert score.stated == pytest.approx(math.sqrt(2))


def test_an_antenna_is_placed_by_a_yaw_that_is_interpolated_the_short_way_round():
    turning = estimate([10, 12], x=[0, 4], yaw=[math.pi - 0.1, 0.1 - math.pi])
    # Halfway, base_link is at (2, 0) and faces west, so its point (1, 0.5) is at (1, -0.5).
    score = compare(turning, truth([11], x=1, y=-0.5), begin=10, lever=1 + 0.5j)
    assert score.errors == pytest.approx([0], abs=1e-12) and score.times == [1]


def test_the_figures_of_a_score():
    # The 95 % ellipse lies at 2.448 sigma.
    score = score_of([2.44, 2.45, 5.0, 5.1])
    rmse = math.sqrt((5.9536 + 6.0025 + 25 + 26.01) / 4)
    assert (score.coverage, score.misled, score.worst) == (0.25, 0.25, 5.1)
    assert score.rmse == pytest.approx(rmse) and score.bloat == pytest.approx(math.sqrt(2) / rmse)
    assert score.between(1, 3).errors.tolist() == [2.45, 5.0]


def test_skipped_seconds_count_from_the_truths_start():
    score = score_run(estimate([101, 104], x=[1, 4]), truth(np.arange(100, 105)), skip=3)
    assert score.times.tolist() == [3, 4] and score.errors.tolist() == [3, 4]


def test_silence_cannot_hide_an_error():
    whole = truth(np.arange(100))
    assert len(score_run(estimate([5, 99]), whole).errors) == 95
    with pytest.raises(UnscorableError, match='94%'):
        score_run(estimate([6, 99]), whole)


def test_a_headings_error_is_wrapped_and_judged_at_three_sigma():
    facing_west = estimate([0, 1], yaw=math.pi, var_yaw=0.01)
    true = truth([0, 1, 2], yaw=[0.29 - math.pi, math.pi - 0.31, 0])
    heading = score_heading(facing_west, true)
    assert heading.beyond == 0.5
    assert heading.bloat == pytest.approx(0.1 / math.sqrt((0.29**2 + 0.31**2) / 2))


def test_one_axis():
    axis = score_axis(estimate([0, 1], z=[1, 7], var_z=[1, 7]), truth([0, 1], z=0), 'z')
    assert axis == pytest.approx((5, 4))


def test_totals_count_a_crash_as_a_failure_and_leave_it_out_of_the_figures():
    verdicts = [
        Verdict('a', [], score_of([1]), of_released=0.5),
        Verdict('b', ['harm', 'misled'], score_of([10]), of_released=8),
        Verdict('c', ['harm'], score_of([2]), of_released=2),
        Verdict('d', ['crash']),
    ]
    expected = {'runs': 4, 'pass': 1 / 4, 'mostly inside': 2 / 3, 'of released': 2}
    expected |= {'median bloat': math.sqrt(2) / 2, 'harm': 2, 'misled': 1, 'crash': 1}
    assert totals_of(verdicts) == pytest.approx(expected)
    assert summary_of('Real', []) == 'Real: runs 0'


def test_warnings_are_shown_only_below_a_run_that_fails():
    passed = Verdict('stuck_1', [], score_of([1]), ['wheels: they slip'])
    assert line_of(passed).endswith('| pass')
    assert line_of(passed._replace(faults=['worst'])).endswith('| WORST\n    wheels: they slip')


def test_only_the_silence_of_gps_is_excused():
    warnings = ['gps: no message on /fix', 'imu: no message on /imu', 'gps: its fixes scatter']
    assert without_outages(warnings) == warnings[1:]


@pytest.mark.parametrize(
    ('rows', 'cause'),
    [
        ('', 'empty'),
        ('1,nan,0,0,1,0,1,1\n', 'not finite'),
        ('1,0,0,0,1,0,1,1\n1,0,0,0,1,0,1,1\n', 'do not increase'),
    ],
)
def test_an_output_that_nobody_could_follow_is_refused(tmp_path, rows, cause):
    path = tmp_path / 'trajectory.csv'
    path.write_text('stamp,x,y,yaw,var_x,cov_xy,var_y,var_yaw\n' + rows)
    with pytest.raises(UnscorableError, match=cause):
        read_trajectory(path)
