"""Running totals, against sums worked out by hand."""

import pytest

from kf_localization.models.totals import RunningTotals


@pytest.fixture
def log():
    log = RunningTotals()
    log.append(0.0, (0.0, 0j), 'start')
    log.append(1.0, (2.0, 1j), 'slow')
    log.append(3.0, (8.0, -2j), 'fast')
    return log


@pytest.mark.parametrize(
    ('time', 'totals'),
    [(-5, (0, 0)), (0.25, (0.5, 0.25j)), (1, (2, 1j)), (2.5, (8, -0.5j)), (9, (10, -1j))],
)
def test_totals_are_interpolated_and_hold_beyond_the_ends(log, time, totals):
    assert list(log.at(time)) == pytest.approx(totals)


def test_a_row_covers_the_interval_that_ends_at_it(log):
    notes = [log.notes[log.row_at(time)] for time in (0, 0.5, 1, 1.1, 3, 9)]
    assert notes == ['start', 'slow', 'slow', 'fast', 'fast', 'fast']


def test_a_late_sample_takes_back_the_later_rows(log):
    assert log.take_back(4.0) == [] and log.take_back(1.0) is None and len(log.times) == 3
    assert log.take_back(0.5) == ['slow', 'fast']
    assert (log.times, log.totals, log.notes) == ([0], [(0, 0)], ['start'])
    assert RunningTotals().take_back(1.0) == []


def test_forgetting_keeps_what_later_times_need(log):
    log.forget_before(0.5)
    assert log.times == [0, 1, 3]
    log.forget_before(2.0)
    assert log.notes == ['slow', 'fast'] and list(log.at(2.0)) == [6, 0]


def test_a_log_that_nothing_trims_is_thinned_and_keeps_its_sum():
    log = RunningTotals()
    for time in range(25_000):
        log.append(time, (2,), time)
    assert len(log.times) <= 20_000 and log.notes == log.times
    assert [log.at(time)[0] for time in (0, 101, 24_999)] == [2, 204, 50_000]
