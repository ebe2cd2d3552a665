"""The fit that names gross errors of scale and direction."""

import cmath
import math

import pytest

from kf_localization.models.similarity import Mismatch, Similarity


def test_the_fit_is_not_moved_by_an_outlier():
    fit = Similarity.of([cmath.rect(size, 0.5) for size in (1.8, 2.0, 2.4, 1.9, 70.0)])
    assert (fit.scale, fit.angle, fit.scatter) == pytest.approx((2.0, 0.5, 0.2 / 2.0))
    assert fit.is_steady


def test_steps_are_gathered_until_the_stretch_is_long_enough():
    fit = Similarity(3).after(0.6, 1j, least=1.0)
    assert fit.ratios == () and (fit.first, fit.other) == (0.6, 1j)
    fit = fit.after(0.4, 2j, least=1.0)
    assert fit.ratios == (3j,) and (fit.first, fit.other) == (0, 0)


def test_a_noisy_stretch_must_be_seven_sigmas_long():
    # After n steps it is n long, with a sigma of sqrt(n) / 3, so it needs n > 49 / 9.
    fit = Similarity(3)
    for _ in range(5):
        fit = fit.after(1.0, 1.0, least=0.1, variance=1 / 9)
    assert not fit.ratios and fit.after(1.0, 1.0, least=0.1, variance=1 / 9).ratios == (1,)


def test_only_the_newest_ratios_are_kept():
    fit = Similarity(3)
    for ratio in (9, 9, 1, 2, 3):
        fit = fit.after(1.0, ratio, least=1.0)
    assert fit.is_full and fit.ratios == (1, 2, 3) and fit.scale == 2


def test_an_interruption_drops_the_stretch_and_keeps_the_fit():
    fit = Similarity.of([2j, 2j], most=3)
    assert fit.after(0.5, 7.0, least=1.0, variance=1.0).interrupted() == fit


@pytest.mark.parametrize(
    ('ratios', 'mismatch'),
    [
        ([1.1, 0.9, 1 + 0.2j], Mismatch.NONE),
        ([math.degrees(1)] * 3, Mismatch.SCALE),
        ([0.5] * 3, Mismatch.SCALE),
        ([-1, -1 + 0.1j, -1 - 0.1j], Mismatch.BACKWARDS),
        ([-1j] * 3, Mismatch.QUARTER_TURN),
        ([1, 3, 9], Mismatch.ERRATIC),
        ([1j, -1j, -1], Mismatch.ERRATIC),
        ([0, 0, 0], Mismatch.ERRATIC),
    ],
)
def test_gross_errors_are_named(ratios, mismatch):
    assert Similarity.of(ratios).mismatch() is mismatch
