"""The blend of the wheels' turn with the gyros', against inverse-variance means."""

from dataclasses import dataclass

import numpy as np
import pytest

from kf_localization.drives.kinematics import two_sides
from kf_localization.drives.settings import DriveSettings
from kf_localization.health.outcome import OUTLIER
from kf_localization.models.planar import Twist
from kf_localization.motion.model import TRACK, VEER
from kf_localization.motion.turn import BIAS_JUMP, SLIP, UNVERIFIED, Turn, blend_turn
from kf_localization.motion.wheel_log import WheelLog

LEVER = 0.5
DT = 0.1
STANDING_WHEELS = WheelLog(two_sides(LEVER), DriveSettings(), 0.0).standing


@dataclass
class Gyro:
    """As much of a `TurnSource` as the blend asks for."""

    is_unproven: bool = False
    gate: float = 4.0

    def may_exaggerate(self, snapshot, own, wheels, stands_out, still):
        return self.is_unproven and stands_out


@pytest.fixture
def snapshot(prior_snapshot):
    """Return a snapshot whose geometry is known exactly, with a track of 2."""
    prior_snapshot.reset_states({TRACK: (2.0, 0.0), VEER: (0.0, 0.0)})
    return prior_snapshot


def driving(turn):
    return STANDING_WHEELS._replace(twist=Twist(0.1, 0.0, turn), rolled=0.1, still=False)


def blended(snapshot, nominal, wheel_variance, *readings, gyro=None):
    turns = [(gyro or Gyro(), Turn(value, variance, {})) for value, variance in readings]
    return blend_turn(snapshot, nominal, LEVER, wheel_variance, turns, DT)


def with_tilt_noise(value, variance):
    return variance + 0.002**2 * abs(value)


def test_wheels_alone_give_their_turn_over_the_track(snapshot):
    blend = blended(snapshot, driving(0.2), 4e-4)
    assert (blend.turn, blend.variance) == pytest.approx((0.1, 1e-4))
    assert blend.wheel_weight == 1 and not blend.gyro_led and not blend.clear_turn


@pytest.mark.parametrize('readings', [[(0.11, 2e-5)], [(0.11, 2e-5), (0.105, 5e-5)]])
def test_readings_that_agree_give_their_inverse_variance_mean(snapshot, readings):
    values = [0.1, *(value for value, _ in readings)]
    weights = [1 / 1e-4, *(1 / with_tilt_noise(*each) for each in readings)]
    blend = blended(snapshot, driving(0.2), 4e-4, *readings)
    assert blend.turn == pytest.approx(np.average(values, weights=weights))
    assert blend.variance == pytest.approx(1 / sum(weights))
    assert blend.wheel_weight == pytest.approx(weights[0] / sum(weights))
    assert blend.gyro_led and blend.clear_turn == blend.turn and not blend.slip


def test_the_differences_variance_has_the_calibration_and_the_bias_in_it(snapshot):
    bias = snapshot.layout.index['imu.gyro_bias']
    snapshot.reset_states({TRACK: (2.0, 0.04), VEER: (0.0, 0.01), bias: (0.0, 1e-4)})
    readings = [(Gyro(), Turn(0.1, 2e-5, {bias: -DT}))]
    (comparison,) = blend_turn(snapshot, driving(0.2), LEVER, 4e-4, readings, DT).comparisons
    noise = 1e-4 + with_tilt_noise(0.1, 2e-5)
    by_geometry = (0.04 * 0.1**2 + 0.01 * 0.1**2) / 2**2
    assert comparison.noise == pytest.approx(noise)
    assert comparison.variance == pytest.approx(noise + by_geometry + 1e-4 * DT**2)
    weight = 1e-4 / noise
    assert comparison.blended_gradient({TRACK: 3.0}) == pytest.approx(
        {TRACK: 3 * (1 - weight), bias: -DT * weight}
    )


def test_noise_on_a_straight_is_no_turn_for_the_jacobians(snapshot):
    blend = blended(snapshot, driving(0.004), 4e-4, (0.003, 2e-5))
    assert blend.turn > 0 and blend.clear_turn == 0


def test_in_a_slip_the_gyro_is_followed(snapshot):
    blend = blended(snapshot, driving(0.6), 4e-4, (0.1, 2e-5))
    assert blend.comparisons[0].reason == SLIP and blend.slip == pytest.approx(-0.2)
    assert blend.turn == pytest.approx(0.1, abs=1e-4) and blend.clear_turn == 0


def test_an_unproven_gyro_adds_no_turn(snapshot):
    blend = blended(snapshot, driving(0.2), 4e-4, (5.7, 2e-5), gyro=Gyro(is_unproven=True))
    assert blend.comparisons[0].reason == UNVERIFIED and blend.turn == pytest.approx(0.1)


def test_a_second_gyro_is_outvoted(snapshot):
    blend = blended(snapshot, driving(0.2), 4e-4, (0.1, 2e-5), (0.3, 2e-5))
    assert [each.reason for each in blend.comparisons] == ['', OUTLIER]
    assert blend.turn == pytest.approx(0.1)


@pytest.mark.parametrize(('rate', 'reason', 'turn'), [(0.03, BIAS_JUMP, 0), (0.5, SLIP, 0.05)])
def test_at_rest_a_slow_turn_is_a_bias_and_a_fast_one_is_real(snapshot, rate, reason, turn):
    blend = blended(snapshot, STANDING_WHEELS, 0.0, (rate * DT, 1e-9))
    assert blend.comparisons[0].reason == reason
    assert blend.turn == pytest.approx(turn, abs=1e-6)
