"""The measurement model of a heading, against values worked out by hand."""

import math

import numpy as np
import pytest

from kf_localization.sensors.imu.compass import CompassModel, Heading
from support.one_sensor import OneSensor

HALF_ROOT_3 = math.sqrt(3) / 2


@pytest.fixture(scope='module')
def imu():
    return OneSensor('imu', use_heading=True, heading_wander=0.05)


@pytest.fixture(scope='module')
def model(imu):
    return CompassModel(imu.name, imu.settings, imu.layout)


def test_a_heading_is_the_yaw_plus_each_error(imu, model):
    errors = {
        'compass_offset': (0.1, 1.0),
        'compass_sin': (0.02, 0.5),
        'compass_cos': (-0.03, HALF_ROOT_3),
        'compass_sin2': (0.01, HALF_ROOT_3),
        'compass_cos2': (0.04, 0.5),
        'wander_yaw': (-2.0, 0.05),
        'disturbance': (0.2, 1.0),
    }
    belief = imu.belief(yaw=0.3, **{name: value for name, (value, _) in errors.items()})
    seen = model.linearise(belief, Heading(0.0, math.pi / 6, 0.002))
    expected = 0.3 + 0.1 + 0.01 - 0.02 * HALF_ROOT_3 + 0.02 - 0.1 + 0.2
    assert seen.residual == pytest.approx([math.pi / 6 - expected])
    H = np.zeros((1, imu.layout.size))
    H[0, imu.index('yaw')] = 1.0
    for name, (_, slope) in errors.items():
        H[0, imu.index(name)] = slope
    np.testing.assert_allclose(seen.H, H)
    assert seen.R.tolist() == [[0.002]]


def test_the_residual_goes_the_short_way_round(imu, model):
    seen = model.linearise(imu.belief(yaw=3.1 + 4 * math.pi), Heading(0.0, -3.1, 0.002))
    assert seen.residual == pytest.approx([2 * math.pi - 6.2])


def test_two_antennas_wander_a_tenth_as_far(imu, model):
    seen = model.linearise(imu.belief(), Heading(0.0, 0.0, 1e-5, by_antennas=True))
    assert seen.H[0, imu.index('wander_yaw')] == pytest.approx(0.005)


@pytest.mark.parametrize(('before', 'after'), [(0.2, 0.03), (0.01, 0.01)])
def test_two_antennas_have_no_deviation_and_a_small_offset(imu, model, before, after):
    variances = {'compass_offset': before**2, 'compass_sin': 0.01}
    snapshot = imu.snapshot(variances, compass_offset=0.1, compass_sin=0.02)
    model.narrow_priors_for_antennas(snapshot)
    belief, offset, deviation = snapshot.belief, model.offset, imu.index('compass_sin')
    assert (belief.values[offset], belief.variances[offset]) == pytest.approx((0.1, after**2))
    assert (belief.values[deviation], belief.variances[deviation]) == (0, 0)
