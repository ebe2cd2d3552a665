"""Rates from successive orientations."""

import numpy as np
import pytest

from kf_localization.models.spatial import from_rpy, from_yaw, multiply
from kf_localization.sensors.imu.orientation_rates import OrientationRates


@pytest.mark.parametrize('sign', [1, -1])
def test_the_rates_are_about_the_imus_own_axes_whatever_the_quaternions_sign(sign):
    rates, before = OrientationRates(), from_rpy(0.3, -0.5, 2.0)
    after = multiply(before, from_rpy(0.0, 0.04, 0.0))
    assert rates.step(before, 1.0) is None
    mean = rates.step(tuple(sign * np.array(after)), 1.1)
    assert mean.rates == pytest.approx((0, 0.4, 0)) and mean.interval == pytest.approx(0.1)


def test_over_a_new_zero_the_last_rates_hold():
    rates = OrientationRates()
    means = [rates.step(from_yaw(yaw), k / 10) for k, yaw in enumerate((0.0, 0.05, 2.0, 2.02))]
    assert [mean.rates[2] for mean in means[1:]] == pytest.approx([0.5, 0.5, 0.2])


def test_a_bunched_stamp_leaves_its_turn_to_the_next():
    rates = OrientationRates()
    samples = (0.0, 0.0), (0.1, 0.1), (0.2, 0.101), (0.3, 0.3)
    means = [rates.step(from_yaw(yaw), time) for yaw, time in samples]
    assert means[2] is None and means[3].rates[2] * means[3].interval == pytest.approx(0.2)
