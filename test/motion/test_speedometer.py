"""The speedometer against a textbook Kalman filter, and against motions that are known."""

import numpy as np
import pytest

from kf_localization.models.planar import STANDING, Twist
from kf_localization.motion.speedometer import Speedometer

DT = 0.02
HALF_LEVER = 0.25


def forward(value):
    return Twist(value, 0.0, 0.0)


def test_it_is_the_textbook_filter_while_the_motion_is_smooth():
    quantisation = 1e-3
    F, H = np.array([[1, DT], [0, 1]]), np.array([1, -DT / 2])
    Q = np.array([[DT**3 / 3, DT**2 / 2], [DT**2 / 2, DT]])
    x, P = np.array([1.0, 0.0]), np.diag([0.0, 1.0])
    meter = Speedometer(forward(1.0), HALF_LEVER)
    for tick in range(1, 30):
        mean_speed = 1 + 0.1 * (tick * DT) ** 2
        meter.count(forward(mean_speed * DT), DT, quantisation)
        x, P = F @ x, F @ P @ F.T + Q
        K = P @ H / (H @ P @ H + (quantisation / DT) ** 2)
        x, P = x + K * (mean_speed - H @ x), P - np.outer(K, H @ P)
    found = meter.speed.forward, meter.acceleration.forward, meter.variance.forward
    assert found == pytest.approx((*x, P[0, 0]), rel=1e-9)


def test_a_ramp_is_read_at_the_latest_tick_and_not_half_a_period_before():
    acceleration = np.array([0.5, -0.2, 0.8])
    meter = Speedometer(STANDING, HALF_LEVER)
    for tick in range(1, 101):
        meter.count(Twist(*acceleration * (tick - 0.5) * DT * DT), DT, 0.0)
    assert meter.speed == pytest.approx(acceleration * 100 * DT, abs=1e-6)
    assert meter.acceleration == pytest.approx(acceleration, abs=1e-4)
    assert meter.period == pytest.approx(DT)


def test_jitter_of_the_stamps_is_not_taken_for_a_change_of_speed():
    meter, speeds = Speedometer(forward(1.0), HALF_LEVER), []
    for tick in range(200):
        meter.count(forward(DT), DT * (1.3 if tick % 2 else 0.7), 0.0)
        speeds.append(meter.speed.forward)
    assert speeds[100:] == pytest.approx([1.0] * 100, abs=0.01)


def test_noise_is_measured_and_smoothed():
    readings = 1 + np.random.default_rng(0).normal(0, 0.05, 600)
    meter, errors, variances = Speedometer(forward(1.0), HALF_LEVER), [], []
    for reading in readings.tolist():
        meter.report(forward(reading), DT)
        errors.append(meter.speed.forward - 1)
        variances.append(meter.variance.forward)
    assert np.std(errors[100:]) < 0.04
    assert 0.3 < np.mean(np.square(errors[100:])) / np.mean(variances[100:]) < 2


def test_a_sudden_stop_is_followed_at_once_and_does_not_go_on_into_reverse():
    meter = Speedometer(forward(1.0), HALF_LEVER)
    for _ in range(60):
        meter.count(forward(DT), DT, 0.0)
    meter.count(STANDING, DT, 0.0)
    assert meter.speed == meter.acceleration == STANDING


def test_a_drive_that_never_goes_sideways_gets_no_noise_there_from_coarse_counts():
    meter = Speedometer(STANDING, HALF_LEVER)
    for _ in range(60):
        meter.count(STANDING, DT, 0.0)
    at_rest = meter.variance
    for _ in range(60):
        meter.count(forward(DT), DT, 0.005)
    assert meter.variance.left == at_rest.left and meter.variance.forward > 10 * at_rest.forward
