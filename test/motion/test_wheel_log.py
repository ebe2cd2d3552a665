"""The wheels' log against arcs and variances in closed form."""

import math

import pytest

from kf_localization.drives.base import WheelTick
from kf_localization.drives.kinematics import two_sides
from kf_localization.drives.settings import DriveSettings
from kf_localization.motion.wheel_log import WheelLog

SEPARATION = 0.5


def log_of(travels, dt=0.1, settings=None, **tick_fields):
    """Return the log of a differential drive with these (left, right) travels, one a tick."""
    log = WheelLog(two_sides(SEPARATION), settings or DriveSettings(), 0.0)
    for count, travel in enumerate(travels, 1):
        log.add(WheelTick(count * dt, travel, [each / dt for each in travel], **tick_fields))
    return log


def test_an_interval_that_cuts_through_ticks_has_its_share_of_a_steady_arc():
    log = log_of([(0.09, 0.11)] * 10)
    step = log.between(0.25, 0.82)
    assert step.twist == pytest.approx((0.57, 0, 0.57 * 0.4))
    assert step.travel == pytest.approx((0.57 * 0.9, 0.57 * 1.1))
    assert step.rolled == pytest.approx(0.57 * 1.1)
    assert log.twist(0.25, 0.82) == pytest.approx(step.twist)


def test_a_corner_gives_the_twist_with_the_same_displacement():
    quarter_turn = math.pi / 2 * SEPARATION / 2
    log = log_of([(1, 1), (-quarter_turn, quarter_turn)], dt=1)
    # The chord of a quarter circle is sin(pi/4) / (pi/4) of its length, and points 45 deg left.
    assert log.between(0, 2).twist == pytest.approx((math.pi / 4, -math.pi / 4, math.pi / 2))
    assert log.path(0, 2) == pytest.approx((1, 0, math.pi / 2))


def test_more_than_half_a_turn_is_not_wrapped():
    assert log_of([(-0.1, 0.1)] * 20).between(0, 2).twist == pytest.approx((0, 0, 8))


@pytest.mark.parametrize('ticks', [4, 100])
def test_the_noise_grows_with_each_wheels_travel_at_any_rate(ticks):
    settings = DriveSettings(
        wheel_noise=0.1, side_noise=0.02, turn_noise=0.03, acceleration_noise=0.0
    )
    noise = log_of([(1 / ticks, 2 / ticks)] * ticks, 1 / ticks, settings).between(0, 1).noise
    left_wheel, right_wheel, turn = 0.01, 0.02, 2
    assert noise.forward == pytest.approx((left_wheel + right_wheel) / 4)
    assert noise.forward_turn == pytest.approx((right_wheel - left_wheel) / 2 / SEPARATION)
    assert noise.left == pytest.approx(0.02**2 * 2)
    assert noise.turn == pytest.approx((left_wheel + right_wheel) / SEPARATION**2 + 0.03**2 * turn)


def test_integrated_speeds_are_less_sure_than_counts_and_guesses_less_still():
    counted, sampled, guessed = (
        log_of([(0.1, 0.1)] * 10, **fields).between(0, 1).noise.forward
        for fields in ({}, {'sampled': True}, {'sampled': True, 'guessed': True})
    )
    assert counted < sampled
    # Each guess may be wholly wrong, and the k-th hides 1 m/s that has been wrong for k ticks.
    assert guessed - sampled == pytest.approx(sum(0.1**2 + 0.1 * 0.1 * k for k in range(1, 11)))


@pytest.mark.parametrize(('resolution', 'wait'), [(0.0, 0.3), (0.006, 2.0), (0.1, 5.0)])
def test_coarser_encoders_must_be_quiet_for_longer_to_stand(resolution, wait):
    log = log_of([(0.1, 0.1)] * 10 + [(0, 0)] * 60, resolution=resolution)
    assert not log.between(1 + wait - 0.05, 7).still
    assert log.between(1 + wait + 0.05, 7).still
    assert log.rested_at(7) == pytest.approx(6)


def test_a_flickering_encoder_stands_and_a_creeping_one_does_not():
    assert log_of([(1e-4, 0), (-1e-4, 0)] * 10).between(1, 2).still
    assert not log_of([(2e-4, 2e-4)] * 20).between(1, 2).still
