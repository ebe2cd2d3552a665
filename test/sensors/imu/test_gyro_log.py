"""A gyro's running integral, against integrals and variances in closed form."""

import numpy as np
import pytest

from kf_localization.drives.settings import DriveSettings
from kf_localization.sensors.imu.gyro_log import GyroLog, GyroSample
from kf_localization.sensors.imu.settings import ImuSettings

TIMES = [k / 100 for k in range(101)]


def log_of(samples, acceleration_noise=0.0):
    drive = DriveSettings(acceleration_noise=acceleration_noise)
    log = GyroLog(ImuSettings(gyro_noise=1e-3), drive)
    for sample in samples:
        log.add(sample)
    return log


def steady(rate, variance=None):
    return [GyroSample(time, rate, variance) for time in TIMES]


def test_a_ramp_is_integrated_exactly():
    log = log_of(GyroSample(time, 0.2 + 3 * time) for time in TIMES)
    assert log.between(0.2, 0.7, 0.0).value == pytest.approx(0.2 * 0.5 + 1.5 * (0.7**2 - 0.2**2))
    assert log.rate_at(0.5) == pytest.approx(0.2 + 3 * 0.45)  # The mean over the last 0.1 s.
    assert log.notes[-1].scatter == pytest.approx(0, abs=1e-20)


def test_between_samples_the_totals_are_interpolated():
    log = log_of(GyroSample(time, np.sin(5 * time)) for time in TIMES)
    expected = np.subtract(log.at(0.687), log.at(0.123))
    assert log.between(0.123, 0.687, 0.0) == pytest.approx(expected)


def test_the_variance_is_the_noise_density_squared_times_the_time():
    assert log_of(steady(0.4)).between(0.2, 0.7, 0.0) == pytest.approx((0.2, 1e-3**2 * 0.5))


def test_a_stated_variance_counts_once_for_each_sample():
    variance = log_of(steady(0.4, variance=4e-4)).between(0.2, 0.7, 0.0).variance
    assert variance == pytest.approx(50 * 4e-4 * 0.01**2)


@pytest.mark.parametrize(('sigma', 'is_noisy'), [(0.01, False), (0.05, True)])
def test_the_scatter_is_that_of_the_noise_and_not_of_the_motion(sigma, is_noisy):
    noise = np.random.default_rng(0).normal(0, sigma, 2000).tolist()
    log = log_of(GyroSample(k / 100, k / 50 + each) for k, each in enumerate(noise))
    scatter = np.mean([note.scatter for note in log.notes[1000:]])
    assert scatter == pytest.approx(sigma**2, rel=0.15)
    assert log.notes[-1].is_noisy == is_noisy


def test_a_rate_from_two_orientations_holds_over_its_interval():
    log = log_of([GyroSample(0.0, 0.0), GyroSample(0.5, 2.0, interval=0.5)])
    assert log.between(0.0, 0.5, 0.0).value == pytest.approx(1.0)  # A trapezoid would give 0.5.


def test_a_late_sample_gives_the_same_log_and_says_from_when_it_changed():
    samples = [GyroSample(time, np.cos(40 * time)) for time in TIMES]
    log = log_of(samples[:30] + samples[31:])
    log.between(0.5, 0.9, 0.0)  # This start is now cached.
    assert log.add(samples[30]) == TIMES[29]
    assert log.between(0.5, 0.9, 0.0) == log_of(samples).between(0.5, 0.9, 0.0)
    assert log.totals == log_of(samples).totals


def test_a_repeated_stamp_is_ignored():
    log = log_of([*steady(0.4), GyroSample(0.5, 9.0)])
    assert log.between(0.0, 1.0, 0.0).value == pytest.approx(0.4)


def test_the_end_rates_are_held_for_a_limited_time():
    log = log_of(steady(0.4))
    assert log.between(0.9, 1.2, patience=0.3).value == pytest.approx(0.4 * 0.3)
    assert log.between(0.9, 1.4, patience=0.3) is None
    assert log.between(-0.04, 0.1, patience=0.3).value == pytest.approx(0.4 * 0.14)
    assert log.between(-0.06, 0.1, patience=0.3) is None


def test_a_rate_that_is_held_for_long_is_a_random_walk():
    variance = log_of(steady(0.4), acceleration_noise=0.5).between(1.0, 11.0, 10.0).variance
    assert variance == pytest.approx(0.5**2 * 10**3 / 3, rel=0.01)


def test_there_is_no_reading_that_ends_in_an_outage():
    log = log_of([*steady(0.4), GyroSample(3.0, 0.4)])
    assert log.between(0.5, 2.0, 0.0) is None
    assert log.between(0.5, 3.0, 0.0).value == pytest.approx(1.0)


def test_the_latest_rate_grows_less_sure_with_its_age():
    log = log_of(steady(0.4, variance=4e-4), acceleration_noise=0.5)
    assert log.latest_rate(1.195) == pytest.approx((0.4, 4e-4 + (0.5 * 0.2) ** 2))


def test_a_freeze_is_known_only_from_its_own_time_on():
    log = log_of(GyroSample(time, min(time, 0.5)) for time in TIMES)
    assert not log.note_at(0.55).streak.is_frozen
    assert log.note_at(0.56).streak.is_frozen
